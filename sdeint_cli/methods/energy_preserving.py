"""EPs: energy-preserving collocation for f = B∇H (Cohen and Hairer, BIT 51, 2011).

With the Gauss nodes c_i, weights b_i and Lagrange basis ℓ_i,

    u(τ) = y + Δμ Σ_j (∫_0^τ ℓ_j) F_j,    F_i = B(u(c_i)) (1/b_i) ∫_0^1 ℓ_i(τ) ∇H(u(τ)) dτ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import degree
from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method, predict
from sdeint_cli.methods.quadrature import (
    exact,
    lagrange,
    lagrange_integrals,
    nodes,
    weights,
)
from sdeint_cli.problems.problem import Field, ODEProblem


class StageWeights(NamedTuple):
    """For s stages and a rule of k Gauss points τ_m with weights w_m."""

    c: Vector  # (s,)
    b: Vector  # (s,)
    to_nodes: Vector  # (s, s): ∫_0^c_i ℓ_j
    to_points: Vector  # (k, s): ∫_0^τ_m ℓ_j
    average: Vector  # (s, k): w_m ℓ_i(τ_m) / b_i


@cache
def stage_weights(s: int, k: int) -> StageWeights:
    c, tau = nodes(s), nodes(k)
    b = weights(c)
    average = lagrange(c, tau).T * weights(tau) / b[:, None]
    arrays = c, b, lagrange_integrals(c, c), lagrange_integrals(c, tau), average
    return StageWeights(*map(exact, arrays))


def with_quadrature(
    ode: ODE,
    y: Vector,
    s: int,
    integrand: Field,
    step: Callable[[StageWeights], Vector],
    keeps_H: bool,
) -> Vector:
    """The step with a Gauss rule that is exact for a polynomial, or else fine enough."""
    k = max(s, (degree(integrand) + 1) * s / 2)
    if k <= limits.QUADRATURE_POINTS:
        return step(stage_weights(s, math.ceil(k)))
    return ode.by_quadrature(lambda extra: step(stage_weights(s, s + extra)), y, keeps_H)


@dataclass(frozen=True, eq=False)
class EnergyPreserving(Method):
    s: int

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        def step(rule: StageWeights) -> Vector:
            to_nodes, to_points = dmu * rule.to_nodes, dmu * rule.to_points

            def stages(F: Vector) -> Vector:
                U = y + to_nodes @ F
                if len(to_points) == self.s:  # ∇H is linear: its averages are its values at U
                    return np.array([ode.f(u) for u in U])
                G = rule.average @ np.array([ode.grad_H(u) for u in y + to_points @ F])
                return np.array([ode.B_times(u, g) for u, g in zip(U, G, strict=True)])

            return dmu * (rule.b @ ode.solve(stages, predict(ode, y, dmu, rule.c), y, dmu))

        return with_quadrature(ode, y, self.s, ode.problem.grad_H, step, keeps_H=True)

    def misfit(self, problem: ODEProblem) -> str | None:
        if problem.H is None:
            return (
                "it needs f = B∇H. Give the problem as `hamiltonian` and `structure`, "
                f"or use gauss{self.s}, which has the same order."
            )
        return None


def eps(s: int) -> EnergyPreserving:
    return EnergyPreserving(f"EPs{s}", 2 * s, frozenset({"symmetric", "energy", "quadratic"}), s)
