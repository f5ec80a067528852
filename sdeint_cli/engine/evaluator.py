"""Formulas at many states at once."""

from collections.abc import Sequence

import numpy as np

from sdeint_cli.algebra.formula import Formula, evaluate
from sdeint_cli.engine.constants import ConstantTable, shared_number
from sdeint_cli.jit.compiler import Kernel, rows
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem


class Evaluator:
    """Maps states (times, parts, d, paths) to values (times, parts, formulas, paths).

    The parts are high and low if `extended`; otherwise there is only the high one. The
    variable after the problem's last is the time.
    """

    def __init__(self, problem: Problem, formulas: Sequence[Formula], extended: bool) -> None:
        self._d, self._formulas, self._extended = problem.d, formulas, extended
        self._constants, self._kernel = ConstantTable(problem), Kernel(self._body)

    def _body(
        self, tracer: Tracer, *, out: Array, states: Array, times: Array, table: Array
    ) -> None:
        reals, parts = Reals(tracer, self._extended), range(1 + self._extended)
        for n in tracer.range(0, states.shape[0]):
            for i in tracer.range(0, states.shape[-1], tracer.lanes):
                source, target = states.part(n).lanes(i), out.part(n).lanes(i)
                y = [reals.join([source[k, j] for k in parts]) for j in range(self._d)]
                y.append(shared_number(reals, times, n))
                values = evaluate(self._formulas, y, self._constants.reader(reals, table))
                for j, value in enumerate(values):
                    for k, part in enumerate(reals.parts(value)):
                        target[k, j] = part

    def __call__(self, states: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """`times` are pairs (high, low), one for each state."""
        count, parts, _, paths = states.shape
        times = np.zeros((count, 2)) if times is None else times
        assert parts == 1 + self._extended
        out = rows(count, parts, len(self._formulas), paths)
        self._kernel(
            out=out, states=np.ascontiguousarray(states), times=times, table=self._constants.array
        )
        return out
