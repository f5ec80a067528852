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
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.identities import has_counterexample, vanishes
from sdeint_cli.problems.problem import Column, Field
from sdeint_cli.problems.scales import is_full_rank, scales


class Quantities(NamedTuple):
    """At n points."""

    values: np.ndarray  # (invariants, n)
    scales: np.ndarray  # of their rounding
    gradients: np.ndarray  # (invariants, d, n)
    B: np.ndarray  # (n, d, d)


class Structure:
    def __init__(self, equation: Equation) -> None:
        self.problem = problem = equation.problem
        self.units, d = scales(problem), problem.d
        self.d = equation.d
        fields = [problem.f] if isinstance(equation, SingleIntegrand) else equation.fields
        self._slopes = [(f, [gradient(x, d) for x in f[: self.d]]) for f in fields]
        divergences = [[row[j] for j, row in enumerate(rows)] for _, rows in self._slopes]
        applies = {
            "symmetric": True,
            "symplectic": self._is_symplectic(),
            "volume": vanishes(problem, divergences),
            "poisson": problem.H is not None and all(self._keeps_B(*x) for x in self._slopes),
        }
        self.invariants = {f"invariant:{name}": x for name, x in problem.invariants.items()}
        self.properties = [*self.invariants, *(name for name, yes in applies.items() if yes)]
        self.nonlinear = [j for j, x in enumerate(problem.f[: self.d]) if degree([x]) > 1]
        # Statements that hold where the paths go, but not everywhere.
        local = [claim for claim in problem.claims if has_counterexample(problem, claim.terms)]
        self.constraints = [f"invariant:{claim.key[1]}" for claim in local if claim.on_level_set]
        self.is_global = len(local) == len(self.constraints)
        quantities = list(self.invariants.values())
        slopes = (slope for x in quantities for slope in gradient(x, d))
        formulas = [*quantities, *rounding_scales(quantities), *slopes, *problem.B.values()]
        self._evaluate = Evaluator(problem, formulas)

    def _is_symplectic(self) -> bool:
        """A constant, invertible B is the inverse of a symplectic form."""
        B = self.problem.B
        if self.problem.H is None or any(x.varies for x in B.values()):
            return False
        return is_full_rank(self._matrix(self.problem.values(B.values())))

    def _keeps_B(self, f: Column, jacobian: list[Field]) -> bool:
        """Whether (f·∇)B = f'B + Bf'ᵀ, which Jacobi's identity implies."""
        problem = self.problem
        if not any(x.varies for x in problem.B.values()):
            return True
        changes = defaultdict[tuple[int, int], list[Formula]](list)
        for (i, k), entry in problem.B.items():
            changes[i, k] += list(vector(gradient(entry, problem.d)) * tuple(f))
            for j, slopes in enumerate(jacobian):
                changes[i, j].append(-entry * slopes[k])
                changes[j, i].append(entry * slopes[k])
        return vanishes(problem, changes.values())

    @cached_property
    def casimirs(self) -> list[str]:
        """The invariants C with B∇C = 0."""
        found = []
        for name, C in self.invariants.items():
            slopes, rows = gradient(C, self.problem.d), defaultdict[int, list[Formula]](list)
            for (i, j), entry in self.problem.B.items():
                rows[i].append(entry * slopes[j])
            if vanishes(self.problem, rows.values()):
                found.append(name)
        return found

    @property
    def implications(self) -> list[tuple[str, str]]:
        """Pairs (a, b) such that a step with the property a has b too."""
        pairs = [("symplectic", "volume"), ("symplectic", "poisson"), ("poisson", "symplectic")]
        pairs += [("volume", "symplectic")] * (self.d == 2)
        pairs += [("poisson", name) for name in self.casimirs]
        return [pair for pair in pairs if {*pair} <= {*self.properties}]

    def _matrix(self, entries: np.ndarray) -> np.ndarray:
        B = np.zeros((*entries.shape[1:], self.d, self.d))
        for (i, j), entry in zip(self.problem.B, entries, strict=True):
            B[..., i, j] = entry
        return B

    def at(self, y: np.ndarray) -> Quantities:
        (d, n), m = y.shape, len(self.invariants)
        found = self._evaluate(padded(y[None, None]))[0, 0, :, :n]
        values, rounding, slopes, entries = np.split(found, [m, 2 * m, (2 + d) * m])
        return Quantities(values, rounding, slopes.reshape(m, d, n), self._matrix(entries))
