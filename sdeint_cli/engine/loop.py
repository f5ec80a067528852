"""The one time loop: a block of steps for a batch of paths, as a kernel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.formula import Constants
from sdeint_cli.algebra.numbers import Scalar, vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch, Tallies
from sdeint_cli.engine.constants import ConstantTable, per_lane
from sdeint_cli.engine.lanes import Lanes
from sdeint_cli.engine.movers import Mover, Width
from sdeint_cli.engine.plugs import Plug
from sdeint_cli.engine.step import ByNoise, Clock, Step, WienerPath, times_of
from sdeint_cli.jit.compiler import Kernel
from sdeint_cli.jit.extended import Extended, two_sum
from sdeint_cli.jit.machine import Cell, Value, minimum
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments
from sdeint_cli.problems.problem import Problem

_SWEEP = 16  # all paths take so many steps before any goes on, so memory is read in streams


class KernelPaths(NamedTuple):
    """A `Batch`, as the kernel gets it."""

    count: Any
    first_column: Any
    samples: Any
    state: Any
    start: Any
    tallies: Any
    doom_point: Any
    kept: Any


class KernelSteps(NamedTuple):
    """A `Block` and its times, as the kernel gets them."""

    first: Any
    count: Any
    last_of_grid: Any
    sweep: Any
    times: Any
    w: Any
    area: Any
    middle: Any
    halved: Any  # so many of the grid's steps have their middle
    draws_per_step: Any


class TimeLoop:
    """Each step is the mover's, and then the plugs see it in their order.

    The quick kernel assumes that all goes well. If it does not, the careful one repeats the block.
    The two give the same bits wherever the quick one succeeds. Most runs never need the careful
    one, so it is compiled only on demand.

    A loop that `can_cut` takes each of the method's steps as several equal ones, on request. A
    `dual` one carries a tangent along with each state.
    """

    has_quick_kernel = True

    def __init__(
        self,
        mover: Mover,
        plugs: Sequence[Plug] = (),
        paths: int = 1,
        can_cut: bool = False,
        dual: bool = False,
    ) -> None:
        self.mover = mover
        self.plugs = tuple(plugs)
        self._equation = mover.integrator.equation
        self._can_cut = can_cut
        self._dual = dual
        self._constants = ConstantTable(self._equation.problem)
        width = Width(vectors=1) if dual else mover.width(paths)
        self._most_slots = width.slots
        self._quick = Kernel(partial(self._body, False), width.vectors)
        self._careful = Kernel(partial(self._body, True), min(width.vectors, 1))

    @property
    def lanes(self) -> int:
        """The most paths that a kernel steps at once."""
        return self._quick.lanes

    def slots(self, paths: int) -> int:
        """The length of the last axis of an array that these paths add to: a power of two."""
        enough = 1 << (paths - 1).bit_length()
        return min(self._most_slots, max(enough, self._quick.lanes))

    def equipped(self, batch: Batch) -> Batch:
        """With room for what the plugs keep."""
        kept: dict[object, np.ndarray] = {plug: batch.zeros(plug.kept) for plug in self.plugs}
        return replace(batch, kept=kept)

    def rebind(self, problem: Problem) -> None:
        """Go on with the parameters and x0 of a problem with the same formulas."""
        self._constants.rebind(problem)

    def advance(
        self,
        batch: Batch,
        block: Block,
        arrays: Sequence[tuple] = (),
        first_column: int = 0,
        cut: int = 1,
        careful: bool = False,
    ) -> bool:
        """Take the block's steps, with each plug's `arrays`. Did the quick kernel try and fail?"""
        arguments: dict[str, Any] = {
            "paths": self._paths(batch, first_column),
            "steps": self._steps(batch.count, block, batch.grid),
            "given": self.mover.prepare(batch, block, cut, is_watched=bool(self.plugs)),
            "arrays": tuple(arrays),
            "table": self._constants.array,
            "cut": cut,
        }
        has_losses = batch.is_lost.any() or batch.tally.doomed_after.min() < block.steps.stop
        if careful or has_losses or not (self.mover.is_traced and self.has_quick_kernel):
            self._careful(**arguments)
            return False
        changing = [*batch.changing, *self._accumulated(arrays)]
        before = [array.copy() for array in changing]
        self._quick(**arguments)
        if not batch.is_lost.any():
            return False
        for array, earlier in zip(changing, before, strict=True):
            array[...] = earlier
        self._careful(**arguments)
        return True

    def _accumulated(self, arrays: Sequence[tuple]) -> list[np.ndarray]:
        pairs = zip(self.plugs, arrays, strict=True)
        return [getattr(own, name) for plug, own in pairs for name in plug.accumulated]

    def _paths(self, batch: Batch, first_column: int) -> KernelPaths:
        return KernelPaths(
            count=batch.count,
            first_column=first_column,
            samples=batch.samples,
            state=batch.state,
            start=batch.start,
            tallies=batch.tallies,
            doom_point=batch.doom_point,
            kept=tuple(batch.kept[plug] for plug in self.plugs),
        )

    def _steps(self, paths: int, block: Block, grid: Grid) -> KernelSteps:
        is_one_vector = paths <= self._quick.lanes
        whole_steps = grid.steps - (grid.last_step != grid.h)
        return KernelSteps(
            first=block.steps.start,
            count=len(block.steps),
            last_of_grid=grid.steps - 1,
            sweep=len(block.steps) if is_one_vector else _SWEEP,
            times=times_of(grid),
            w=block.w,
            area=block.w if block.area is None else block.area,
            middle=block.w if block.middle is None else block.middle,
            halved=0 if block.middle is None else whole_steps,
            draws_per_step=1 if block.middle is None else 2,
        )

    def _body(
        self,
        careful: bool,
        tracer: Tracer,
        *,
        paths: KernelPaths,
        steps: KernelSteps,
        given: Array,
        arrays: tuple,
        table: Array,
        cut: Value,
    ) -> None:
        reals = self._constants.reals(tracer, table, self.mover.precision, self._dual)
        doubles = replace(reals, precision=Precision.DOUBLE, dual=False)
        some_may_rest = any(plug.may_stop for plug in self.plugs)
        for first_row in tracer.range(0, steps.count, steps.sweep):
            for i in tracer.range(0, paths.count, tracer.lanes):
                lanes = self._load(reals, paths, i)
                constant = self._constant(reals, table, paths.start.lanes(i))
                in_doubles = self._constant(doubles, table, paths.start.lanes(i))
                kept = {plug: x.lanes(i) for plug, x in zip(self.plugs, paths.kept, strict=True)}
                for row in tracer.range(first_row, minimum(first_row + steps.sweep, steps.count)):
                    step = Step(
                        tracer=tracer,
                        clock=_clock(tracer, steps, row),
                        lanes=lanes,
                        noise=self._noise(reals, steps, row, i),
                        path=self._path(reals, steps, row, i),
                        kept=kept,
                        before=lanes.set_out() if self.plugs else vector([]),
                        was_moving=lanes.is_moving,
                        is_careful=careful,
                        d=self._equation.d,
                        layout=self._equation.problem.layout,
                        column=paths.first_column + i,
                        lane_of_block=i,
                        samples=paths.samples.lanes(i),
                        doom_point=paths.doom_point.lanes(i),
                        constant=constant,
                        constant_in_doubles=in_doubles,
                    )
                    self.mover.move(step, given, cut if self._can_cut else None, some_may_rest)
                    if careful:
                        _note_losses(step)
                    for plug, own in zip(self.plugs, arrays, strict=True):
                        plug.after_step(step, kept[plug], own)
                if not careful:  # what is not finite stays so, and one look at the end will do
                    lanes.lose(~lanes.is_finite(lanes.y.get()), int(Cause.NOT_FINITE))
                self._store(lanes, paths.state.lanes(i))

    def _constant(self, reals: Reals, table: Array, start: Array) -> Constants:
        """A random x0 is a constant that each lane has for itself."""
        parts = range(reals.precision.parts)
        own = {
            name: reals.plain.join([start[k, j] for k in parts])
            for name, j in self._equation.problem.per_path.items()
        }
        return per_lane(self._constants.reader(reals, table), own)

    def _noise(
        self, reals: Reals, steps: KernelSteps, row: Value, i: Value
    ) -> Increments[list[Scalar]]:
        noises = range(self._equation.noises)
        w = self._by_noise(reals, steps.w, i)
        dW: list[Scalar] = []
        for j in noises:
            after = w(row + 1, j)
            before = w(row, j)
            dW.append(
                Extended(*two_sum(after, -before))
                if reals.precision.has_low_part
                else after - before
            )
        if not self.mover.integrator.needs_area:
            return Increments(dW=dW)
        area = self._by_noise(reals, steps.area, i)
        return Increments(
            dW=dW, area=[reals.plain.join(reals.plain.parts(area(row, j))) for j in noises]
        )

    def _by_noise(self, reals: Reals, noise: Array, i: Value) -> ByNoise:
        """For the paths from i on."""
        return noise.lanes(i).at

    def _path(self, reals: Reals, steps: KernelSteps, row: Value, i: Value) -> WienerPath:
        return WienerPath(
            w=self._by_noise(reals, steps.w, i),
            middle=self._by_noise(reals, steps.middle, i),
            layout=self._equation.noise_layout,
            row=row,
            is_halved=steps.first + row < steps.halved,
            first_draw=(steps.first + row) * steps.draws_per_step,
        )

    def _load(self, reals: Reals, paths: KernelPaths, i: Value) -> Lanes:
        state = paths.state.lanes(i)
        variables = range(self._equation.problem.d)
        pairs = [_load_variable(reals, state, j) for j in variables]
        return Lanes(
            reals=reals,
            y=vector(y for y, _ in pairs),
            compensation=vector(compensation for _, compensation in pairs),
            tallies=self._tallies(paths, i),
        )

    def _tallies(self, paths: KernelPaths, i: Value) -> Tallies[Cell]:
        tallies = paths.tallies.lanes(i)
        return Tallies(*(_InMemory(tallies, k) for k in range(len(Tallies._fields))))

    def _store(self, lanes: Lanes, state: Array) -> None:
        reals = lanes.reals
        pairs = zip(lanes.y.get(), lanes.compensation.get(), strict=True)
        for j, (y, compensation) in enumerate(pairs):
            parts = reals.parts(y)
            if not reals.precision.has_low_part:
                both = zip(parts, reals.parts(compensation), strict=True)
                parts = [part for pair in both for part in pair]
            for k, part in enumerate(parts):
                state[k, j] = part


class _InMemory:
    """A cell that is one row of an array. What is seldom touched should not hold a register."""

    def __init__(self, array: Array, row: int) -> None:
        self._array = array
        self._row = row

    def get(self) -> Value:
        return self._array[self._row]

    def set(self, value: Scalar) -> None:
        self._array[self._row] = value


def _clock(tracer: Tracer, steps: KernelSteps, row: Value) -> Clock:
    number = steps.first + row
    is_last = number.equals(steps.last_of_grid)
    return Clock(tracer=tracer, times=steps.times, row=row, number=number, is_last=is_last)


def _note_losses(step: Step) -> None:
    lanes = step.lanes
    steps_before = step.clock.steps_before
    lanes.lose(lanes.tallies.doomed_after.get() <= steps_before, lanes.tallies.doom.get())
    lanes.note_end(step.was_moving & ~lanes.is_moving, steps_before)


def _load_variable(reals: Reals, state: Array, j: int) -> tuple[Scalar, Scalar]:
    """Variable j and its compensation. An extended number has its low part in that place."""

    def pair(first: int) -> tuple[Scalar, Scalar]:
        high = state[first, j]
        low = state[first + 1, j]
        return (Extended(high, low), 0) if reals.precision.has_low_part else (high, low)

    y, compensation = pair(0)
    if not reals.dual:
        return y, compensation
    tangent, its_compensation = pair(2)
    return Dual(y, tangent), Dual(compensation, its_compensation)
