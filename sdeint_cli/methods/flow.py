"""The exact flow as a method. On its own it is read from the one dense solution of the ODE."""

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method


class ExactFlow(Method):
    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return ode.flow(ode.problem.f, y, dmu)


flow = ExactFlow("flow", 0, frozenset({"symmetric", "symplectic", "energy", "quadratic"}))
