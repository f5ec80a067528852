"""Averaged vector field collocation: F_i = (1/b_i) ∫_0^1 ℓ_i(τ) f(u(τ)) dτ, with u as in EPs.

It keeps H when f = B∇H with a constant B, and then equals EPs.
"""

from dataclasses import dataclass

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, BSeriesMethod, predict
from sdeint_cli.methods.energy_preserving import StageWeights, with_quadrature


@dataclass(frozen=True, eq=False)
class AveragedVectorField(BSeriesMethod):
    s: int

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        def step(rule: StageWeights) -> Vector:
            def stages(F: Vector) -> Vector:
                return rule.average @ np.array([ode.f(u) for u in y + dmu * (rule.to_points @ F)])

            return dmu * (rule.b @ ode.solve(stages, predict(ode, y, dmu, rule.c), y, dmu))

        problem = ode.problem
        keeps_H = problem.H is not None and not any(x.varies for x in problem.B.values())
        return with_quadrature(ode, y, self.s, problem.f, step, keeps_H)


def avf(s: int) -> AveragedVectorField:
    return AveragedVectorField(f"avf{s}", 2 * s, frozenset({"symmetric", "energy"}), s)
