"""Formulas at many states at once."""

from collections.abc import Sequence

import numpy as np

from sdeint_cli.algebra.formula import Formula, evaluate
from sdeint_cli.engine.constants import ConstantTable
from sdeint_cli.jit.compiler import Kernel, Pointer, rows
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Memory, Tracer
from sdeint_cli.problems.problem import Problem


class Evaluator:
    """Maps states (times, parts, d, paths) to values (times, parts, formulas, paths).

    The parts are high and low if `extended`; otherwise there is only the high one.
    """

    def __init__(self, problem: Problem, formulas: Sequence[Formula], extended: bool) -> None:
        self._d, self._formulas, self._extended = problem.d, formulas, extended
        self._constants, self._kernel = ConstantTable(problem), Kernel(self._body)

    def _body(
        self, tracer: Tracer, out: Pointer, x: Pointer, table: Pointer, times: Value, paths: Value
    ) -> None:
        reals, d, m = Reals(tracer, self._extended), self._d, len(self._formulas)
        parts = 1 + self._extended
        for n in tracer.range(0, times):
            for i in tracer.range(0, paths, tracer.lanes):
                source = Memory(tracer.offset(x, n * parts * d * paths + i), stride=paths)
                target = Memory(tracer.offset(out, n * parts * m * paths + i), stride=paths)
                y = [reals.join([source[k * d + j] for k in range(parts)]) for j in range(d)]
                values = evaluate(self._formulas, y, self._constants.reader(reals, table))
                for j, value in enumerate(values):
                    for k, part in enumerate(reals.parts(value)):
                        target[k * m + j] = part

    def __call__(self, states: np.ndarray) -> np.ndarray:
        times, parts, _, paths = states.shape
        assert parts == 1 + self._extended
        out = rows(times, parts, len(self._formulas), paths)
        self._kernel.prepare()
        self._kernel(out, np.ascontiguousarray(states), self._constants.array, times, paths)
        return out
