"""Implicit Runge–Kutta methods on Gauss-type nodes."""

from sdeint_cli.methods.base import Property
from sdeint_cli.methods.quadrature import Nodes, exact, lagrange_integrals, nodes, weights
from sdeint_cli.methods.runge_kutta import RungeKutta


def _collocation(name: str, order: int, c: Nodes, *properties: Property) -> RungeKutta:
    A = lagrange_integrals(c, c)
    return RungeKutta(name, order, frozenset(properties), exact(A), exact(weights(c)))


def gauss(s: int) -> RungeKutta:
    return _collocation(f"gauss{s}", 2 * s, nodes(s), "symmetric", "symplectic", "quadratic")
