"""Formulas at many states at once."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import Formula, Substitution, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.engine.constants import ConstantTable, per_lane, shared_number
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem


class StateReader:
    """Traces formulas at a stored state. `per_path` names the parameters that its start gives."""

    def __init__(
        self,
        problem: Problem,
        formulas: Sequence[Formula],
        extended: bool,
        per_path: Mapping[Formula, int] | None = None,
    ) -> None:
        self._d, self._formulas, self._extended = problem.d, formulas, extended
        self._constants, self._per_path = ConstantTable(problem), per_path or {}
        self.table = self._constants.array

    def values(
        self,
        tracer: Tracer,
        table: Array,
        state: Callable[[int, int], Value],
        times: Array | None = None,
        n: Scalar = 0,
        start: Array | None = None,
    ) -> Vector:
        """`state` gives a part of a variable. With `times`, the one after the last is the time."""
        reals, parts = Reals(tracer, self._extended), range(1 + self._extended)
        y = {
            j: shared_number(reals, times, n)
            if times and j == self._d
            else reals.join([state(k, j) for k in parts])
            for j in sorted(variables_in(self._formulas))
        }
        own = {
            x: reals.join([start[k, j] for k in parts]) for x, j in self._per_path.items() if start
        }
        constant = per_lane(self._constants.reader(reals, table), own)
        return evaluate(self._formulas, Substitution(y), constant)


class Evaluator:
    """Maps states (times, parts, d, paths) to values (times, parts, formulas, paths).

    The parts are high and low if `extended`; otherwise there is only the high one. If it is
    `timed`, the variable after the problem's last is the time.
    """

    def __init__(
        self,
        problem: Problem,
        formulas: Sequence[Formula],
        extended: bool = False,
        timed: bool = False,
        per_path: Mapping[Formula, int] | None = None,
    ) -> None:
        self._reader = StateReader(problem, formulas, extended, per_path)
        self._count, self._extended, self._timed = len(formulas), extended, timed
        self._kernel = Kernel(self._body)

    def _body(
        self, tracer: Tracer, *, out: Array, states: Array, times: Array, start: Array, table: Array
    ) -> None:
        reals, clock = Reals(tracer, self._extended), times if self._timed else None
        for n in tracer.range(0, states.shape[0]):
            for i in tracer.range(0, states.shape[-1], tracer.lanes):
                source, target = states.part(n).lanes(i), out.part(n).lanes(i)
                values = self._reader.values(tracer, table, source.at, clock, n, start.lanes(i))
                for j, value in enumerate(values):
                    for k, part in enumerate(reals.parts(value)):
                        target[k, j] = part

    def __call__(
        self, states: np.ndarray, times: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> np.ndarray:
        """`times` are pairs (high, low), one for each state; `start` is (2, d, paths)."""
        count, parts, _, paths = states.shape
        assert parts == 1 + self._extended
        out, states = rows(count, parts, self._count, paths), np.ascontiguousarray(states)
        self._kernel(
            out=out,
            states=states,
            times=np.zeros((count, 2)) if times is None else times,
            start=states[0] if start is None else start,
            table=self._reader.table,
        )
        return out

    def at(self, points: np.ndarray) -> np.ndarray:
        """(formulas, n) for points (variables, n), in doubles."""
        if not points.shape[1]:
            return np.empty((self._count, 0))
        return self(padded(points[None, None]))[0, 0, :, : points.shape[1]]
