"""The area H of each step, for several grids on one and the same Brownian path.

H = (1/h) ∫ (W(s) − the chord of W) ds is N(0, h/12) and independent of ΔW. It is drawn for the
intervals between the times of all grids together, and a longer step adds up those inside it.
Drawing it afresh for each grid would give right weak errors, but mean-square order 1 at best.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid


def _add_up(
    tracer: Tracer, *, out: Array, sums: Array, w: Array, area: Array, lengths: Array, ends: Array
) -> None:
    """`sums` holds W at the start of the open step, ∫ (W − that) ds so far, and its length."""
    for i in tracer.range(0, w.shape[1], tracer.lanes):
        start, integral, elapsed = (tracer.cell(sums[k, i]) for k in range(3))
        for n in tracer.range(0, lengths.shape[0]):
            before, after, length = (
                w[n, i] - start.get(),
                w[n + 1, i] - start.get(),
                lengths.shared(n),
            )
            integral.set(integral.get() + length * ((before + after) * 0.5 + area[n, i]))
            elapsed.set(elapsed.get() + length)
            for _ in tracer.when(ends.shared(n) >= 0):
                out[ends.shared(n), i] = integral.get() / elapsed.get() - after * 0.5
                start.set(w[n + 1, i])
                integral.set(0)
                elapsed.set(0)
        for k, cell in enumerate((start, integral, elapsed)):
            sums[k, i] = cell.get()


_ADD_UP = Kernel(_add_up, vectors=4)


class OnePath(Driver):
    """A driver whose grids all read one path. Its times are whole numbers, called ticks."""

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        """The times after these steps."""
        raise NotImplementedError

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """W at the ticks, and H and the lengths between them; `first` intervals lie before."""
        raise NotImplementedError

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        if not areas:
            return super().block(grid, samples, steps, start, areas)
        ticks = self.ticks(grid, range(steps.start - 1, steps.stop))
        return Block(steps, *self.intervals(ticks, steps.start, samples, start)[:2])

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

    The carry has the last W, and then the three `sums` of `_add_up` for each grid.
    """

    def __init__(self, driver: OnePath, grids: Sequence[Grid], samples: np.ndarray) -> None:
        super().__init__(driver, driver.finest(grids), samples, areas=True)
        self._path = driver
        self._carry = np.zeros((1 + 3 * len(grids), driver.noises, len(samples)))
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
        w, area, lengths = self._path.intervals(
            self._ticks, self._intervals_before, samples, carry[0]
        )
        carry[0] = w[-1, :, : len(samples)]
        for k, (grid, steps) in enumerate(self._steps.items()):
            own_carry = carry[1 + 3 * k :][:3]
            sums = padded(own_carry)
            places = self._ticks.searchsorted(self._path.ticks(grid, steps))
            ends = np.full(len(area), -1)
            ends[places - 1] = np.arange(len(steps))
            own_w = np.concatenate([sums[:1], w[places]])
            own_area = rows(len(steps), self._path.noises, len(samples))
            _ADD_UP(
                out=_flat(own_area),
                sums=_flat(sums),
                w=_flat(w),
                area=_flat(area),
                lengths=lengths,
                ends=ends,
            )
            own_carry[:] = sums[..., : len(samples)]
            if steps:
                yield grid, Block(steps=steps, w=own_w, area=own_area)


def _flat(array: np.ndarray) -> np.ndarray:
    """With the noises and the paths along one axis."""
    return array.reshape(len(array), array.shape[1] * array.shape[2])
