"""The Allen–Cahn ring and grid in numba. Its words are `ring` or `grid`, and a form.

It prints the seconds of its steps and the mean of u² at their end. A row has a ghost site at each
end, so the inner loops need no wrapping. Blocks of normals are one row long, and stay in the cache.
"""

import sys
import time
from typing import Any

import numba
import numpy as np
from numpy.random import Generator

from benchmarks.lattice_problems import GRID_SIDE, PEER_RING_PATHS, PEER_STEPS, RING_SITES, SIGMA, H
from benchmarks.peers.numba_loops import compiled, fill_from_numpy

_KICK = SIGMA * H**0.5


@compiled
def _no_fill(random: Generator, block: np.ndarray) -> None:
    pass


@compiled
def _from_block(random: Generator, block: np.ndarray, site: int) -> float:
    return block[site]


@numba.njit(inline="always")
def _drawn(random: Generator, block: np.ndarray, site: int) -> float:
    return random.standard_normal()


def _loops(fill: Any, normal: Any) -> dict[str, Any]:
    @compiled
    def ring(random: Generator, steps: int) -> float:
        n = RING_SITES
        z = np.empty(n)
        total = 0.0
        for _ in range(PEER_RING_PATHS):
            u = np.zeros(n + 2)
            new = np.zeros(n + 2)
            for _ in range(steps):
                fill(random, z)
                for i in range(n):
                    x = u[i + 1]
                    drift = u[i] + u[i + 2] - x - x * x * x
                    new[i + 1] = x + H * drift + _KICK * normal(random, z, i)
                new[0] = new[n]
                new[n + 1] = new[1]
                u, new = new, u
            for i in range(n):
                total += u[i + 1] ** 2
        return total / (n * PEER_RING_PATHS)

    @compiled
    def grid(random: Generator, steps: int) -> float:
        n = GRID_SIDE
        z = np.empty(n)
        u = np.zeros((n, n + 2))
        new = np.zeros((n, n + 2))
        for _ in range(steps):
            for i in range(n):
                above = u[(i - 1) % n]
                row = u[i]
                below = u[(i + 1) % n]
                out = new[i]
                fill(random, z)
                for j in range(n):
                    x = row[j + 1]
                    neighbours = above[j + 1] + below[j + 1] + row[j] + row[j + 2]
                    drift = neighbours - 3 * x - x * x * x
                    out[j + 1] = x + H * drift + _KICK * normal(random, z, j)
                out[0] = out[n]
                out[n + 1] = out[1]
            u, new = new, u
        total = 0.0
        for i in range(n):
            for j in range(n):
                total += u[i, j + 1] ** 2
        return total / n**2

    return {"ring": ring, "grid": grid}


_FORMS = {
    "draw by draw": (_no_fill, _drawn),
    "in blocks": (fill_from_numpy, _from_block),
}


def main(lattice: str, form: str) -> None:
    loop = _loops(*_FORMS[form])[lattice]
    random = Generator(np.random.SFC64(1))
    loop(random, 2)
    start = time.perf_counter()
    mean_square = loop(random, PEER_STEPS)
    print(time.perf_counter() - start, mean_square)


if __name__ == "__main__":
    main(*sys.argv[1:])
