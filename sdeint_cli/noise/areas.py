"""The area H of each step, for several grids on one and the same Brownian path.

H = (1/h) ∫ (W(s) − the chord of W) ds is N(0, h/12) and independent of ΔW. It is drawn for the
intervals between the times of all grids together, and a longer step adds up those inside it.
Drawing it afresh for each grid would give right weak errors, but mean-square order 1 at best.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.jit.compiler import Kernel, padded
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.layout import Sheet, by_column
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid

_SUMS = 3  # for a step that is still open: W at its start, ∫ (W − that) ds so far, and its length


class Intervals(NamedTuple):
    """The noise between some ticks."""

    w: np.ndarray  # at the ticks
    area: np.ndarray  # H between them
    lengths: np.ndarray


def _add_up(
    tracer: Tracer,
    *,
    step_w: Array,
    step_area: Array,
    sums: Array,
    w: Array,
    area: Array,
    lengths: Array,
    ends: Array,
) -> None:
    """W and H of steps from those of intervals. `ends` has the step that each ends, or −1."""
    start, integral, elapsed = (sums.part(k) for k in range(_SUMS))
    columns = w.shape[1]
    for i in tracer.range(0, columns, tracer.lanes):
        step_w[0, i] = start[i]
    for n in tracer.range(0, lengths.shape[0]):
        length = lengths.shared(n)
        step = ends.shared(n)
        for i in tracer.range(0, columns, tracer.lanes):
            before = w[n, i] - start[i]
            after = w[n + 1, i] - start[i]
            integral[i] = integral[i] + length * ((before + after) * 0.5 + area[n, i])
            elapsed[i] = elapsed[i] + length
            for _ in tracer.when(step >= 0):
                step_area[step, i] = integral[i] / elapsed[i] - after * 0.5
                step_w[step + 1, i] = w[n + 1, i]
                start[i] = w[n + 1, i]
                integral[i] = 0
                elapsed[i] = 0


_ADD_UP = Kernel(_add_up, vectors=2)


class OnePath(Driver):
    """A driver whose grids all read one path. Its times are whole numbers, called ticks."""

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        """The times after these steps."""
        raise NotImplementedError

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> Intervals:
        """Between these ticks. `first` intervals lie before them, and W is `start` at the first."""
        raise NotImplementedError

    def area(self, grid: Grid, samples: Samples, steps: range) -> np.ndarray:
        """H of these steps, where the grid shares its path with no finer one."""
        raise NotImplementedError

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        area = self.area(grid, samples, steps) if areas else None
        return Block(steps=steps, w=self.w(grid, samples, steps, start), area=area)

    def finest(self, grids: Sequence[Grid]) -> Grid:
        return min(grids, key=lambda grid: grid.h)

    def sharing(self, grids: Sequence[Grid], areas: bool) -> list[list[Grid]]:
        return [list(grids)] if areas else super().sharing(grids, areas)

    def feed(self, grids: Sequence[Grid], samples: np.ndarray, areas: bool) -> Feed:
        if areas and list(grids) != [self.finest(grids)]:
            return _MergedFeed(self, grids, samples)
        return super().feed(grids, samples, areas)


class _MergedFeed(Feed):
    """Draws H between the ticks of all grids together, and adds it up over each grid's steps.

    The carry has the last W, and then the sums of the open step of each grid.
    """

    def __init__(self, driver: OnePath, grids: Sequence[Grid], samples: np.ndarray) -> None:
        super().__init__(driver, driver.finest(grids), samples, areas=True)
        self._path = driver
        self._carry = np.zeros((1 + _SUMS * len(grids), driver.noises, len(samples)))
        self._steps = dict.fromkeys(grids, range(0))
        self._ticks = np.zeros(1, dtype=int)  # of the window, from its start on
        self._intervals_before = 0

    def open(self, window: range) -> dict[Grid, range]:
        super().open(window)
        fine = self._path.ticks(self.grid, window)
        all_ticks = [self._ticks[-1:], fine]
        steps = {}
        for grid, earlier in self._steps.items():
            ahead = range(grid.steps)[earlier.stop :][: len(window) + 1]
            ticks = self._path.ticks(grid, ahead)
            all_ticks.append(ticks[ticks <= fine[-1]])
            steps[grid] = ahead[: len(all_ticks[-1])]
        self._steps = steps
        self._intervals_before += len(self._ticks) - 1
        self._ticks = np.unique(np.concatenate(all_ticks))
        return steps

    def blocks(self, tile: slice) -> Iterator[tuple[Grid, Block]]:
        samples = self._samples[tile]
        carry = self._carry[..., tile]
        intervals = self._path.intervals(self._ticks, self._intervals_before, samples, carry[0])
        carry[0] = intervals.w[-1]
        for k, (grid, steps) in enumerate(self._steps.items()):
            block = self._added_up(intervals, grid, sums=carry[1 + _SUMS * k :][:_SUMS])
            if steps:
                yield grid, block

    def _added_up(self, intervals: Intervals, grid: Grid, sums: np.ndarray) -> Block:
        """The grid's steps that end in the window. The `sums` are brought up to date."""
        steps = self._steps[grid]
        last_intervals = self._ticks.searchsorted(self._path.ticks(grid, steps)) - 1
        ends = np.full(len(intervals.lengths), -1)
        ends[last_intervals] = np.arange(len(steps))
        w = Sheet(len(steps) + 1, sums.shape[1:])
        area = Sheet(len(steps), sums.shape[1:])
        padded_sums = padded(by_column(sums))
        _ADD_UP(
            step_w=w.cells,
            step_area=area.cells,
            sums=padded_sums,
            w=by_column(intervals.w),
            area=by_column(intervals.area),
            lengths=intervals.lengths,
            ends=ends,
        )
        sums[:] = padded_sums[:, : sums[0].size].reshape(sums.shape)
        return Block(steps=steps, w=w.finished(), area=area.finished())
