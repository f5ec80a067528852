"""Drivers that know W only on a grid: discrete random variables, and replayed increments."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.noise.areas import Intervals, OnePath
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.layout import laid_out
from sdeint_cli.noise.normals import Samples, consecutive_normals, numbers, streams
from sdeint_cli.noise.streams import Position
from sdeint_cli.problems.grid import Grid


def _running_sum(start: np.ndarray, dW: np.ndarray) -> np.ndarray:
    w = np.empty((len(dW) + 1, *dW.shape[1:]))
    w[0] = start
    w[1:] = dW
    return np.cumsum(w, axis=0, out=w)


def _lengths(grid: Grid, steps: range) -> np.ndarray:
    is_last = np.arange(steps.start, steps.stop) == grid.steps - 1
    return np.where(is_last, float(grid.last_step), float(grid.h))


class Discrete(Driver):
    """ΔW from the Gauss–Hermite law, whose first 2·points − 1 moments are those of N(0, h)."""

    def __init__(self, seed: int, noises: int, points: int) -> None:
        self.seed = seed
        self.noises = noises
        self.values, weights = hermegauss(points)
        cumulative = np.cumsum(weights / weights.sum())[:-1]
        # A normal between two of these stands for one of the values.
        self.thresholds = np.array([NormalDist().inv_cdf(p) for p in cumulative])

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        dW = self._draw(grid, streams(samples, self.noises), steps)
        return laid_out(_running_sum(start, dW))

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        area = None
        if areas:
            keys = streams(samples, self.noises, areas=True)
            area = laid_out(self._draw(grid, keys, steps) / 12**0.5)
        return Block(steps=steps, w=self.w(grid, samples, steps, start), area=area)

    def _draw(self, grid: Grid, keys: np.ndarray, steps: range) -> np.ndarray:
        first = Position.of_discrete_increment(steps.start)
        z = consecutive_normals(self.seed, keys, range(first, first + len(steps)))
        deviations = np.sqrt(_lengths(grid, steps))
        return deviations[:, None, None] * self.values[self.thresholds.searchsorted(z)]


class Replay(OnePath):
    """Given increments dW (samples, steps, noises), and perhaps H, on a grid that refines all.

    A tick is one step of that grid.
    """

    def __init__(self, dW: np.ndarray, area: np.ndarray | None, grid: Grid) -> None:
        self.noises = dW.shape[2]
        self._dW = dW
        self._area = area
        self._grid = grid

    def finest(self, grids: Sequence[Grid]) -> Grid:
        return self._grid

    def _ticks_per_step(self, grid: Grid) -> int:
        return round(grid.h / self._grid.h)

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        ticks = np.arange(steps.start + 1, steps.stop + 1) * self._ticks_per_step(grid)
        return np.minimum(ticks, self._grid.steps)

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        size = self._ticks_per_step(grid)
        dW = self._dW[numbers(samples), steps.start * size : steps.stop * size]
        w = _running_sum(start, dW.transpose(1, 2, 0))  # the same for every h
        ticks = np.minimum(np.arange(len(steps) + 1) * size, len(w) - 1)
        return laid_out(w[ticks])

    def area(self, grid: Grid, samples: Samples, steps: range) -> np.ndarray:
        assert self._area is not None and grid == self._grid
        area = self._area[numbers(samples), steps.start : steps.stop]
        return laid_out(area.transpose(1, 2, 0))

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> Intervals:
        steps = range(ticks[0], ticks[-1])
        return Intervals(
            w=self.w(self._grid, samples, steps, start),
            area=self.area(self._grid, samples, steps),
            lengths=_lengths(self._grid, steps),
        )
