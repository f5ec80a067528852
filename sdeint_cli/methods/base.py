"""What a method is, and what it may ask of the ODE."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, Protocol

import numpy as np

from sdeint_cli.algebra.calculus import derivative_along
from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import Scalar, Vector, power
from sdeint_cli.problems.problem import Field, ODEProblem

Property = Literal["symmetric", "symplectic", "energy", "quadratic"]


class ODE(Protocol):
    """y' = f(y) in some kind of number. A point is an array of shape (d,)."""

    problem: ODEProblem

    def f(self, y: Vector) -> Vector: ...

    def grad_H(self, y: Vector) -> Vector: ...

    def B_times(self, y: Vector, g: Vector) -> Vector: ...

    def evaluate(self, formulas: Iterable[Formula], y: Vector) -> Vector: ...

    def count(self, evaluations: Scalar) -> None:
        """Note work that did not go through `f` or `grad_H`."""

    def visit(self, y: Vector) -> None:
        """Note a point at which f is taken in another way than by `f` or `grad_H`."""

    def solve(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        y: Vector,
        dmu: Scalar,
        rows: slice | None = slice(None),
    ) -> Vector:
        """The solution of F = g(F) that continues from Δμ = 0.

        Δμ times a row of F is a displacement of y; F is found to the round-off of that sum.
        A row of F is made of the components `rows` of f, if of any.
        """

    def taylor(self, y: Vector, p: int) -> list[Vector]:
        """y_0, ..., y_p with φ_μ(y) ≈ Σ y_k μ^k."""

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        """As `taylor`, but it may stop after y_1."""

    def flow(self, field: Field, y: Vector, dmu: Scalar) -> Vector:
        """The increment of the exact flow of another field, to round-off."""

    def chain(self, method: "Method", y: Vector, dmu: Scalar, gammas: Sequence[Fraction]) -> Vector:
        """The increment of steps of γ_1 Δμ, γ_2 Δμ, ... in turn."""

    def by_quadrature(self, step: Callable[[int], Vector], y: Vector, keeps_H: bool) -> Vector:
        """The increment `step(extra)`, with enough extra quadrature points to keep H if asked."""


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    order: int  # for ODEs
    properties: frozenset[Property]
    remarks: tuple[str, ...] = field(default=(), kw_only=True)  # warnings on how it was typed

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        """y1 − y for one step of Δμ. The caller adds it, with compensated summation."""
        raise NotImplementedError

    @property
    def is_b_series(self) -> bool:
        """Whether the step is made from f and its derivatives alone."""
        return False

    @property
    def is_explicit(self) -> bool:
        return False

    def misfit(self, problem: ODEProblem) -> str | None:
        """Why the method cannot solve this problem, and which method can."""
        return None

    def cautions(self) -> Iterator[str]:
        """Warnings for a run, each to follow the method's label."""
        yield from self.remarks

    def second_order_error(self, problem: ODEProblem) -> Field:
        """The direction in which a method of order 1 errs at order Δμ²."""
        return derivative_along(problem.f, problem.f)


class BSeriesMethod(Method):
    @property
    def is_b_series(self) -> bool:
        return True


def predict(ode: ODE, y: Vector, dmu: Scalar, c: Vector) -> Vector:
    """Starting values for stages at the nodes c: the slope of the flow's Taylor polynomial."""
    series = ode.leading_terms(y, min(len(c) + 1, 8))[1:]
    terms = [y_k * (k * power(dmu, k - 1)) for k, y_k in enumerate(series, start=1)]
    return np.array([sum(c_i**k * term for k, term in enumerate(terms)) for c_i in c])
