"""The Allen–Cahn grid in py-pde. It prints the seconds of its steps and the mean of u² at the end.

Its own `AllenCahnPDE` takes no noise, so this is a class with a compiled rate.
"""

import time
from collections.abc import Callable
from typing import Any

import pde

from benchmarks.lattice_problems import GRID_SIDE, PEER_STEPS, SIGMA, H


class AllenCahn(pde.SDEBase):
    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        return state.laplace("periodic") + state - state**3

    def make_evolution_rate(self, state: pde.ScalarField, backend: Any) -> Callable:
        laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)

        def rate(u: Any, t: float = 0) -> Any:
            return laplace(u) + u - u * u * u

        return rate


def main() -> None:
    pde.config["backend.numba.multithreading"] = "never"
    grid = pde.UnitGrid([GRID_SIDE, GRID_SIDE], periodic=True)
    equation = AllenCahn(noise=SIGMA**2)  # a variance
    u = pde.ScalarField(grid, 0.0)
    # One stepper for both calls, so that only the first compiles.
    advance = pde.EulerSolver(equation, backend="numba").make_stepper(u, H)
    advance(u.copy(), 0.0, 2 * H)
    start = time.perf_counter()
    advance(u, 0.0, PEER_STEPS * H)
    print(time.perf_counter() - start, (u.data**2).mean())


if __name__ == "__main__":
    main()
