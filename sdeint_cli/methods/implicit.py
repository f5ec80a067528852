"""Implicit Runge–Kutta methods on Gauss-type nodes."""

from dataclasses import replace

import numpy as np

from sdeint_cli.methods.base import Property
from sdeint_cli.methods.quadrature import Nodes, exact, lagrange, lagrange_integrals, nodes, weights
from sdeint_cli.methods.runge_kutta import RungeKutta


def _collocation(name: str, order: int, c: Nodes, *properties: Property) -> RungeKutta:
    A = lagrange_integrals(c, c)
    return RungeKutta(name, order, frozenset(properties), exact(A), exact(weights(c)))


def gauss(s: int) -> RungeKutta:
    return _collocation(f"gauss{s}", 2 * s, nodes(s), "symmetric", "symplectic", "quadratic")


def radau_iia(s: int) -> RungeKutta:
    return _collocation(f"radau_iia{s}", 2 * s - 1, nodes(s, right=True))


def lobatto_iiia(s: int) -> RungeKutta:
    return _collocation(f"lobatto_iiia{s}", 2 * s - 2, nodes(s, True, True), "symmetric")


def lobatto_iiic(s: int) -> RungeKutta:
    """a_i1 = b_1, and the other entries integrate polynomials of degree s − 2 exactly."""
    c = nodes(s, True, True)
    b = weights(c)
    others = lagrange_integrals(c[1:], c) - lagrange(c[1:], [0]) * b[0]
    A = np.column_stack([[b[0]] * s, others])
    return RungeKutta(f"lobatto_iiic{s}", 2 * s - 2, frozenset(), exact(A), exact(b))


midpoint = replace(gauss(1), name="midpoint")
