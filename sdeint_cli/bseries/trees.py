"""Rooted trees, numbered by size, with the paper's ρ, α and γ in exact arithmetic.

Each tree but the single node is the Butcher product u∘v: the tree u with v as one more child of
its root. Taking v to be the child with the highest number makes that split unique.
"""

from fractions import Fraction
from functools import cache, cached_property

import numpy as np


class Forest:
    """All trees with at most `nodes` nodes. Tree 0 is the single node."""

    def __init__(self, nodes: int) -> None:
        self.nodes, self.first = nodes, [0, 0, 1]  # first[n] is the first tree with n nodes
        one = np.ones(1, dtype=np.int64)
        u, v, repeats, gamma, symmetry = -one, -one, 0 * one, one, one
        for n in range(2, nodes + 1):
            new = []
            for k in range(1, n):  # v has k nodes; the trees u of one size are sorted by their v
                vs, us = np.arange(self.first[k], self.first[k + 1]), self.of_size(n - k)
                counts = np.searchsorted(v[us], vs, side="right")
                within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
                a, b = us.start + within, np.repeat(vs, counts)
                r = np.where(v[a] == b, repeats[a] + 1, 1)
                new.append(
                    [a, b, r, gamma[a] // (n - k) * n * gamma[b], symmetry[a] * symmetry[b] * r]
                )
            u, v, repeats, gamma, symmetry = np.hstack([[u, v, repeats, gamma, symmetry], *new])
            self.first.append(len(u))
        self.u, self.v, self.gamma, self.symmetry = u, v, gamma, symmetry
        self.rho = np.repeat(np.arange(nodes + 1), np.diff(self.first))

    def __len__(self) -> int:
        return len(self.u)

    def of_size(self, n: int) -> slice:
        return slice(self.first[n], self.first[n + 1])

    def alpha(self, tree: int) -> Fraction:
        return Fraction(1, int(self.symmetry[tree]))

    def children(self, tree: int) -> list[int]:
        return [*self.children(self.u[tree]), int(self.v[tree])] if tree else []

    def text(self, tree: int) -> str:
        """In the paper's bracket notation."""
        return f"[{','.join(map(self.text, self.children(tree)))}]" if tree else "•"

    @cached_property
    def _splits(self) -> tuple[list[int], list[int], dict[tuple[int, int], int]]:
        u, v = self.u.tolist(), self.v.tolist()
        return u, v, {pair: tree for tree, pair in enumerate(zip(u, v, strict=True))}

    def product(self, a: int, b: int) -> int:
        """The number of a∘b."""
        u, v, number = self._splits
        return number[a, b] if b >= v[a] else number[self.product(u[a], b), v[a]]


@cache
def forest(nodes: int) -> Forest:
    return Forest(nodes)
