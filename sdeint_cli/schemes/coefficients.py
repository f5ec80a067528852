"""An equation's a and b in the form that a scheme is made for, with independent noises.

A step is a formula in these variables, in order: the state, the new state, h, each ΔW, each H.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.calculus import degree, ito_correction, variables_in
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
    Substitution,
    evaluate,
    has_opaque,
    lift,
    opaque_at,
    variable,
)
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.sparse import Sparse, combination, movers, nonzero, sparse
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.increments import symbols
from sdeint_cli.problems.kinds import Kind, is_additive
from sdeint_cli.problems.looped.equation import LoopedEquation
from sdeint_cli.problems.problem import Column, Field
from sdeint_cli.problems.textbook import correction


class Coefficients:
    def __init__(self, equation: Equation, is_ito: bool) -> None:
        self.equation, self.is_ito = equation, is_ito
        self.d, self.m, self.n = equation.d, equation.noises, equation.problem.d
        self.h = variable(2 * self.n)
        self.size = 2 * self.n + 1 + 2 * self.m
        # Without a clock, t is a variable that nothing provides.
        self.t = variable(self.d if equation.is_clocked else self.size)
        columns = equation.fields[1:]
        if equation.correlation:
            weights = (map(Fraction, x) for x in equation.mixing.T)
            columns = tuple(combination(zip(x, columns, strict=True), self.n) for x in weights)
        self.b = list(map(sparse, columns))
        self._movers = movers(self.b)

    def moving(self, formulas: Iterable[Formula]) -> list[int]:
        """The noises that move a variable of the formulas."""
        return sorted({j for i in variables_in(formulas) for j in self._movers.get(i, ())})

    def noises(self, is_area: bool) -> list[Formula]:
        """Independent ones, from the equation's own."""
        noise = symbols(self.m, first=2 * self.n + 1)
        typed = list((noise.area or ()) if is_area else noise.dW)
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
        self._need_formulas(nonzero(self.b))
        if isinstance(self.equation, LoopedEquation):
            pairs = zip(self.equation.fields[0], self.equation.correction, strict=True)
            return tuple(lift(x + excess) for x, excess in pairs)
        rows = zip(self.equation.fields[0], correction(self.b, {}), strict=True)
        return tuple(lift(x + sum(terms)) for x, terms in rows)

    @cached_property
    def a(self) -> Sparse:
        return sparse(self.ito_drift if self.is_ito else self.equation.fields[0])

    @cached_property
    def noise(self) -> str:
        """The narrowest kind that fits. Diagonal: no noise depends on what another moves."""
        if is_additive(self.equation.fields, self.d):
            return "additive"
        columns = enumerate(nonzero([b]) for b in self.b)
        acts = self.equation.acts_site_by_site
        if all(self.moving(b) in ([], [j]) and acts(j, b) for j, b in columns):
            return "diagonal"
        return "general" if self.equation.kind is Kind.GENERAL else "commutative"

    def at(self, formulas: Iterable[Formula], t: Formula, y: Mapping[int, Formula]) -> Field:
        return tuple(map(lift, evaluate(formulas, Substitution({**y, self.d: t}), lift, opaque_at)))

    def _need_formulas(self, formulas: Sequence[Formula]) -> None:
        if self.equation.problem.has_functions and has_opaque(formulas):
            raise InputError(
                "it needs derivatives, which a Python function does not give. Give formulas, or "
                "use a scheme without derivatives on an Itô equation."
            )

    def along(self, g: Formula, v: Column) -> Formula:
        """The derivative with respect to x and t."""
        self._need_formulas([g])
        return ito_correction([g], v)[0]

    def check_site_by_site(self, formulas: Sequence[Formula]) -> None:
        """A looped lattice takes all sites of a noise at once, so each must keep to itself."""
        if self.equation.problem.is_looped:
            acts = self.equation.acts_site_by_site
            if not all(acts(j, formulas) for j in self.moving(formulas)):
                raise needs_writing_out("following each noise to other sites, as this scheme does,")

    def generator(self, g: Formula) -> Formula:
        """L⁰g: ∂g/∂t + g'a, and in Itô's calculus also ½ Σ g''(b_j, b_j)."""
        total, free = self.along(g, self.a), self.size + 1
        if not self.is_ito or degree([g]) <= 1:
            return total
        self.check_site_by_site([g])
        for b in (self.b[j].entries for j in self.moving([g])):
            # Held as variables of their own, the directions are not differentiated.
            held = Sparse(self.n, {i: variable(free + i) for i in b})
            second = ito_correction(ito_correction([g], held), held)
            (term,) = evaluate(second, Substitution({free + i: x for i, x in b.items()}), lift)
            total = lift(total + lift(term) / 2)
        return total


def _mixed(weights: np.ndarray, formulas: Sequence[Formula]) -> Formula:
    return lift(sum(Fraction(weights[k]) * formulas[k] for k in np.flatnonzero(weights).tolist()))
