"""Drivers that know W only on a grid: discrete random variables, and replayed increments."""

from fractions import Fraction
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.normals import normals, streams
from sdeint_cli.problems.grid import Grid

_BEYOND_THE_TREE = 1 << 62


def _running_sum(start: np.ndarray, dW: np.ndarray) -> np.ndarray:
    w = padded(np.vstack([dW[:1], dW]))
    w[0] = start
    return np.cumsum(w, axis=0, out=w)


class Discrete(Driver):
    """ΔW from the Gauss–Hermite law, whose first 2·points − 1 moments are those of N(0, h)."""

    def __init__(self, seed: int, noises: int, points: int) -> None:
        self.seed, self.noises, (self.values, weights) = seed, noises, hermegauss(points)
        cumulative = np.cumsum(weights / weights.sum())[:-1]
        self.thresholds = np.array([NormalDist().inv_cdf(p) for p in cumulative])

    def w(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        return _running_sum(start, self._draw(grid, streams(samples, self.noises), steps))

    def _draw(self, grid: Grid, keys: np.ndarray, steps: range) -> np.ndarray:
        n = np.arange(steps.start, steps.stop)[:, None, None]
        z = normals(self.seed, keys, _BEYOND_THE_TREE + n)
        lengths = np.where(n == grid.steps - 1, float(grid.last_step), float(grid.h))
        return np.sqrt(lengths) * self.values[self.thresholds.searchsorted(z)]


class Replay(Driver):
    """Given increments dW (samples, steps, noises) of the step size h, which divides all others."""

    def __init__(self, dW: np.ndarray, h: Fraction) -> None:
        self.dW, self.h, self.noises = dW, h, dW.shape[2]

    def w(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        ratio = round(grid.h / self.h)
        fine = self.dW[samples.start : samples.stop, steps.start * ratio : steps.stop * ratio]
        w = _running_sum(start, fine.transpose(1, 2, 0).astype(float))  # the same for every h
        return w[np.minimum(np.arange(len(steps) + 1) * ratio, len(w) - 1)]
