"""Taylor methods: y1 = Σ_{k ≤ p} y_k Δμ^k, with the Taylor coefficients y_k of the flow."""

from sdeint_cli.algebra.numbers import Scalar, Vector, horner
from sdeint_cli.methods.base import ODE, BSeriesMethod


class Taylor(BSeriesMethod):
    is_explicit = True

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return dmu * horner(ode.taylor(y, self.order)[1:], dmu)


def taylor(p: int) -> Taylor:
    return Taylor(f"taylor{p}", p, frozenset())
