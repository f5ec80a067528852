"""What a source of noise offers."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.normals import Samples, numbers
from sdeint_cli.noise.sobol import RANDOM
from sdeint_cli.problems.grid import Grid

_SCANNED_VALUES = 1 << 18  # of W at a time: 2 MB, so they stay in the cache


class Corridor(NamedTuple):
    """low < drift·t + Σ weights_j W_j(t) < high."""

    drift: float
    weights: np.ndarray
    low: float
    high: float

    def excludes(self, position: np.ndarray) -> np.ndarray:
        return (position <= self.low) | (position >= self.high)


class Driver:
    """A source of noise. Its arrays are (times, noises, paths), laid out as a `Block` says."""

    noises = 1
    sobol = RANDOM  # the points that stand in for its first numbers, and for those of the rules

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        """W before the first of these steps, which is `start`, and after each of them."""
        raise NotImplementedError

    def w_after(self, time: Fraction, samples: np.ndarray) -> np.ndarray:
        """(noises, paths), at any time from t0. Only a Brownian path has it."""
        raise NotImplementedError

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        """For this grid alone, and for any steps and samples."""
        return Block(steps=steps, w=self.w(grid, samples, steps, start))

    def sharing(self, grids: Sequence[Grid], areas: bool) -> list[list[Grid]]:
        """The grids in groups, each of which needs one feed."""
        return [[grid] for grid in grids]

    def feed(self, grids: Sequence[Grid], samples: np.ndarray, areas: bool) -> Feed:
        """For one of those groups. Asking for H does not change W."""
        (grid,) = grids
        return Feed(self, grid, samples, areas)

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time from t0 at which each path leaves, or infinity; and whether upward."""
        time = np.full(len(samples), np.inf)
        upward = np.zeros(len(samples), dtype=bool)
        feed = self.feed([grid], numbers(samples), areas=False)
        length = max(16, _SCANNED_VALUES // (max(len(samples), 32) * self.noises))
        for first_step in range(0, grid.steps, length):
            feed.open(range(grid.steps)[first_step:][:length])
            ((_, block),) = feed.blocks(slice(None))
            jobs.report()
            t = grid.times(np.array(block.steps) + 1) - float(grid.t0)
            noise = (corridor.weights[:, None] * block.w[1:]).sum(axis=1)
            position = corridor.drift * t[:, None] + noise
            outside = corridor.excludes(position)
            leaving = np.flatnonzero(outside.any(axis=0) & np.isinf(time))
            step = outside.argmax(axis=0)[leaving]
            time[leaving] = t[step]
            upward[leaving] = position[step, leaving] >= corridor.high
        return time, upward
