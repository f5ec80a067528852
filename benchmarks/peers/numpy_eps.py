"""EPs on the rigid body as one would write it in NumPy, vectorised over paths.

H is quadratic, so the method is Gauss collocation. Tolerance and compensated summation are those
of our kernel; starting values come from an Euler step.
"""

from functools import partial

import numpy as np
from numpy.polynomial import legendre

from benchmarks.peers import Forms
from benchmarks.problems import rigid_body

X0 = np.array([0.8, 0.6, 0.0])
TOLERANCE = 2.0**-52


def tableau(s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, w = legendre.leggauss(s)
    c, k = (x + 1) / 2, np.arange(s)
    return (c[:, None] ** (k + 1) / (k + 1)) @ np.linalg.inv(c[:, None] ** k), w / 2, c


def solve(s: int, dmu: np.ndarray) -> np.ndarray:
    """The state and its compensation (2, 3, paths) after the steps dmu (steps, paths)."""
    A, b, c = tableau(s)
    y = np.repeat(X0[:, None], dmu.shape[1], axis=1)
    lost = np.zeros_like(y)
    for h in dmu:
        f0 = np.array(rigid_body(y))
        F = f0[:, None] + c[:, None] * (rigid_body(y + h * f0) - f0)[:, None]
        for _ in range(100):
            previous, F = F, np.array(rigid_body(y[:, None] + h * (A @ F)))
            if abs(h * (F - previous)).max() <= TOLERANCE:
                break
        increment = h * (b @ F) + lost
        y, before = y + increment, y
        lost = (before - y) + increment
    return np.array([y, lost])


def eps3(dmu: np.ndarray) -> Forms:
    def ends(batch: np.ndarray) -> np.ndarray:
        return solve(3, batch)[0]

    return {f"NumPy, {n} paths": partial(ends, dmu[:, :n].copy()) for n in (512, 2048, 8192)}
