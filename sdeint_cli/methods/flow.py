"""The exact flow as a method. On its own it is read from the one dense solution of the ODE."""

from collections.abc import Iterator
from fractions import Fraction

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method
from sdeint_cli.problems.problem import Problem


class ExactFlow(Method):
    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return ode.flow(ode.problem.f, y, dmu)

    def expected_order(self, sigma: Fraction, weak: bool = False) -> None:
        return None

    def cautions(self, problem: Problem) -> Iterator[str]:
        yield from ()


flow = ExactFlow("flow", 0, frozenset({"symmetric", "symplectic", "energy", "quadratic"}))
