"""The area H of each step, for several grids on one and the same Brownian path.

H = (1/h) ∫ (W(s) − the chord of W) ds is N(0, h/12) and independent of ΔW. It is drawn for the
intervals between the times of all grids together, and a longer step adds up those inside it.
Drawing it afresh for each grid would give right weak errors, but mean-square order 1 at best.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.jit.compiler import Kernel, rows
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.driver import Block, Driver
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

    def walk(
        self, grids: Sequence[Grid], samples: range, width: int = 1, areas: bool = False
    ) -> Iterator[tuple[Grid, Block]]:
        if not areas:
            yield from super().walk(grids, samples, width)
            return
        finest, done = self.finest(grids), dict.fromkeys(grids, 0)
        sums = {grid: rows(3, self.noises, len(samples)) for grid in grids}
        for array in sums.values():
            array[:] = 0
        now, first, last = np.zeros(1, dtype=int), 0, np.zeros(1)
        for stretch in self.cut(finest, samples, max(width, 2 * self.noises)):
            fine, own = self.ticks(finest, stretch), {}
            for grid, n in done.items():
                ahead = self.ticks(grid, range(n, min(n + len(stretch) + 1, grid.steps)))
                own[grid] = ahead[ahead <= fine[-1]]
            ticks = np.unique(np.concatenate([now, fine, *own.values()]))
            w, area, lengths = self.intervals(ticks, first, samples, last)
            for grid, times in own.items():
                steps, places = (
                    range(done[grid], done[grid] + len(times)),
                    ticks.searchsorted(times),
                )
                if len(grids) == 1 and len(times) == len(area):
                    yield grid, Block(steps, w, area)
                else:
                    ends, out = np.full(len(area), -1), rows(len(times), self.noises, len(samples))
                    ends[places - 1] = np.arange(len(times))
                    own_w = np.concatenate([sums[grid][:1], w[places]])
                    flat = {"out": out, "sums": sums[grid], "w": w, "area": area}
                    _ADD_UP(
                        **{k: x.reshape(len(x), w[0].size) for k, x in flat.items()},
                        lengths=lengths,
                        ends=ends,
                    )
                    if steps:
                        yield grid, Block(steps, own_w, out)
                done[grid] = steps.stop
                jobs.report(len(steps))
            now, first, last = ticks[-1:], first + len(area), w[-1]
