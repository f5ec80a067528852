"""Correlated Wiener processes, as fixed combinations of independent ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.driver import Block, Corridor, Driver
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

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        assert isinstance(self.independent, Brownian)  # a running sum would need W before mixing
        _, w, area = self.independent.block(grid, samples, steps, start, areas)
        w = mixed(self.mixing, w)
        w[0] = start
        return Block(steps, w, None if area is None else mixed(self.mixing, area))

    def walk(
        self, grids: Sequence[Grid], samples: range, width: int = 1, areas: bool = False
    ) -> Iterator[tuple[Grid, Block]]:
        for grid, (steps, w, area) in self.independent.walk(grids, samples, width, areas):
            yield (
                grid,
                Block(
                    steps, mixed(self.mixing, w), None if area is None else mixed(self.mixing, area)
                ),
            )

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: range
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = (corridor.weights[:, None] * self.mixing).sum(axis=0)
        return self.independent.first_passage(corridor._replace(weights=weights), grid, samples)
