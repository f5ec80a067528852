"""What a source of noise offers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid

_BLOCK_VALUES = 1 << 18  # of noise or recorded states: 2 MB, so they stay in the cache


class Block(NamedTuple):
    """The noise of consecutive steps. The last axis is the padded one of the paths."""

    steps: range
    w: np.ndarray  # (steps + 1, noises, paths): W before the first step and after each
    area: np.ndarray | None = None  # (steps, noises, paths): H of each step, if it was asked for

    def increments(self, paths: np.ndarray) -> np.ndarray:
        """(steps, rows, paths): ΔW of each noise, then H of each if there is any."""
        dW = np.diff(self.w.take(paths, -1), axis=0)
        return dW if self.area is None else np.concatenate([dW, self.area[..., paths]], axis=1)

    def of_paths(self, paths: np.ndarray) -> "Block":
        area = None if self.area is None else padded(self.area[..., paths])
        return Block(self.steps, padded(self.w[..., paths]), area)

    def of_step(self, k: int) -> "Block":
        area = None if self.area is None else self.area[k : k + 1]
        return Block(self.steps[k : k + 1], self.w[k : k + 2], area)

    @classmethod
    def of_one_step(cls, increments: np.ndarray, noises: int) -> "Block":
        """From the rows that `increments` gives for one step."""
        dW, area = np.split(padded(increments), [noises])
        return cls(range(1), np.array([0 * dW, dW]), area[None] if len(area) else None)


class Corridor(NamedTuple):
    """low < drift·t + Σ weights_j W_j(t) < high."""

    drift: float
    weights: np.ndarray
    low: float
    high: float


class Driver:
    noises = 1

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        """W before the first of these steps, which is `start`, and after each of them."""
        raise NotImplementedError

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        """As `walk` gives it for this grid alone, but for any steps and samples."""
        return Block(steps, self.w(grid, samples, steps, start))

    def block_length(self, paths: int, width: int) -> int:
        """For steps that hold `width` values for each path."""
        fitting = _BLOCK_VALUES // (max(paths, 32) * max(width, self.noises))
        # Each block walks down the tree of W anew, so 16 steps are worth leaving the cache.
        return max(fitting, 16 if fitting >= 4 else 8)

    def cut(self, grid: Grid, samples: range, width: int) -> Iterator[range]:
        length = self.block_length(len(samples), width)
        for first in range(0, grid.steps, length):
            yield range(first, min(first + length, grid.steps))

    def walk(
        self, grids: Sequence[Grid], samples: range, width: int = 1, areas: bool = False
    ) -> Iterator[tuple[Grid, Block]]:
        """All the noise of each grid, in the order of time. Asking for H does not change W."""
        for grid in grids:
            last = np.zeros(1)
            for steps in self.cut(grid, samples, width):
                block = self.block(grid, samples, steps, last, areas)
                last = block.w[-1]
                yield grid, block
                jobs.report(len(steps))

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time from t0 at which each path leaves, or infinity; and whether upward."""
        time, upward = np.full(len(samples), np.inf), np.zeros(len(samples), dtype=bool)
        paths = np.arange(len(samples))
        for _, block in self.walk([grid], samples):
            t = grid.times(np.array(block.steps) + 1) - float(grid.t0)
            noise = (corridor.weights[:, None] * block.w[1:, :, : len(samples)]).sum(axis=1)
            mu = corridor.drift * t[:, None] + noise
            out = (mu <= corridor.low) | (mu >= corridor.high)
            first, new = out.argmax(axis=0), out.any(axis=0) & np.isinf(time)
            time[new], upward[new] = t[first][new], (mu[first, paths] >= corridor.high)[new]
        return time, upward
