"""Explicit Runge–Kutta tableaux."""

from fractions import Fraction

import numpy as np

from sdeint_cli.methods.runge_kutta import RungeKutta


def _explicit(name: str, order: int, *rows: str) -> RungeKutta:
    """From the rows of A below the diagonal, followed by b."""
    s = len(rows)
    tableau = np.zeros((s + 1, s), dtype=object)
    for i, row in enumerate(rows, start=1):
        tableau[i, :i] = [Fraction(entry) for entry in row.split()]
    return RungeKutta(name, order, frozenset(), tableau[:s], tableau[s])


rk4 = _explicit("rk4", 4, "1/2", "0 1/2", "0 0 1", "1/6 1/3 1/3 1/6")
