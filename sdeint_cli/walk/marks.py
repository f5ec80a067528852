"""A path at a time that may lie between two steps, as x(0.33) asks for."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula, evaluate
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.algebra.sparse import sparse
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.machine import Value, is_finite, minimum, select
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.grid import Grid


class MarkArrays(NamedTuple):
    """Where the marks lie on one grid."""

    step: Any  # the number of the step in which each lies, or which it ends
    share: Any  # of that step, up to the mark
    time: Any

    @classmethod
    def of(cls, marks: Sequence[Fraction], grid: Grid) -> "MarkArrays":
        steps = [min(math.ceil((mark - grid.t0) / grid.h), grid.steps) - 1 for mark in marks]
        shares = [
            (mark - grid.t0 - n * grid.h) / (grid.last_step if n == grid.steps - 1 else grid.h)
            for mark, n in zip(marks, steps, strict=True)
        ]
        return cls(
            step=np.array(steps, dtype=np.int64),
            share=np.array(shares, dtype=float),
            time=np.array(marks, dtype=float),
        )


@dataclass(frozen=True)
class Point:
    """The variables of the observables at one time, each traced where a formula asks for it."""

    step: Step
    coordinate: Callable[[int], Scalar]

    def __getitem__(self, j: int) -> Scalar:
        return self.coordinate(j)

    def values(self, formulas: Iterable[Formula]) -> list[Value]:
        point: Any = self
        found = evaluate(formulas, point, self.step.constant_in_doubles)
        return [self.step.tracer.constant(x) for x in found]

    def value(self, formula: Formula) -> Value:
        return self.values([formula])[0]


class Stretch(NamedTuple):
    """What a path covers of one step."""

    start: Point
    end: Point
    length: Value  # of time


def noises_of(equation: Equation) -> dict[int, dict[int, Formula]]:
    """For each variable, its diffusion by noise."""
    found: dict[int, dict[int, Formula]] = {}
    for j, field in enumerate(equation.fields[1:]):
        for i, entry in sparse(field).entries.items():
            found.setdefault(i, {})[j] = entry
    return found


@dataclass(frozen=True)
class Mark:
    """One mark, in the step in which it lies."""

    stretch: Stretch
    share: Value  # of the whole step
    time: Value
    stored_w: Callable[[int], Value]  # W_j there, unless the mark ends the step

    @property
    def _step(self) -> Step:
        return self.stretch.start.step

    @property
    def elapsed(self) -> Value:
        """Since the step's start, and up to a stop."""
        return minimum(self.share * self._step.clock.h, self.stretch.length)

    @property
    def is_inside(self) -> Value:
        """Whether the path goes on beyond it within this step."""
        return self.elapsed < self.stretch.length

    def w(self, j: int) -> Value:
        return select(self.share < 1, self.stored_w(j), self._step.path.end(j))

    def on_chord(self, i: int) -> Value:
        start, end, length = self.stretch
        between = start[i] + self.elapsed / length * (end[i] - start[i])
        return select(self.is_inside, between, end[i])

    def state(self, i: int, drift: Formula, diffusion: dict[int, Formula]) -> Value:
        """The chord, bent by the change of the drift, plus the noise of W's own bridge."""
        start, end, length = self.stretch
        path = self._step.path
        share = self.elapsed / length
        detour = share * (share - 1) * length * 0.5 * (end.value(drift) - start.value(drift))
        on_chord = Point(self._step, self.on_chord)
        for j, b in zip(diffusion, on_chord.values(diffusion.values()), strict=True):
            w_on_chord = path.start(j) + self.share * (path.end(j) - path.start(j))
            detour = detour + b * (self.stored_w(j) - w_on_chord)
        return self.on_chord(i) + select(self.is_inside & is_finite(detour), detour, 0)
