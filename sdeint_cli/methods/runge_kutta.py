"""Runge–Kutta methods: F_i = f(y + Δμ Σ a_ij F_j) and y1 = y + Δμ Σ b_i F_i."""

from dataclasses import dataclass

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, BSeriesMethod, predict


@dataclass(frozen=True, eq=False)
class RungeKutta(BSeriesMethod):
    A: Vector  # (s, s)
    b: Vector  # (s,)

    @property
    def is_explicit(self) -> bool:
        return not np.triu(self.A).any()

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        if self.is_explicit:
            F = np.zeros((len(self.b), len(y)), dtype=object)
            for i, a in enumerate(self.A):
                F[i] = ode.f(y + dmu * (a @ F))
        else:
            A = dmu * self.A

            def stages(F: Vector) -> Vector:
                return np.array([ode.f(u) for u in y + A @ F])

            F = ode.solve(stages, predict(ode, y, dmu, self.A.sum(axis=1)), y, dmu)
        return dmu * (self.b @ F)
