"""q-derivative Runge–Kutta methods, in terms of the Taylor coefficients y_k = y^(k)/k!."""

import math
from fractions import Fraction

from sdeint_cli.algebra.numbers import Scalar, Vector, horner
from sdeint_cli.methods.base import ODE, BSeriesMethod


class TwoDerivative(BSeriesMethod):
    """Two explicit stages of order 4 (Chan and Tsai, 2010)."""

    is_explicit = True

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        _, y_1, y_2 = ode.taylor(y, 2)
        _, _, u_2 = ode.taylor(y + dmu * (y_1 / 2 + dmu * y_2 / 4), 2)
        return dmu * (y_1 + dmu * (y_2 + 2 * u_2) / 3)


class HermiteObreshkov(BSeriesMethod):
    """Σ_{k ≤ q} c_k (−Δμ)^k y_k(y1) = Σ_{k ≤ q} c_k Δμ^k y_k(y), with c_k = C(q, k)/C(2q, k)."""

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        q = self.order // 2
        c = [Fraction(math.comb(q, k), math.comb(2 * q, k)) for k in range(1, q + 1)]

        def side(series: list[Vector], h: Scalar) -> Vector:
            return horner([c_k * y_k for c_k, y_k in zip(c, series[1:], strict=True)], h)

        start = ode.taylor(y, q)
        known = side(start, dmu)

        def slope(F: Vector) -> Vector:
            return known + side(ode.taylor(y + dmu * F, q), -dmu)

        return dmu * ode.solve(slope, horner(start[1:], dmu), y, dmu)


def hermite(q: int) -> HermiteObreshkov:
    return HermiteObreshkov(f"hermite{q}", 2 * q, frozenset({"symmetric"}))


tdrk4 = TwoDerivative("tdrk4", 4, frozenset())
