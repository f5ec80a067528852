"""One step of one vector of paths, as the time loop shows it to the code that plugs into it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Constants, Formula, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, apply
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.engine.lanes import Lanes
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments


class _Times(NamedTuple):
    """The time after n steps is t0 + n·top/bottom, as in `Grid.times`."""

    t0: Scalar
    top: Scalar
    bottom: Scalar
    t_end: Scalar
    h: Scalar
    last_h: Scalar


@lru_cache(maxsize=64)
def times_of(grid: Grid) -> np.ndarray:
    """What a `Clock` reads."""
    top, bottom = grid.ratio
    times = _Times(
        t0=grid.t0, top=top, bottom=bottom, t_end=grid.t_end, h=grid.h, last_h=grid.last_step
    )
    return np.array(times, dtype=float)


@dataclass(frozen=True)
class Clock:
    """When a step is taken. Each value is traced only where it is asked for."""

    tracer: Tracer
    times: Array
    row: Value  # the step's place in its block
    number: Value  # the steps before it, from t0 on
    is_last: Value

    @property
    def steps_before(self) -> Value:
        """`number` as a double."""
        return apply("to_real", self.tracer.constant(self.number, "bits"))

    @property
    def h(self) -> Value:
        place = _Times(*range(len(_Times._fields)))
        return self.times.shared(select(self.is_last, place.last_h, place.h))

    @property
    def start(self) -> Value:
        return self._after(self.steps_before)

    @property
    def end(self) -> Value:
        return select(self.is_last, self._read().t_end, self._after(self.steps_before + 1))

    def _after(self, n: Value) -> Value:
        times = self._read()
        return times.t0 + n * times.top / times.bottom

    def _read(self) -> _Times:
        return _Times(*(self.times.shared(k) for k in range(len(_Times._fields))))


ByNoise = Callable[[Scalar, int], Scalar]  # an entry of a block, from its row and its noise


@dataclass(frozen=True)
class WienerPath:
    """Each W_j over one step."""

    w: ByNoise
    middle: ByNoise
    layout: Layout  # of the noises
    row: Value
    is_halved: Value  # whether it is known in the middle
    first_draw: Value  # the number of the step, or of its first half in the run with halves

    def start(self, j: int) -> Value:
        return self.w(self.row, j)

    def end(self, j: int) -> Value:
        return self.w(self.row + 1, j)

    def bulge(self, j: int) -> Value:
        """How far it lies above its chord in the middle."""
        return self.middle(self.row, j) - (self.start(j) + self.end(j)) * 0.5


@dataclass(frozen=True)
class Step:
    """A *point* is a list of the equation's d variables, and then the time."""

    tracer: Tracer
    clock: Clock
    lanes: Lanes
    noise: Increments[list[Scalar]]
    path: WienerPath
    kept: Mapping[Any, Array]  # by each plug
    before: Vector  # the state from which the step is taken
    was_moving: Value
    is_careful: bool  # if not, a path that is lost sends the whole block to the careful kernel
    d: int
    layout: Layout  # of a state, and so of a point
    column: Value  # of the first lane, among all paths of the batch
    lane_of_block: Value  # the same, among the paths of this block
    samples: Array
    doom_point: Array
    constant: Constants  # in the run's precision
    constant_in_doubles: Constants

    @property
    def reals(self) -> Reals:
        return self.lanes.reals

    @property
    def state(self) -> Vector:
        return self.lanes.y.get()

    def point(self, state: Vector, t: Scalar) -> list[Scalar]:
        return [*state[: self.d], t]

    def values(self, formulas: Iterable[Formula], point: list[Scalar] | Vector) -> Vector:
        """In the run's precision."""
        return evaluate(formulas, point, self.constant)

    def doubles(self, formulas: Iterable[Formula], point: list[Scalar] | Vector) -> list[Value]:
        """The same, in doubles."""
        found = evaluate(formulas, [leading(x) for x in point], self.constant_in_doubles)
        return [self.tracer.constant(x) for x in found]

    def own_slots(self, array: Array) -> Array:
        """The lanes' places along the last axis, in an array that all paths add to.

        Path i has the slot i modulo that axis's length, and the paths come in their order. So a
        sum does not depend on the width of the processor's vectors.
        """
        return array.lanes(self.column & (array.shape[-1] - 1))
