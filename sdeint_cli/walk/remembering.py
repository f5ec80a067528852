"""The rule of the time loop that keeps each path's memories up to date."""

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, variable
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.engine.batch import STOPPED, Batch
from sdeint_cli.engine.bridges import Dice
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.engine.plugs import Rule
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.streams import Stream
from sdeint_cli.problems.conditions import Motion
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.memories import (
    Integral,
    Maximum,
    Memories,
    Memory,
    Stopped,
    StopTime,
    ValueAt,
    Wiener,
)
from sdeint_cli.stops.rule import Kept, Stops
from sdeint_cli.walk import over_time
from sdeint_cli.walk.marks import Mark, MarkArrays, Point, Stretch, noises_of

_MOST_COMPARED = 8  # maxima, with whose draws a later one may go


class _Arrays(NamedTuple):
    marks: MarkArrays
    dice: Dice


class _Workspace(NamedTuple):
    arrays: _Arrays


class Remembering(Rule):
    """It keeps the memories in their order, and after them W at the marks."""

    def __init__(
        self,
        equation: Equation,
        memories: Memories,
        stops: Stops | None,
        t0: Fraction,
        seed: int,
        needs_stopped_paths: bool,
    ) -> None:
        self.equation = equation
        self.memories = list(memories.numbers)
        self.stops = stops
        self.needs_stopped_paths = needs_stopped_paths
        self.count = len(memories)
        maximised = dict.fromkeys(x.f for x in self.memories if isinstance(x, Maximum))
        self.members = {f: member for member, f in enumerate(maximised)}  # of their stream
        self.marks = sorted({x.mark for x in self.memories if x.mark is not None} - {t0})
        # The marks of a looped lattice lie on the grid, where they need no bridge.
        self.diffusion = {} if equation.problem.is_looped else noises_of(equation)
        self.rows_of_w = {
            pair: self.count + k for k, pair in enumerate(self._marked_noises(memories))
        }
        self.kept = self.count + len(self.rows_of_w)
        self._seed = seed
        self._depth = max(len(memories.behind(x.f)) for x in self.memories) + 1
        at_start = [
            x.f if isinstance(x, Maximum | ValueAt) else variable(number)
            for x, number in memories.numbers.items()
        ]
        self._at_start = Evaluator(equation.problem, at_start)

    def seen_by_tracing(self) -> tuple:
        return self.equation, self.memories, self.stops, self.marks

    def _marked_noises(self, memories: Memories) -> list[tuple[Fraction, int]]:
        found: dict[tuple[Fraction, int], None] = {}
        sides = self.stops.sides if self.stops else []
        for memory in self.memories:
            if memory.mark is None or memory.mark not in self.marks:
                continue
            formulas = [memory.f]
            if isinstance(memory, Maximum):
                formulas += [side.surface.g for side in sides]
            moved = variables_in(formulas)
            # The rates of those are read there too, and may bring in further variables.
            rates = [x for i in moved for x in self.diffusion.get(i, {}).values()]
            noises = {j for i in moved | variables_in(rates) for j in self.diffusion.get(i, ())}
            noises |= {x.noise for x in memories.named_in(formulas) if isinstance(x, Wiener)}
            found |= dict.fromkeys((memory.mark, j) for j in sorted(noises))
        return list(found)

    def begin(self, batch: Batch, driver: Driver) -> _Workspace:
        kept = batch.kept[self][:, : batch.count]
        self._start(batch, kept[: self.count])
        marks = MarkArrays.of(self.marks, batch.grid)
        for mark, share in zip(self.marks, marks.share, strict=True):
            rows = {row: j for (own, j), row in self.rows_of_w.items() if own == mark}
            if rows and share < 1:
                w = driver.w_after(mark - batch.grid.t0, batch.samples[: batch.count])
                kept[list(rows)] = w[list(rows.values())]
        dice = Dice(seed=self._seed, share=driver.sobol.share(Stream.EXTREMES))
        return _Workspace(_Arrays(marks=marks, dice=dice))

    def _start(self, batch: Batch, kept: np.ndarray) -> None:
        t0 = float(batch.grid.t0)
        for row, memory in zip(kept, self.memories, strict=True):
            if isinstance(memory, StopTime):
                row[:] = t0
            if isinstance(memory, Stopped):
                event = Kept(*batch.kept[self.stops][:, : batch.count]).event
                is_own = memory.event is None or event == memory.event
                row[:] = (batch.tally.status == STOPPED) & is_own
        if any(isinstance(x, Maximum | ValueAt) for x in self.memories):
            x0 = batch.state[0, : self.equation.rows, : batch.count]
            for _ in range(self._depth):  # each pass settles the memories of one more depth
                kept[:] = self._at_start.at(np.vstack([x0, np.full(batch.count, t0), kept]))

    def after_step(self, step: Step, kept: Array, arrays: _Arrays) -> None:
        update = _Update(self, step, kept, arrays)
        for row, memory in enumerate(self.memories):
            update.of(row, memory)


def memory_of(batch: Batch, rule: Remembering | None) -> np.ndarray:
    """(memories, padded paths)"""
    return batch.kept[rule][: rule.count] if rule else batch.tallies[:0]


def memory_in(step: Step, rule: Remembering | None) -> list[Value]:
    """The same within the time loop, after the rule has seen the step."""
    return [step.kept[rule][row] for row in range(rule.count)] if rule else []


