"""Drivers that know W only on a grid: discrete random variables, and replayed increments."""

from fractions import Fraction
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.engine.batch import blocks
from sdeint_cli.engine.normals import normals
from sdeint_cli.jit.compiler import padded
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem

_STREAM = 1 << 62  # beyond the nodes of the Brownian tree


class _OnGrid:
    def block(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def first_passage(
        self, problem: Problem, grid: Grid, samples: range, low: float, high: float
    ) -> tuple[np.ndarray, np.ndarray]:
        time, upward = np.full(len(samples), np.inf), np.zeros(len(samples), dtype=bool)
        paths = np.arange(len(samples))
        for steps, w in blocks(self, grid, samples):
            t = grid.times(np.array(steps) + 1) - float(grid.t0)
            mu = float(problem.lam) * t[:, None] + float(problem.sigma) * w[1:, : len(samples)]
            out = (mu <= low) | (mu >= high)
            first, new = out.argmax(axis=0), out.any(axis=0) & np.isinf(time)
            time[new], upward[new] = t[first][new], (mu[first, paths] >= high)[new]
        return time, upward


def _running_sum(start: np.ndarray, dW: np.ndarray) -> np.ndarray:
    w = padded(np.vstack([dW[:1], dW]))
    w[0] = start
    return np.cumsum(w, axis=0, out=w)


class Discrete(_OnGrid):
    """ΔW from the Gauss–Hermite law, whose first 2·points − 1 moments are those of N(0, h)."""

    def __init__(self, seed: int, points: int) -> None:
        self.seed, (self.values, weights) = seed, hermegauss(points)
        cumulative = np.cumsum(weights / weights.sum())[:-1]
        self.thresholds = np.array([NormalDist().inv_cdf(p) for p in cumulative])

    def block(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        n = np.arange(steps.start, steps.stop)[:, None]
        z = normals(self.seed, np.arange(samples.start, samples.stop), _STREAM + n)
        lengths = np.where(n == grid.steps - 1, float(grid.last_step), float(grid.h))
        return _running_sum(start, np.sqrt(lengths) * self.values[self.thresholds.searchsorted(z)])


class Replay(_OnGrid):
    """Given increments dW (samples, steps) of the step size h, which divides all others."""

    def __init__(self, dW: np.ndarray, h: Fraction) -> None:
        self.dW, self.h = dW, h

    def block(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        ratio = round(grid.h / self.h)
        fine = self.dW[samples.start : samples.stop, steps.start * ratio : steps.stop * ratio]
        w = _running_sum(start, fine.T.astype(float))  # the same sums for every step size
        return w[np.minimum(np.arange(len(steps) + 1) * ratio, len(w) - 1)]
