"""Correlated Wiener processes, as fixed combinations of independent ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Corridor, Driver
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid


def mixed(mixing: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Term by term: the last bits of a matrix product would depend on the CPU."""
    result = np.zeros_like(x)
    for j, k in zip(*mixing.nonzero(), strict=True):
        result[:, j] += mixing[j, k] * x[:, k]
    return result


class Correlated(Driver):
    def __init__(self, independent: Driver, mixing: np.ndarray) -> None:
        self.independent, self.mixing, self.noises = independent, mixing, independent.noises

    def sharing(self, grids: Sequence[Grid], areas: bool) -> list[list[Grid]]:
        return self.independent.sharing(grids, areas)

    def feed(self, grids: Sequence[Grid], samples: np.ndarray, areas: bool) -> Feed:
        return _MixedFeed(self.independent.feed(grids, samples, areas), self.mixing)

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = (corridor.weights[:, None] * self.mixing).sum(axis=0)
        return self.independent.first_passage(corridor._replace(weights=weights), grid, samples)


class _MixedFeed(Feed):
    def __init__(self, independent: Feed, mixing: np.ndarray) -> None:
        self.grid = independent.grid
        self._independent = independent
        self._mixing = mixing

    def open(self, window: range) -> dict[Grid, range]:
        return self._independent.open(window)

    def blocks(self, tile: slice) -> Iterator[tuple[Grid, Block]]:
        for grid, block in self._independent.blocks(tile):
            area = None if block.area is None else mixed(self._mixing, block.area)
            yield grid, Block(steps=block.steps, w=mixed(self._mixing, block.w), area=area)

    def of_paths(self, columns: np.ndarray, again: bool = False) -> "_MixedFeed":
        return _MixedFeed(self._independent.of_paths(columns, again), self._mixing)
