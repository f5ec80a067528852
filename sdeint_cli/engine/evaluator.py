"""Formulas at many stored states at once."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import Formula, Substitution, evaluate
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.sites import PLAIN, Layout
from sdeint_cli.engine.constants import ConstantTable, per_lane, shared_number
from sdeint_cli.jit.compiler import ONE_PATH, Frame, Kernel, padded, rows
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem


class Evaluator:
    """Maps states (times, parts, d, paths) to values (times, parts, formulas, paths).

    The variable with the number `time` is read from the times, and not from the states.
    In a looped lattice, the `inputs` are laid out as a state is, unless they say otherwise.
    `per_path` names the parameters that a path's start gives, with the variable of each.
    """

    def __init__(
        self,
        problem: Problem,
        formulas: Sequence[Formula],
        precision: Precision = Precision.DOUBLE,
        time: int | None = None,
        per_path: Mapping[Formula, int] | None = None,
        inputs: Layout | None = None,
        outputs: Layout = PLAIN,
    ) -> None:
        self._is_padded = not problem.is_looped
        self._inputs = inputs or problem.layout
        self._outputs = outputs
        self._formulas = formulas
        self._precision = precision
        self._parts = precision.parts
        self._time = time
        self._per_path = per_path or {}
        self._constants = ConstantTable(problem)
        self._kernel = Kernel(self._body, vectors=1 if self._is_padded else ONE_PATH)

    def __call__(
        self, states: np.ndarray, times: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> np.ndarray:
        """`times` are pairs (high, low), one for each state; `start` is (2, d, paths)."""
        assert states.shape[1] == self._parts
        count = self._outputs.rows(len(self._formulas))
        out = rows(len(states), self._parts, count, states.shape[-1], is_padded=self._is_padded)
        self._kernel(**self._arguments(out, np.ascontiguousarray(states), times, start))
        return out

    def at(self, points: np.ndarray) -> np.ndarray:
        """(formulas, n) for points (variables, n), in doubles."""
        return self(padded(points[None, None], self._is_padded))[0, 0, :, : points.shape[1]]

    def bound(self, points: np.ndarray, out: np.ndarray) -> Frame:
        """For a kernel to call: from points (variables, lanes) to out (formulas, lanes)."""
        return self._kernel.bound(**self._arguments(out[None, None], points[None, None]))

    def _arguments(
        self,
        out: np.ndarray,
        states: np.ndarray,
        times: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> dict[str, Any]:
        return {
            "out": out,
            "states": states,
            "times": np.zeros((len(states), 2)) if times is None else times,
            "start": states[0] if start is None else start,
            "table": self._constants.array,
        }

    def _body(
        self, tracer: Tracer, *, out: Array, states: Array, times: Array, start: Array, table: Array
    ) -> None:
        reals = self._constants.reals(tracer, table, self._precision)

        def read(source: Array, j: int) -> Any:
            parts = (partial(source.at, k) for k in range(self._parts))
            return reals.join([reals.from_rows(row, j, self._inputs) for row in parts])

        for n in tracer.range(0, states.shape[0]):
            for i in tracer.range(0, states.shape[-1], tracer.lanes):
                state = states.part(n).lanes(i)
                point = {
                    j: shared_number(reals, times, n) if j == self._time else read(state, j)
                    for j in sorted(variables_in(self._formulas))
                }
                own = {name: read(start.lanes(i), j) for name, j in self._per_path.items()}
                constant = per_lane(self._constants.reader(reals, table), own)
                target = out.part(n).lanes(i)
                values = evaluate(self._formulas, Substitution(point), constant)
                for j, value in reals.by_row(values, self._outputs):
                    for k, part in enumerate(reals.parts(value)):
                        target[k, j] = part
