"""Euler–Maruyama, y1 = y + a h + b ΔW: what `euler` means for an equation in Itô's form."""

from fractions import Fraction

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method


class EulerMaruyama(Method):
    is_explicit = True

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return dmu * ode.f(y) + ode.h * ode.evaluate(ode.problem.ito_term, y)

    def expected_order(self, sigma: Fraction, weak: bool = False) -> float:
        return 1 if weak or self.order > 1 else 0.5


euler_maruyama = EulerMaruyama("euler", 1, frozenset())
