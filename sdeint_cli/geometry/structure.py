"""The geometric properties that the exact flow of a problem has, which a method may share."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import degree, gradient, rounding_scales
from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit.compiler import padded
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.identities import has_counterexample, vanishes
from sdeint_cli.problems.problem import Column, Field
from sdeint_cli.problems.scales import is_full_rank, scales


class Quantities(NamedTuple):
    """The invariants and the structure matrix at n points."""

    values: np.ndarray  # (invariants, n)
    scales: np.ndarray  # of their rounding
    gradients: np.ndarray  # (invariants, d, n)
    B: np.ndarray  # (n, d, d)


class _VectorField(NamedTuple):
    """One of the fields that drive the equation."""

    f: Column
    jacobian: list[Field]  # by rows

    @property
    def divergence(self) -> list[Formula]:
        """The terms of Σ ∂f_j/∂y_j."""
        return [row[j] for j, row in enumerate(self.jacobian)]


class Structure:
    """Which properties a study examines on an equation, and the quantities that test them."""

    def __init__(self, equation: Equation) -> None:
        problem = equation.problem
        self.problem = problem
        self.units = scales(equation.typical_ode)
        self.d = equation.d
        self.invariants = {f"invariant:{name}": x for name, x in problem.invariants.items()}
        self.properties = [*self.invariants, *self._properties_of_flow(equation)]
        self.nonlinear = [
            j for j, x in enumerate(equation.typical_ode.f[: self.d]) if degree([x]) > 1
        ]

        # Statements that hold where the paths go, but not everywhere.
        local = [claim for claim in problem.claims if has_counterexample(problem, claim.terms)]
        self.constraints = [f"invariant:{claim.key[1]}" for claim in local if claim.on_level_set]
        self.is_global = len(local) == len(self.constraints)

        invariants = list(self.invariants.values())
        slopes = (slope for x in invariants for slope in gradient(x, problem.d))
        formulas = [*invariants, *rounding_scales(invariants), *slopes, *problem.B.values()]
        self._evaluate = Evaluator(problem, formulas)

    def _properties_of_flow(self, equation: Equation) -> list[str]:
        """Those that the exact flow has, besides its invariants."""
        problem = self.problem
        columns = equation.spanning_fields
        fields = [
            _VectorField(f=f, jacobian=[gradient(x, problem.d) for x in f[: self.d]])
            for f in columns
        ]
        applies = {
            "symmetric": True,
            "symplectic": self._is_symplectic(),
            "volume": vanishes(problem, [field.divergence for field in fields]),
            "poisson": problem.H is not None and all(map(self._keeps_B, fields)),
        }
        return [name for name, yes in applies.items() if yes]

    def _is_symplectic(self) -> bool:
        """A constant, invertible B is the inverse of a symplectic form."""
        B = self.problem.B
        if self.problem.H is None or any(x.varies for x in B.values()):
            return False
        return is_full_rank(self._matrix(self.problem.values(B.values())))

    def _keeps_B(self, field: _VectorField) -> bool:
        """Whether (f·∇)B = f'B + Bf'ᵀ, which Jacobi's identity implies."""
        problem = self.problem
        if not any(x.varies for x in problem.B.values()):
            return True
        changes = defaultdict[tuple[int, int], list[Formula]](list)
        for (i, k), entry in problem.B.items():
            changes[i, k] += list(vector(gradient(entry, problem.d)) * tuple(field.f))
            for j, slopes in enumerate(field.jacobian):
                changes[i, j].append(-entry * slopes[k])
                changes[j, i].append(entry * slopes[k])
        return vanishes(problem, changes.values())

    @cached_property
    def casimirs(self) -> list[str]:
        """The invariants C with B∇C = 0."""
        found = []
        for name, C in self.invariants.items():
            slopes = gradient(C, self.problem.d)
            rows = defaultdict[int, list[Formula]](list)
            for (i, j), entry in self.problem.B.items():
                rows[i].append(entry * slopes[j])
            if vanishes(self.problem, rows.values()):
                found.append(name)
        return found

    @property
    def implications(self) -> list[tuple[str, str]]:
        """Pairs (a, b) such that a step with the property a has b too."""
        pairs = [("symplectic", "volume"), ("symplectic", "poisson"), ("poisson", "symplectic")]
        if self.d == 2:
            pairs.append(("volume", "symplectic"))
        pairs += [("poisson", name) for name in self.casimirs]
        return [pair for pair in pairs if {*pair} <= {*self.properties}]

    def _matrix(self, entries: np.ndarray) -> np.ndarray:
        """B as (..., d, d), from the values (entries, ...) of its entries that are not zero."""
        B = np.zeros((*entries.shape[1:], self.d, self.d))
        for (i, j), entry in zip(self.problem.B, entries, strict=True):
            B[..., i, j] = entry
        return B

    def at(self, y: np.ndarray) -> Quantities:
        """At the points y (d, n)."""
        d, n = y.shape
        m = len(self.invariants)
        found = self._evaluate(padded(y[None, None]))[0, 0, :, :n]
        values, rounding, slopes, entries = np.split(found, [m, 2 * m, (2 + d) * m])
        return Quantities(
            values=values,
            scales=rounding,
            gradients=slopes.reshape(m, d, n),
            B=self._matrix(entries),
        )
