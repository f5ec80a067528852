"""Störmer–Verlet and Strang splitting."""

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method
from sdeint_cli.problems.problem import ODEProblem


class Verlet(Method):
    """For y = (q, p). The first two lines are implicit unless H is separable.

    p½ = p − Δμ/2 H_q(q, p½)
    q1 = q + Δμ/2 (H_p(q, p½) + H_p(q1, p½))
    p1 = p½ − Δμ/2 H_q(q1, p½)
    """

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        (q, p), half = np.split(y, 2), dmu / 2

        def velocity(q: Vector, p: Vector) -> Vector:
            return ode.f(np.concatenate([q, p]))[: len(q)]

        def force(q: Vector, p: Vector) -> Vector:
            return ode.f(np.concatenate([q, p]))[len(q) :]

        separable = all(j < len(q) for j in variables_in(ode.problem.f[len(q) :]))
        F = force(q, p)
        if not separable:
            F = ode.solve(lambda F: force(q, p + half * F), F, p, half, slice(len(q), None))
        p_half = p + half * F
        V = start = velocity(q, p_half)
        if not separable:
            V = ode.solve(
                lambda V: (start + velocity(q + dmu * V, p_half)) / 2, start, q, dmu, slice(len(q))
            )
        return np.concatenate([dmu * V, half * (F + force(q + dmu * V, p_half))])

    def misfit(self, problem: ODEProblem) -> str | None:
        if not problem.is_canonical:
            return (
                "it needs a `hamiltonian` with the canonical structure, and no cutoff. "
                "Use midpoint, which has the same order."
            )
        return None


class Strang(Method):
    """Half steps of the exact flows of all parts but the last, around a whole step of the last."""

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        *outer, inner = ode.problem.splitting
        halves = [(part, dmu / 2) for part in outer]
        total = 0 * y
        for part, step in [*halves, (inner, dmu), *reversed(halves)]:
            total = total + ode.flow(part, y + total, step)
        return total

    def misfit(self, problem: ODEProblem) -> str | None:
        if not problem.splitting:
            return "it has no `splitting`. List fields whose sum is f there, or use midpoint."
        return None


verlet = Verlet("verlet", 2, frozenset({"symmetric", "symplectic"}))
strang = Strang("splitting", 2, frozenset({"symmetric"}))
