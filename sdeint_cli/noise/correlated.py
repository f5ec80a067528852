"""Correlated Wiener processes, as fixed combinations of independent ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.noise.driver import Block, Corridor, Driver
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid


class Correlated(Driver):
    def __init__(self, independent: Driver, mixing: np.ndarray) -> None:
        self.independent, self.mixing, self.noises = independent, mixing, independent.noises

    def _mixed(self, x: np.ndarray) -> np.ndarray:
        """Term by term: the last bits of a matrix product would depend on the CPU."""
        result = np.zeros_like(x)
        for j, k in zip(*self.mixing.nonzero(), strict=True):
            result[:, j] += self.mixing[j, k] * x[:, k]
        return result

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        _, w, area = self.independent.block(grid, samples, steps, start, areas)
        w = self._mixed(w)
        w[0] = start
        return Block(steps, w, None if area is None else self._mixed(area))

    def walk(
        self, grids: Sequence[Grid], samples: range, width: int = 1, areas: bool = False
    ) -> Iterator[tuple[Grid, Block]]:
        for grid, (steps, w, area) in self.independent.walk(grids, samples, width, areas):
            yield grid, Block(steps, self._mixed(w), None if area is None else self._mixed(area))

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: range
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = (corridor.weights[:, None] * self.mixing).sum(axis=0)
        return self.independent.first_passage(corridor._replace(weights=weights), grid, samples)
