"""Kepler's exact flow in heyoka."""

import heyoka
import numpy as np

from benchmarks import problems
from benchmarks.peers import Form


def orbit(x0: np.ndarray, mu: np.ndarray) -> Form:
    """Our own idea in heyoka: one solve each way, read at every μ."""
    x = heyoka.make_vars("q1", "q2", "p1", "p2")
    solver = heyoka.taylor_adaptive(list(zip(x, problems.kepler(heyoka, x), strict=True)), x0)

    def work() -> np.ndarray:
        states = np.empty((*mu.shape, len(x0)))
        for side, end in ((mu < 0, min(mu.min(), -0.01)), (mu >= 0, mu.max())):
            solver.time = 0.0
            solver.state[:] = x0
            states[side] = solver.propagate_until(end, c_output=True)[4](mu[side])
        return states

    return work
