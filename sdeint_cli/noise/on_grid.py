"""Drivers that know W only on a grid: discrete random variables, and replayed increments."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.areas import OnePath
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.normals import Samples, normals, numbers, streams
from sdeint_cli.noise.streams import Position
from sdeint_cli.problems.grid import Grid


def _running_sum(start: np.ndarray, dW: np.ndarray) -> np.ndarray:
    w = padded(np.vstack([dW[:1], dW]))
    w[0] = padded(start)
    return np.cumsum(w, axis=0, out=w)


class Discrete(Driver):
    """ΔW from the Gauss–Hermite law, whose first 2·points − 1 moments are those of N(0, h)."""

    def __init__(self, seed: int, noises: int, points: int) -> None:
        self.seed, self.noises, (self.values, weights) = seed, noises, hermegauss(points)
        cumulative = np.cumsum(weights / weights.sum())[:-1]
        self.thresholds = np.array([NormalDist().inv_cdf(p) for p in cumulative])

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        return _running_sum(start, self._draw(grid, streams(samples, self.noises), steps))

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        keys, w = streams(samples, self.noises, areas=True), self.w(grid, samples, steps, start)
        return Block(steps, w, padded(self._draw(grid, keys, steps) / 12**0.5) if areas else None)

    def _draw(self, grid: Grid, keys: np.ndarray, steps: range) -> np.ndarray:
        n = np.arange(steps.start, steps.stop)[:, None, None]
        z = normals(self.seed, keys, Position.of_discrete_increment(n))
        lengths = np.where(n == grid.steps - 1, float(grid.last_step), float(grid.h))
        return np.sqrt(lengths) * self.values[self.thresholds.searchsorted(z)]


class Replay(OnePath):
    """Given increments dW (samples, steps, noises), and perhaps H, on a grid that refines all."""

    def __init__(self, dW: np.ndarray, area: np.ndarray | None, grid: Grid) -> None:
        self.dW, self.area, self.grid, self.h, self.noises = dW, area, grid, grid.h, dW.shape[2]

    def finest(self, grids: Sequence[Grid]) -> Grid:
        return self.grid

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        return np.minimum(
            np.arange(steps.start + 1, steps.stop + 1) * round(grid.h / self.h), self.grid.steps
        )

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.area is not None
        steps = range(ticks[0], ticks[-1])
        area = self.area[numbers(samples), steps.start : steps.stop].transpose(1, 2, 0)
        lengths = np.where(ticks[1:] == self.grid.steps, float(self.grid.last_step), float(self.h))
        return self.w(self.grid, samples, steps, start), padded(area.astype(float)), lengths

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        ratio = round(grid.h / self.h)
        fine = self.dW[numbers(samples), steps.start * ratio : steps.stop * ratio]
        w = _running_sum(start, fine.transpose(1, 2, 0).astype(float))  # the same for every h
        return w[np.minimum(np.arange(len(steps) + 1) * ratio, len(w) - 1)]
