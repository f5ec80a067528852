"""Nodes, weights and Lagrange polynomials on [0, 1], computed to 48 digits."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sdeint_cli.algebra.numbers import Vector, each, horner
from sdeint_cli.algebra.precise import mp, to_fraction

Nodes = Sequence[Any]  # mpmath numbers


@cache
def nodes(s: int, left: bool = False, right: bool = False) -> Nodes:
    """The s Gauss nodes, or with one or both ends among them those of Radau and Lobatto."""
    n = s - left - right
    # The inner nodes are the zeros of a Jacobi polynomial, here in powers of τ.
    poly = [(-1) ** k * math.comb(n + left, n - k) * math.comb(s + k, k) for k in range(n + 1)]
    slope = [k * a for k, a in enumerate(poly)][1:]
    roots = []
    with mp.workdps(100):
        for i in range(n):
            x = (1 - mp.cos(mp.pi * (i + 0.75 + left / 2) / (s + 0.5 - (left + right) / 2))) / 2
            while abs(step := horner(poly, x) / horner(slope, x)) > 1e-65:
                x -= step
            roots.append(x)
    return [mp.zero] * left + roots + [mp.one] * right


def _basis(c: Nodes) -> list[list[Any]]:
    """The coefficients of each Lagrange polynomial ℓ_j on the nodes c."""
    basis = []
    for j, c_j in enumerate(c):
        poly = [mp.one]
        for other in (*c[:j], *c[j + 1 :]):
            pairs = zip([0, *poly], [*poly, 0], strict=True)
            poly = [(a - other * b) / (c_j - other) for a, b in pairs]
        basis.append(poly)
    return basis


def lagrange(c: Nodes, points: Iterable[Any]) -> Vector:
    """The matrix of ℓ_j(τ_i)."""
    basis = _basis(c)
    return np.array([[horner(poly, tau) for poly in basis] for tau in points], dtype=object)


def lagrange_integrals(c: Nodes, points: Iterable[Any]) -> Vector:
    """The matrix of ∫ ℓ_j from 0 to τ_i."""
    primitives = [[0, *(a / (k + 1) for k, a in enumerate(poly))] for poly in _basis(c)]
    return np.array([[horner(poly, tau) for poly in primitives] for tau in points], dtype=object)


def weights(c: Nodes) -> Vector:
    with mp.workdps(100):
        return lagrange_integrals(c, [1])[0]


def exact(array: Any) -> Vector:
    """Coefficients as fractions, so that zeros and ones fold away."""
    return each(to_fraction, np.array(array, dtype=object))
