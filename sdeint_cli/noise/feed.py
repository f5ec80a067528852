"""The noise of a walk, handed out a window of steps and a tile of paths at a time."""

import copy
from collections.abc import Iterator
from typing import Protocol, Self

import numpy as np

from sdeint_cli.noise.block import Block
from sdeint_cli.problems.grid import Grid


class Source(Protocol):
    """What a feed needs of a driver."""

    noises: int

    def block(
        self, grid: Grid, samples: np.ndarray, steps: range, start: np.ndarray, areas: bool
    ) -> Block: ...


class Feed:
    """Noise for some samples on one grid.

    `open` the windows in the order of time, and take the `blocks` of each tile once in each. What
    a path needs from the window before, such as its last W, is kept in `_carry`.
    """

    def __init__(self, driver: Source, grid: Grid, samples: np.ndarray, areas: bool) -> None:
        self.grid = grid  # whose steps the windows count
        self._driver = driver
        self._samples = samples
        self._areas = areas
        self._window = range(0)
        self._carry = np.zeros((1, driver.noises, len(samples)))

    def open(self, window: range) -> dict[Grid, range]:
        """Go on to the next window. Returns the steps of each grid that end within it."""
        self._window = window
        return {self.grid: window}

    def blocks(self, tile: slice) -> Iterator[tuple[Grid, Block]]:
        """For these of the samples, the noise of each grid that has steps in the window."""
        samples = self._samples[tile]
        last_w = self._carry[0, :, tile]
        block = self._driver.block(self.grid, samples, self._window, last_w, self._areas)
        last_w[:] = block.w[-1]
        yield self.grid, block

    def of_paths(self, columns: np.ndarray) -> Self:
        """A feed for these of the samples."""
        other = copy.copy(self)
        other._samples = self._samples[columns]
        other._carry = self._carry[..., columns]
        return other
