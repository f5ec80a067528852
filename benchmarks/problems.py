"""The benchmark's problems, for us and as array code. A state is a sequence of components."""

from typing import Any

import numpy as np

_1, _2, _3 = 1 / 0.345, 1 / 0.653, 1.0


def chain(masses: int, softness: int = 4) -> dict[str, Any]:
    """Fermi–Pasta–Ulam oscillators with fixed ends."""
    q, p = ([f"{letter}{i}" for i in range(masses)] for letter in "qp")
    springs = [f"({b} - {a})" for a, b in zip(["0", *q], [*q, "0"], strict=True)]
    terms = [f"{x}^2/2" for x in p + springs] + [f"{x}^4/{softness}" for x in springs]
    x0 = (np.sin(np.arange(2 * masses)) / 4).tolist()
    return {"variables": q + p, "hamiltonian": " + ".join(terms), "x0": x0, "sigma": 0.5}


def rigid_body(xp: Any, y: Any) -> Any:
    return (_3 - _2) * y[1] * y[2], (_1 - _3) * y[0] * y[2], (_2 - _1) * y[0] * y[1]


def pendulum(xp: Any, y: Any) -> Any:
    return y[1], -xp.sin(y[0])


def lotka_volterra(xp: Any, y: Any) -> Any:
    a, b = y[1] + 1, y[2] - 1  # B∇H multiplied out, which spares the peers the divisions
    return y[0] * (b - a / 2), y[1] * (y[0] - 2 * b), y[2] * (a - y[0])


def kepler(xp: Any, y: Any) -> Any:
    r2 = y[0] * y[0] + y[1] * y[1]
    pull = -1 / (r2 * xp.sqrt(r2))
    return y[2], y[3], pull * y[0], pull * y[1]


def chain_field(xp: Any, y: Any) -> Any:
    q, p = xp.split(y, 2)
    wall = xp.zeros_like(q[:1])
    stretch = xp.diff(xp.concatenate([wall, q, wall]), axis=0)
    return xp.concatenate([p, xp.diff(stretch + stretch**3, axis=0)])
