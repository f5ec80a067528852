"""Stops as a rule of the time loop.

Nearly every step is far from every side, and a few comparisons show that. Only if some lane is
near does the loop draw the bridges' random numbers, and only if those allow a crossing does it
call the kernel that settles the matter.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sdeint_cli.algebra.formula import ZERO
from sdeint_cli.algebra.numbers import Vector, vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.batch import MOVING, STOPPED, Batch
from sdeint_cli.engine.bridges import Dice, Shape, bridge_level
from sdeint_cli.engine.plugs import Rule
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Value, maximum, select
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.streams import Stream
from sdeint_cli.problems.conditions import Side
from sdeint_cli.problems.equation import Equation
from sdeint_cli.stops.approach import HIGHEST_LEVEL, Approach, StepEnd, crowding
from sdeint_cli.stops.events import euler_step, watched_sides
from sdeint_cli.stops.settle import NO_EVENT, Exchange
from sdeint_cli.stops.workspace import StopArrays, StopKernels, StopWorkspace

Entry = TypeVar("Entry")


class Kept(NamedTuple, Generic[Entry]):
    """For each path. The first three count only if it has stopped."""

    event: Entry
    time: Entry
    is_repelled: Entry
    was_crowded: Entry  # in some step
    has_run_out: Entry  # of pieces, in some step


_ROW = Kept(*range(len(Kept._fields)))


class Stops(Rule):
    """The first condition that a path meets stops it."""

    kept = len(Kept._fields)
    may_stop = True

    def __init__(
        self, equation: Equation, events: Mapping[str, Sequence[Side]], t0: Fraction, seed: int
    ) -> None:
        self._equation = equation
        self.sides = watched_sides(equation, events, t0)
        self._kernels = StopKernels(equation, self.sides)
        self._seed = seed

    @property
    def may_cut_steps(self) -> bool:
        return any(side.has_rivals or side.surface.bending is not ZERO for side in self.sides)

    def seen_by_tracing(self) -> tuple:
        return self._equation, self.sides

    def found(self, step: Step) -> Kept[Value]:
        """For the plugs that come after this one."""
        return Kept(*(step.kept[self][row] for row in _ROW))

    def begin(self, batch: Batch, driver: Driver) -> StopWorkspace:
        """A start that meets a condition stops at t0."""
        t0 = float(batch.grid.t0)
        x0 = batch.state[0, : self._equation.rows, : batch.count]
        points = np.vstack([x0, np.full(batch.count, t0)])
        own = Kept(*batch.kept[self][:, : batch.count])
        tally = batch.tally
        for side in self._kernels.sides:
            stops = side.is_met(points) & (tally.status == MOVING)
            tally.status[stops] = STOPPED
            tally.ended[stops] = 0
            own.event[stops] = side.watched.event
            own.time[stops] = t0
        dice = Dice(seed=self._seed, share=driver.sobol.share(Stream.CROSSINGS))
        return StopWorkspace(self._kernels, dice)

    def after_step(self, step: Step, kept: Array, arrays: StopArrays) -> None:
        tracer = step.tracer
        never = tracer.constant(False, "mask")
        is_lost = step.was_moving & ~step.lanes.is_moving if step.is_careful else never
        start = StepEnd(state=_in_doubles(step, step.before), time=lambda: step.clock.start)
        end = StepEnd(state=_in_doubles(step, step.state), time=lambda: step.clock.end)
        if step.is_careful:
            end = end._replace(state=self._where_it_was_going(step, start, end, is_lost))

        approaches = [Approach.of(step, side.surface, start, end) for side in self.sides]
        rivals = [x for x, side in zip(approaches, self.sides, strict=True) if side.has_rivals]
        is_crowded = reduce(operator.or_, crowding(approaches, rivals), never)
        may_cross = reduce(operator.or_, (~(x.closeness < 0) for x in approaches))
        for _ in tracer.when(is_lost | (step.lanes.is_moving & (may_cross | is_crowded))):
            for k, approach in enumerate(approaches):
                arrays.thresholds[k, 0] = select(is_lost, 0, approach.threshold)
            for _ in tracer.when(step.path.is_halved, rare=True):
                for k, approach in enumerate(approaches):
                    arrays.shapes[k, 0, 0], arrays.shapes[k, 1, 0] = approach.shape(step, start)
            is_near = _draw_levels(step, arrays) | is_crowded
            for _ in tracer.when(is_lost | (step.lanes.is_moving & is_near), rare=True):
                # A quick step that has overflowed must not stop, so that it is seen as lost.
                is_sound = step.lanes.is_moving & step.lanes.is_finite(step.state)
                asked = is_lost | (is_sound & is_near)
                _describe(step, arrays.exchange, start, end, asked, is_crowded)
                tracer.invoke(arrays.settle_frame)
                self._apply(step, kept, arrays.exchange)

    def _where_it_was_going(
        self, step: Step, start: StepEnd, end: StepEnd, is_lost: Value
    ) -> list[Value]:
        """The step in which a path is lost has no end. An Euler step stands in for it."""
        state = replace(step.reals, precision=Precision.DOUBLE).variable(vector(end.state))
        for _ in step.tracer.when(is_lost, rare=True):
            inputs = [*start.state, start.time(), step.clock.h, *step.noise.dW]
            euler = step.doubles(euler_step(self._equation, is_mixed=True), inputs)
            state.set(vector(euler[: step.d]), where=is_lost)
        return list(state.get())

    def _apply(self, step: Step, kept: Array, exchange: Exchange) -> None:
        event = exchange.event[0]
        stops = event > NO_EVENT
        # If the time is one of the problem's variables, it is the one after the equation's.
        variables = range(self._equation.problem.d)
        point = exchange.point.lanes(0)
        state = vector(step.reals.from_rows(point.at, j, step.layout) for j in variables)
        step.lanes.stop(stops, state, step.clock.steps_before)
        found = {
            _ROW.event: event,
            _ROW.time: point[self._equation.rows],
            _ROW.is_repelled: exchange.is_repelled[0],
        }
        for row, value in found.items():
            kept[row] = select(stops, value, kept[row])
        kept[_ROW.was_crowded] = maximum(exchange.is_crowded[0], kept[_ROW.was_crowded])
        kept[_ROW.has_run_out] = maximum(exchange.has_run_out[0], kept[_ROW.has_run_out])


def _in_doubles(step: Step, state: Vector) -> list[Value]:
    return [step.tracer.constant(leading(x)) for x in state[: step.d]]


def _draw_levels(step: Step, arrays: StopArrays) -> Value:
    """Put each side's level into the exchange. In which lanes does some side's allow a crossing?"""
    tracer = step.tracer
    highest = tracer.cell(tracer.constant(0))
    for k in tracer.range(0, arrays.streams.shape[0]):
        threshold = arrays.thresholds[k, 0]
        arrays.exchange.levels[k, 0] = 0
        for _ in tracer.when(threshold <= HIGHEST_LEVEL):
            drawn = bridge_level(
                step,
                dice=arrays.dice,
                stream=Stream.CROSSINGS,
                member=arrays.streams.shared(k),
                shape=Shape(rise=arrays.shapes[k, 0, 0], bulge=arrays.shapes[k, 1, 0]),
            )
            level = select(threshold <= drawn, drawn, 0)
            arrays.exchange.levels[k, 0] = level
            highest.set(maximum(level, highest.get()))
    return highest.get() > 0


def _describe(
    step: Step,
    exchange: Exchange,
    start: StepEnd,
    end: StepEnd,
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
    for target, own in ((exchange.start, start), (exchange.end, end)):
        for row, value in step.reals.by_row([*own.state, own.time()], step.layout):
            target[row, 0] = value
    exchange.doom_point[step.layout.rows(step.d), 0] = math.nan
    if step.is_careful:
        is_doomed = step.lanes.tallies.doomed_after.get() <= step.clock.steps_before
        for row in tracer.range(0, step.doom_point.shape[0]):
            exchange.doom_point[row, 0] = select(is_doomed, step.doom_point[row], math.nan)
