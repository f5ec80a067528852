"""The driver for Gaussian increments: the steps of each grid as ticks of one tree of W."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial

import numpy as np

from sdeint_cli.jit.compiler import PADDING, padded
from sdeint_cli.noise.areas import Intervals, OnePath
from sdeint_cli.noise.driver import Corridor
from sdeint_cli.noise.layout import laid_out
from sdeint_cli.noise.normals import MaybeShare, Samples, consecutive_normals, numbers, streams
from sdeint_cli.noise.passage import PassageSearch
from sdeint_cli.noise.sobol import RANDOM, Sobol
from sdeint_cli.noise.streams import Stream
from sdeint_cli.noise.tree import DEPTH, Tree
from sdeint_cli.problems.grid import Grid

_MOST_PARTS = 2**24  # into which the largest step is cut to find a common divisor


def _odd_part(n: int) -> int:
    return n // (n & -n)


def _root(span: Fraction, step_sizes: Iterable[Fraction]) -> Fraction:
    """The shortest root that covers the span and has the steps' common divisor as a node.

    Then a step costs few normals, and adding a halved step size leaves the root as it is.
    """
    largest, *others = sorted(step_sizes, reverse=True)
    parts = 1
    for h in others:
        finer = math.lcm(parts, _odd_part((h / largest).denominator))
        if finer < _MOST_PARTS:
            parts = finer
    root = largest / parts
    while root >= 2 * span:
        root /= 2
    while root < span:
        root *= 2
    return root


class Brownian(OnePath):
    """W is a function of time alone here, so the `start` of a block is never needed."""

    def __init__(
        self,
        seed: int,
        noises: int,
        span: Fraction,
        step_sizes: Iterable[Fraction],
        sobol: Sobol = RANDOM,
    ) -> None:
        self.seed = seed
        self.noises = noises
        self.root = _root(span, step_sizes)
        self._end = self._as_ticks(span)
        self.sobol = sobol
        self._tree = Tree(seed, self.root, self._share(Stream.W))

    def _share(self, stream: Stream) -> MaybeShare:
        share = self.sobol.share(stream)
        return share if share.positions else ()

    def _drawn(
        self, draw: Callable[[np.ndarray], np.ndarray], samples: Samples, areas: bool = False
    ) -> np.ndarray:
        """What `draw` gives for their keys. With Sobol's points, no vector may hold two noises."""
        if not self._share(Stream.AREAS if areas else Stream.W) or len(samples) % PADDING == 0:
            return draw(streams(samples, self.noises, areas))
        filled_up = streams(padded(numbers(samples)), self.noises, areas)
        return laid_out(draw(filled_up)[..., : len(samples)])

    def _area_normals(self, samples: Samples, nodes: range, scale: float = 1) -> np.ndarray:
        share = self._share(Stream.AREAS)
        draw = partial(consecutive_normals, self.seed, nodes=nodes, scale=scale, share=share)
        return self._drawn(draw, samples, areas=True)

    def _as_ticks(self, time: Fraction) -> int:
        return round(time / self.root * 2**DEPTH)

    def _step_size(self, grid: Grid) -> int:
        """In ticks. A lone step may be longer than the root, which would overflow."""
        return min(self._as_ticks(grid.h), 2**DEPTH)

    def _tick_after(self, grid: Grid, steps: int) -> int:
        return self._end if steps == grid.steps else min(steps * self._step_size(grid), self._end)

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        ticks = np.arange(steps.start + 1, steps.stop + 1) * self._step_size(grid)
        ticks[-1:] = self._tick_after(grid, steps.stop)
        return np.minimum(ticks, self._end)

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        last_tick = self._tick_after(grid, steps.stop)
        return self._drawn(
            partial(self._tree.along, steps, self._step_size(grid), last_tick), samples
        )

    def w_after(self, time: Fraction, samples: np.ndarray) -> np.ndarray:
        return self._w_at(np.array([0, self._as_ticks(time)]), samples)[1]

    def area(self, grid: Grid, samples: Samples, steps: range) -> np.ndarray:
        def drawn(nodes: range, ticks: int) -> np.ndarray:
            deviation = math.sqrt(ticks * self._tree.tick_length / 12)
            return self._area_normals(samples, nodes, scale=deviation)

        size = self._step_size(grid)
        area = drawn(steps, size)
        # A size is rounded to ticks, so the end may cut short more than the last step.
        first_cut = min(self._end // size, grid.steps - 1)
        for n in range(max(first_cut, steps.start), steps.stop):
            cut_size = self._tick_after(grid, n + 1) - self._tick_after(grid, n)
            if cut_size != size:
                area[n - steps.start] = drawn(range(n, n + 1), cut_size)[0]
        return area

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> Intervals:
        lengths = np.diff(ticks) * self._tree.tick_length
        area = self._area_normals(samples, range(first, first + len(lengths)))
        area *= np.sqrt(lengths / 12)[:, None, None]
        return Intervals(w=self._w_at(ticks, samples), area=area, lengths=lengths)

    def _w_at(self, ticks: np.ndarray, samples: Samples) -> np.ndarray:
        """Ticks that are the steps of one grid, as nested grids have, are quicker to draw."""
        sizes = np.diff(ticks)
        size = int(sizes[0])
        first_step, offset = divmod(int(ticks[0]), size)
        if offset or (sizes[:-1] != size).any() or sizes[-1] > size:
            return self._drawn(partial(self._tree.at, ticks), samples)
        steps = range(first_step, first_step + len(sizes))
        return self._drawn(partial(self._tree.along, steps, size, int(ticks[-1])), samples)

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the continuous path: the grid would miss those that cross and return within a step."""
        keys = streams(samples, self.noises)
        given = self.sobol.table(Stream.W, numbers(samples), is_normal=True)
        return PassageSearch(self._tree, corridor, keys, given, end=self._end).first_passages()
