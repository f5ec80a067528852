"""An equation's a and b in the form that a scheme is made for, with independent noises.

A step is a formula in these variables, in order: the state, the new state, h, each ΔW, each H.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.calculus import ito_correction, variables_in
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
    evaluate,
    has_opaque,
    lift,
    opaque_at,
    variable,
)
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.kinds import Kind, is_additive
from sdeint_cli.problems.problem import Field


class Coefficients:
    def __init__(self, equation: Equation, is_ito: bool) -> None:
        self.equation, self.is_ito = equation, is_ito
        self.d, self.m, self.n = equation.d, equation.noises, equation.problem.d
        self.h = variable(2 * self.n)
        self.size = 2 * self.n + 1 + 2 * self.m
        # Without a clock, t is a variable that nothing provides.
        self.t = variable(self.d if equation.is_clocked else self.size)
        rows = list(zip(*equation.fields[1:], strict=True))
        self.b = [tuple(_mixed(x, row) for row in rows) for x in equation.mixing.T]

    def noises(self, is_area: bool) -> list[Formula]:
        """Independent ones, from the equation's own."""
        typed = [variable(2 * self.n + 1 + self.m * is_area + j) for j in range(self.m)]
        if not self.equation.correlation:
            return typed
        mixing, found = self.equation.mixing, list[Formula]()
        for j, row in enumerate(mixing):
            rest = typed[j] - _mixed(row[:j], found)
            found.append(lift(rest / Fraction(row[j])) if row[j] else ZERO)
        return found

    @cached_property
    def ito_drift(self) -> Field:
        if self.equation.ito_drift:
            return self.equation.ito_drift
        excess = [self.along(b, b) for b in self.b]
        rows = zip(self.equation.fields[0], *excess, strict=True)
        return tuple(lift(x + lift(sum(terms)) / 2) for x, *terms in rows)

    @property
    def a(self) -> Field:
        return self.ito_drift if self.is_ito else self.equation.fields[0]

    @cached_property
    def noise(self) -> str:
        """The narrowest kind that fits. Diagonal: no noise depends on what another moves."""
        if is_additive(self.equation.fields, self.d):
            return "additive"
        moved = [{i for i, x in enumerate(b) if x is not ZERO} for b in self.b]
        read = list(map(variables_in, self.b))
        pairs = ((j, k) for j in range(self.m) for k in range(self.m) if j != k)
        if not any(read[j] & moved[k] for j, k in pairs):
            return "diagonal"
        return "general" if self.equation.kind is Kind.GENERAL else "commutative"

    def at(self, formulas: Iterable[Formula], t: Formula, y: Sequence[Formula]) -> Field:
        return tuple(map(lift, evaluate(formulas, [*y, t], lift, opaque_at)))

    def along(self, formulas: Sequence[Formula], v: Field) -> Field:
        """The derivative with respect to x and t."""
        if has_opaque(formulas):
            raise InputError(
                "it needs derivatives, which a Python function does not give. Give formulas, or "
                "use a scheme without derivatives on an Itô equation."
            )
        return ito_correction(formulas, (*v, *[ZERO] * (self.size + 1 - len(v))))

    def generator(self, g: Formula) -> Formula:
        """L⁰g: ∂g/∂t + g'a, and in Itô's calculus also ½ Σ g''(b_j, b_j)."""
        total, read = self.along([g], self.a)[0], variables_in([g])
        for b in self.b if self.is_ito else []:
            if any(b[i] is not ZERO for i in read if i < self.d):
                # Held as variables of their own, the directions are not differentiated.
                held = tuple(
                    x if x is ZERO else variable(self.size + 1 + i) for i, x in enumerate(b)
                )
                direction = (*held, *[ZERO] * (self.size + 1))
                second = ito_correction(ito_correction([g], direction), direction)
                point = [*map(variable, range(self.size + 1)), *b]
                (term,) = evaluate(second, point, lift)
                total = lift(total + lift(term) / 2)
        return total


def _mixed(weights: np.ndarray, formulas: Sequence[Formula]) -> Formula:
    return lift(sum(Fraction(weights[k]) * formulas[k] for k in np.flatnonzero(weights).tolist()))
