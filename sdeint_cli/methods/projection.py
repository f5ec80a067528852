"""Projection onto the level set g(y) = g(x0) (Hairer, Lubich and Wanner, IV.4 and V.4).

With G = g', the standard projection is y1 = Φ(y) + G(Φ(y))ᵀν. The symmetric one is
y1 = Φ(y + G(y)ᵀν) + G(y1)ᵀν. In both, ν is such that y1 is on the level set.
Gᵀν is the shortest way there, which needs comparable units: see `_units`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import gradient, rounding_scales
from sdeint_cli.algebra.formula import Formula, lift
from sdeint_cli.algebra.numbers import Scalar, Vector, apply, vector
from sdeint_cli.errors import InputError
from sdeint_cli.methods.base import ODE, Method, Property
from sdeint_cli.problems.problem import Field, ODEProblem
from sdeint_cli.problems.scales import is_full_rank, scales


def _units(problem: ODEProblem) -> Vector:
    """Ones, as in the textbook, unless the variables' scales are worlds apart (metres and m/s)."""
    units = scales(problem)
    sizes = np.maximum(units, [abs(float(x)) for x in problem.x0])  # a second opinion
    is_even = any(x.max() <= 2**8 * x.min() for x in (units, sizes))
    return vector(1 if is_even else Fraction(x / units.max()) for x in units)


def _solve_normal(G: Vector, r: Vector) -> Vector:
    """ν with G Gᵀ ν = r. The matrix is positive definite, so no pivoting is needed."""
    M = np.column_stack([G @ G.T, r])
    for k in range(len(M)):
        M[k] = M[k] * apply("div", 1, M[k, k])
        for i in range(len(M)):
            if i != k:
                M[i] = M[i] - M[i, k] * M[k]
    return M[:, -1]


@dataclass(frozen=True, eq=False)
class Projection(Method):
    base: Method
    invariants: tuple[str, ...]
    symmetric: bool

    def _constraints(self, problem: ODEProblem) -> tuple[list[Formula], list[Formula]]:
        """g − g(x0), and the entries of G row by row."""
        g = [problem.invariants[name] for name in self.invariants]
        return [x - problem.at_x0(x) for x in g], [e for x in g for e in gradient(x, problem.d)]

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        (g, entries), units = self._constraints(ode.problem), _units(ode.problem)

        def G(u: Vector) -> Vector:
            return ode.evaluate(entries, u).reshape(len(g), -1) * units

        plain = self.base.increment(ode, y, dmu)
        G0 = G(y if self.symmetric else y + plain)
        # The rounding of g moves the level set, so the correction is no sharper than this.
        shifts = np.diag(ode.evaluate(rounding_scales(g), y))
        blur = sum(abs(_solve_normal(G0, shift) @ G0).sum() for shift in shifts)
        size, zero = abs(y) + abs(plain) + units * blur, 0 * y

        def standard(z: Vector) -> Vector:  # z = G0ᵀν
            return z - _solve_normal(G0, ode.evaluate(g, y + (plain + z))) @ G0 * units

        def symmetric(unknowns: Vector) -> Vector:  # G0ᵀν, and y1 − y
            z, total = unknowns
            nu, G1 = _solve_normal(G0, G0 @ (z / units)), G(y + total)
            total = z + self.base.increment(ode, y + z, dmu) + nu @ G1 * units
            change = _solve_normal(G1, ode.evaluate(g, y + total)) / 2
            return np.array([z - change @ G0 * units, total - 2 * change @ G1 * units])

        if self.symmetric:
            return ode.solve(symmetric, np.array([zero, plain]), size, 1, None)[1]
        return plain + ode.solve(standard, zero, size, 1, None)

    def misfit(self, problem: ODEProblem) -> str | None:
        if problem.d > limits.DENSE_DIMENSION:
            return f"it projects at most {limits.DENSE_DIMENSION} variables. Use gauss2 or EPs2."
        G = problem.values(self._constraints(problem)[1]).astype(float).reshape(-1, problem.d)
        if not is_full_rank(G * _units(problem).astype(float), 1e-8):
            return (
                "the gradients of these invariants vanish or are dependent at x0. "
                f"Project onto fewer, or use {self.base.name} alone."
            )
        return self.base.misfit(problem)

    def second_order_error(self, problem: ODEProblem) -> Field:
        """The part of it along the level set; the projection removes the rest."""
        units, error = _units(problem), vector(super().second_order_error(problem))
        G = vector(self._constraints(problem)[1]).reshape(-1, problem.d) * units
        return tuple(map(lift, error - _solve_normal(G, G @ (error / units)) @ G * units))

    def rescales(self, problem: ODEProblem) -> bool:
        return any(_units(problem) != 1)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        if self.symmetric and "symmetric" not in self.properties:
            yield f"is not a symmetric method, because {self.base.name} is not."


def project(base: Method, invariants: tuple[str, ...], symmetric: bool) -> Method:
    if base.name == "flow":
        raise InputError("the exact flow keeps every invariant already. Remove it.", "project")
    kept: set[Property] = {"symmetric"} & base.properties if symmetric else set()  # type: ignore[assignment]
    if "H" in invariants:
        kept.add("energy")
    name = f"{base.name}_{'symproject' if symmetric else 'project'}_{'_'.join(invariants)}"
    return Projection(name, base.order, frozenset(kept), base, invariants, symmetric)
