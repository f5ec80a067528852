"""A scheme as a method. Its "ODE step" of size 1 is the whole step; a smaller one is a share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.methods.base import ODE, Method
from sdeint_cli.problems.problem import Field
from sdeint_cli.schemes.notation import SchemeStep

NOISES = ("additive", "diagonal", "commutative", "general")  # each is a case of those after it


@dataclass(frozen=True, eq=False, kw_only=True)
class Scheme(Method):
    lines: tuple[str, ...]
    is_ito: bool
    noise: str  # the widest kind that it is made for
    orders: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by kind of noise
    # Once it is fitted to an equation: its step, and the formulas for h, ΔW and H.
    step: SchemeStep = SchemeStep(())
    inputs: Field = ()

    def orders_on(self, noise: str) -> tuple[float, float]:
        """Any scheme that converges is as good as Euler–Maruyama."""
        known = [x for kind, x in self.orders.items() if NOISES.index(kind) >= NOISES.index(noise)]
        known.append((1 if noise == "additive" else 0.5, 1))
        return max(x for x, _ in known), max(x for _, x in known)

    @property
    def is_explicit(self) -> bool:
        return not self.step.is_implicit()

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        inputs = ode.evaluate(self.inputs, y) * dmu

        def at(formulas: Field, unknown: Vector) -> Vector:
            ode.count(self.step.evaluations)
            return ode.evaluate(formulas, np.concatenate([y, unknown, inputs]))

        change, stage, _ = self.step
        if self.is_explicit:
            return at(change, y)

        def slope(F: Vector) -> Vector:
            unknown = y + dmu * F
            ode.visit(unknown)
            return at(stage or change, unknown) / dmu

        found = dmu * ode.solve(slope, slope(0 * y), y, dmu)
        return at(change, y + found) if stage else found
