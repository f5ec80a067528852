"""Wiener processes with dW_j dW_k = ρ_jk dt."""

from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Formula
from sdeint_cli.errors import InputError
from sdeint_cli.problems.problem import Problem

Correlation = Mapping[tuple[int, int], Formula]  # the entries off the diagonal that are not 0
_ZERO = Decimal("1e-14")


def mixing(problem: Problem, correlation: Correlation, m: int) -> np.ndarray:
    """L with L Lᵀ = ρ, so that L turns independent processes into these (Cholesky)."""
    rest, L = np.eye(m, dtype=int).astype(object) * Decimal(1), np.zeros((m, m))
    for index, entry in correlation.items():
        rest[index] = problem.constant(entry)
    with precise.context():
        for k in range(m):
            pivot, column = rest[k, k], rest[k:, k]
            if pivot > _ZERO:
                column = column / pivot.sqrt()
                L[k:, k], rest[k:, k:] = column, rest[k:, k:] - np.outer(column, column)
            elif pivot < -_ZERO or any(x * x > _ZERO for x in column):
                raise InputError(
                    "is not positive semidefinite, so no noises have these correlations. "
                    "Check the entries: each is from -1 to 1, and two noises that both follow a "
                    "third must follow each other."
                )
    return L
