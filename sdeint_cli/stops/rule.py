"""Stops as a rule of the time loop.

Nearly every step is far from every side, and a few comparisons show that. Only if some lane is
near does the loop draw the bridges' random numbers, and only if those allow a crossing does it
call the kernel that settles the matter.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sdeint_cli.algebra.formula import ZERO
from sdeint_cli.algebra.numbers import dot, vector
from sdeint_cli.engine.batch import MOVING, STOPPED, Batch
from sdeint_cli.engine.plugs import Rule
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Value, maximum, minimum, select
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.normals import exponential
from sdeint_cli.noise.streams import Position, Stream
from sdeint_cli.problems.conditions import Side, Surface
from sdeint_cli.problems.equation import Equation
from sdeint_cli.stops.crossing import MARGIN
from sdeint_cli.stops.events import euler_step, watched_sides
from sdeint_cli.stops.settle import NO_EVENT, Exchange
from sdeint_cli.stops.sides import variance_on_surface
from sdeint_cli.stops.workspace import StopArrays, StopKernels, StopWorkspace

_HIGHEST_LEVEL = 37  # an exponential number of 53 bits is below this
_WITHIN_REACH = 10  # sides are, if bridges cross them all with a chance above exp(−this)
_BENT = 2  # a side is, if a step's noise moves g less than so many times as much as it bends it

Entry = TypeVar("Entry")


class Kept(NamedTuple, Generic[Entry]):
    """For each path. The first three count only if it has stopped."""

    event: Entry
    time: Entry
    is_repelled: Entry
    was_crowded: Entry  # in some step


_ROW = Kept(*range(len(Kept._fields)))


class _Approach(NamedTuple):
    """How near one step comes to one side. Its bridge crosses with the chance exp(−gap/spread)."""

    gap: Value  # 2 g0 g1
    spread: Value  # h times the larger variance of g at the two ends
    margin: float  # by which the spread may grow on the way to the surface
    is_suspect: Value  # whatever the bridge does
    comes_from_inside: Value
    is_bent: Value  # within reach, and far from flat on the scale of the step's noise

    @property
    def may_cross(self) -> Value:
        is_near = self.gap <= _HIGHEST_LEVEL * self.margin * self.spread
        return self.comes_from_inside & (self.is_suspect | is_near)

    @property
    def threshold(self) -> Value:
        """The bridge does not cross with an exponential number below this."""
        is_sure = self.is_suspect | (self.gap <= 0)
        least = select(is_sure, 0, self.gap / (self.margin * self.spread))
        return select(self.comes_from_inside, least, math.inf)

    @property
    def remoteness(self) -> Value:
        """Minus the logarithm of the chance that the bridge meets the surface, from either side."""
        return select(self.gap <= 0, 0, self.gap / self.spread)


class Stops(Rule):
    """The first condition that a path meets stops it."""

    kept = len(Kept._fields)

    def __init__(
        self, equation: Equation, events: Mapping[str, Sequence[Side]], t0: Fraction, seed: int
    ) -> None:
        self._equation = equation
        self._sides = watched_sides(equation, events, t0)
        self._kernels = StopKernels(equation, self._sides)
        self._seed = seed

    @property
    def may_cut_steps(self) -> bool:
        return any(side.has_rivals or side.surface.bending is not ZERO for side in self._sides)

    def seen_by_tracing(self) -> tuple:
        return self._equation, self._sides

    def begin(self, batch: Batch, kept: np.ndarray) -> StopWorkspace:
        """A start that meets a condition stops at t0."""
        t0 = float(batch.grid.t0)
        x0 = batch.state[0, : self._equation.d, : batch.count]
        points = np.vstack([x0, np.full(batch.count, t0)])
        own = Kept(*kept[:, : batch.count])
        tally = batch.tally
        for side in self._kernels.sides:
            stops = side.is_met(points) & (tally.status == MOVING)
            tally.status[stops] = STOPPED
            tally.ended[stops] = 0
            own.event[stops] = side.watched.event
            own.time[stops] = t0
        return StopWorkspace(self._kernels, self._seed)

    def after_step(self, step: Step, kept: Array, arrays: StopArrays) -> None:
        tracer = step.tracer
        start = self._in_doubles(step, step.point(step.before, step.clock.start))
        end = self._in_doubles(step, step.point(step.state, step.clock.end))
        asked = step.was_moving if step.is_careful else step.lanes.is_moving
        if step.is_careful:
            is_lost = asked & ~step.lanes.is_moving
            end = self._where_it_was_going(step, start, end, is_lost)
        else:
            is_lost = tracer.constant(False, "mask")

        approaches = [_approach(step, side.surface, start, end) for side in self._sides]
        is_crowded = self._is_crowded(step, approaches)
        is_forced = is_lost | is_crowded
        may_cross = reduce(operator.or_, (x.may_cross for x in approaches))
        for _ in tracer.when(asked & (may_cross | is_forced)):
            for k, approach in enumerate(approaches):
                arrays.thresholds[k, 0] = select(is_lost, 0, approach.threshold)
            wanted = asked & (_draw_levels(step, arrays) | is_forced)
            for _ in tracer.when(wanted, rare=True):
                # A quick step that has overflowed must not stop, so that it is seen as lost.
                wanted = wanted & (is_lost | step.lanes.is_finite(step.state))
                _describe(step, arrays.exchange, start, end, wanted, is_crowded)
                tracer.invoke(arrays.settle_frame)
                self._apply(step, kept, arrays.exchange)

    def _in_doubles(self, step: Step, point: list) -> list[Value]:
        return [step.tracer.constant(leading(x)) for x in point]

    def _where_it_was_going(
        self, step: Step, start: list[Value], end: list[Value], is_lost: Value
    ) -> list[Value]:
        """The step in which a path is lost has no end. An Euler step stands in for it."""
        cells = [step.tracer.cell(x) for x in end[:-1]]
        for _ in step.tracer.when(is_lost):
            inputs = [*start, step.clock.h, *step.noise.dW]
            euler = step.doubles(euler_step(self._equation, is_mixed=True), inputs)
            for cell, x in zip(cells, euler, strict=False):
                cell.set(select(is_lost, x, cell.get()))
        return [*(cell.get() for cell in cells), end[-1]]

    def _is_crowded(self, step: Step, approaches: Sequence[_Approach]) -> Value:
        """Whether the noise can reach a bent side, or one of two rivals that are within reach."""
        nearest = second = nearest_noisy = step.tracer.constant(math.inf)
        for side, approach in zip(self._sides, approaches, strict=True):
            if side.has_rivals:
                own = approach.remoteness
                second = select(own < second, maximum(own, nearest), second)
                nearest = minimum(own, nearest)
                nearest_noisy = minimum(select(approach.spread > 0, own, math.inf), nearest_noisy)
        has_two = (nearest + second <= _WITHIN_REACH) & (nearest_noisy <= _WITHIN_REACH)
        return reduce(operator.or_, (x.is_bent for x in approaches), has_two)

    def _apply(self, step: Step, kept: Array, exchange: Exchange) -> None:
        event = exchange.event[0]
        stops = event > NO_EVENT
        # If the time is one of the problem's variables, it is the one after the equation's.
        variables = range(self._equation.problem.d)
        state = vector(exchange.point[j, 0] for j in variables)
        step.lanes.stop(stops, state, step.clock.steps_before)
        found = {
            _ROW.event: event,
            _ROW.time: exchange.point[step.d, 0],
            _ROW.is_repelled: exchange.is_repelled[0],
        }
        for row, value in found.items():
            kept[row] = select(stops, value, kept[row])
        kept[_ROW.was_crowded] = maximum(exchange.is_crowded[0], kept[_ROW.was_crowded])


def _approach(step: Step, surface: Surface, start: list[Value], end: list[Value]) -> _Approach:
    h = step.clock.h
    formulas = [surface.g, surface.variance, surface.speed]
    g0, variance0, speed0 = step.doubles(formulas, start)
    g1, variance1, speed1 = step.doubles(formulas, end)
    # The cubic through g and its rate stays below the largest of its four control values.
    is_suspect = ~(g1 < 0) | (3 * g0 + h * speed0 >= 0) | (3 * g1 - h * speed1 >= 0)
    if not surface.is_plane:  # the tangents may show a target or a pole between the ends
        chord = [end[j] - start[j] for j in surface.slopes]
        rise0 = step.tracer.constant(dot(step.doubles(surface.slopes.values(), start), chord))
        rise1 = step.tracer.constant(dot(step.doubles(surface.slopes.values(), end), chord))
        is_suspect = is_suspect | ((g0 + rise0 >= 0) & (g1 - rise1 >= 0))
        is_suspect = is_suspect | ((rise0 * rise1 > 0) & (rise0 * (g1 - g0) < 0))
    is_constant = not surface.variance.varies
    return _Approach(
        gap=2 * g0 * g1,
        spread=h * (variance0 if is_constant else maximum(variance1, variance0)),
        margin=1.001 if is_constant else MARGIN,
        is_suspect=is_suspect,
        comes_from_inside=g0 <= 0,
        is_bent=_is_bent(step, surface, start, end),
    )


def _is_bent(step: Step, surface: Surface, start: list[Value], end: list[Value]) -> Value:
    found = step.tracer.constant(False, "mask")
    if surface.bending is ZERO:
        return found
    h = step.clock.h
    formulas = [surface.g, surface.variance, surface.bending]
    ends = [step.doubles(formulas, start), step.doubles(formulas, end)]
    gap = 2 * ends[0][0] * ends[1][0]
    for g, variance, bending in ends:
        spread = h * variance_on_surface(g, variance, bending)
        found = found | ((gap <= _WITHIN_REACH * spread) & (_BENT**2 * h * h * bending > spread))
    return found


def _draw_levels(step: Step, arrays: StopArrays) -> Value:
    """Put each side's level into the exchange. In which lanes does some side's allow a crossing?"""
    tracer = step.tracer
    highest = tracer.cell(tracer.constant(0))
    for k in tracer.range(0, arrays.streams.shape[0]):
        threshold = arrays.thresholds[k, 0]
        arrays.exchange.levels[k, 0] = 0
        for _ in tracer.when(threshold <= _HIGHEST_LEVEL):
            key = Stream.CROSSINGS.key(step.samples.at(), member=arrays.streams.shared(k))
            drawn = exponential(arrays.seed, key, Position.of_level(step.clock.number))
            level = select(threshold <= drawn, drawn, 0)
            arrays.exchange.levels[k, 0] = level
            highest.set(maximum(level, highest.get()))
    return highest.get() > 0


def _describe(
    step: Step,
    exchange: Exchange,
    start: list[Value],
    end: list[Value],
    asked: Value,
    is_crowded: Value,
) -> None:
    """Tell the settling kernel of the step."""
    tracer = step.tracer
    exchange.lanes.put(tracer.lanes, 0)
    exchange.number.put(step.clock.number, 0)
    exchange.h[0] = step.clock.h
    exchange.samples[0] = step.samples.at()
    exchange.is_asked[0] = select(asked, 1, 0)
    exchange.is_crowded[0] = select(asked & is_crowded, 1, 0)
    for j, (x0, x1) in enumerate(zip(start, end, strict=True)):
        exchange.start[j, 0] = x0
        exchange.end[j, 0] = x1
    exchange.doom_point[step.d, 0] = math.nan
    if step.is_careful:
        is_doomed = step.lanes.tallies.doomed_after.get() <= step.clock.steps_before
        for row in tracer.range(0, step.doom_point.shape[0]):
            exchange.doom_point[row, 0] = select(is_doomed, step.doom_point[row], math.nan)