class _Update:
    """The code of one step. A memory is up to date before a later one reads it."""

    def __init__(self, rule: Remembering, step: Step, kept: Array, arrays: _Arrays) -> None:
        self._rule = rule
        self._step = step
        self._kept = kept
        self._arrays = arrays
        self._earlier = [kept[row] for row in range(rule.count)]
        self._state = step.state
        clock = step.clock
        self._is_stopped = step.lanes.tallies.status.get().equals(STOPPED)
        self._own_time = clock.end  # which rests after a stop
        length = clock.h
        if rule.stops:
            self._own_time = select(self._is_stopped, rule.stops.found(step).time, clock.end)
            length = select(self._is_stopped, self._own_time - clock.start, clock.h)
        self._stretch = Stretch(
            start=self._point(step.before, clock.start, self._earlier.__getitem__),
            end=self._point(self._state, self._own_time, kept.at),
            length=select(step.was_moving, length, 0),
        )

    def _point(self, state: Sequence | np.ndarray, time: Value, memory: Callable) -> Point:
        d = self._step.d

        def coordinate(j: int) -> Scalar:
            return leading(state[j]) if j < d else time if j == d else memory(j - d - 1)

        return Point(self._step, coordinate)

    def of(self, row: int, memory: Memory) -> None:
        kept = self._kept
        match memory:
            case Wiener():
                kept[row] = self._step.path.end(memory.noise)
            case StopTime():
                kept[row] = self._own_time
            case Stopped(event=None):
                kept[row] = select(self._is_stopped, 1, 0)
            case Stopped():
                assert self._rule.stops
                is_own = self._rule.stops.found(self._step).event.equals(memory.event)
                kept[row] = select(self._is_stopped & is_own, 1, 0)
            case _:
                self._over_time(row, memory)

    def _over_time(self, row: int, memory: Memory) -> None:
        step = self._step
        if memory.mark not in self._rule.marks:  # it is t0
            self._after_mark(row, memory, self._stretch)
            return
        place = self._rule.marks.index(memory.mark)
        marked_step = self._arrays.marks.step.shared(place)
        for _ in step.tracer.when(step.clock.number < marked_step):
            self._until_mark(row, memory, self._point(self._state, step.clock.end, self._kept.at))
        for _ in step.tracer.when(step.clock.number.equals(marked_step), rare=True):
            mark = self._mark(place)
            point = Point(step, partial(self._at_mark, mark))
            self._until_mark(row, memory, point)
            rest = self._stretch.length - mark.elapsed
            self._after_mark(row, memory, Stretch(start=point, end=self._stretch.end, length=rest))
        for _ in step.tracer.when(step.clock.number > marked_step):
            self._after_mark(row, memory, self._stretch)

    def _until_mark(self, row: int, memory: Memory, point: Point) -> None:
        if isinstance(memory, ValueAt):
            self._kept[row] = point.value(memory.f)
        if isinstance(memory, Maximum):
            self._kept[row] = select(self._step.was_moving, point.value(memory.f), self._kept[row])

    def _after_mark(self, row: int, memory: Memory, stretch: Stretch) -> None:
        if isinstance(memory, ValueAt):
            return
        rule = self._rule
        motion = self._motion(memory.f)
        so_far = self._kept[row]
        if isinstance(memory, Integral):
            value = so_far + over_time.integral(memory.f, motion, stretch, rule.equation.is_noisy)
        else:
            assert isinstance(memory, Maximum)
            watched = rule.stops.sides if rule.stops else []
            within = over_time.largest(
                f=memory.f,
                motion=motion,
                stretch=stretch,
                dice=self._arrays.dice,
                members=self._members(memory, motion),
                sides=[x.surface for x in watched if not x.side.guard],
            )
            value = over_time.larger(so_far, within)
        self._kept[row] = select(stretch.length > 0, value, so_far)

    def _members(self, maximum: Maximum, motion: Motion) -> over_time.Members:
        own = self._rule.members[maximum.f]
        earlier = {}
        for f, member in itertools.islice(self._rule.members.items(), min(own, _MOST_COMPARED)):
            other = self._motion(f)
            covariance = motion.covariance(other)
            if covariance.op != "literal" or covariance.value > 0:
                earlier[member] = other
        return over_time.Members(own=own, earlier=earlier)

    def _motion(self, f: Formula) -> Motion:
        """An integral within f moves as its integrand says, and a W with its own noise."""
        known = self._rule.equation.problem.slopes(f)
        d = self._step.d
        inner = {self._rule.memories[j - d - 1]: slope for j, slope in known.items() if j > d}
        in_w = {x.noise: slope for x, slope in inner.items() if isinstance(x, Wiener)}
        in_time = [slope * x.f for x, slope in inner.items() if isinstance(x, Integral)]
        if in_time:
            known[d] = sum(in_time, known.get(d, ZERO))
        return Motion(self._rule.equation, known, in_w)

    def _mark(self, place: int) -> Mark:
        marks = self._arrays.marks
        rows = self._rule.rows_of_w
        return Mark(
            stretch=self._stretch,
            share=marks.share.shared(place),
            time=marks.time.shared(place),
            stored_w=lambda j: self._kept[rows[self._rule.marks[place], j]],
        )

    def _at_mark(self, mark: Mark, j: int) -> Value:
        equation = self._rule.equation
        if j < equation.d and equation.problem.is_looped:
            return self._stretch.end[j]
        if j < equation.d:
            drift = (equation.ito_drift or equation.fields[0])[j]
            return mark.state(j, drift, self._rule.diffusion.get(j, {}))
        if j == equation.d:
            return mark.time
        match memory := self._rule.memories[j - equation.d - 1]:
            case Wiener():
                return mark.w(memory.noise)
            case Stopped():
                return select(mark.is_inside, self._stretch.start[j], self._stretch.end[j])
            case Integral():
                return mark.state(j, drift=memory.f, diffusion={})
            case ValueAt():  # whose own mark is no later
                return self._stretch.end[j]
        return mark.on_chord(j)
