"""Order and geometric properties of a B-series method, computed from its weights."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.numbers import Vector, vector
from sdeint_cli.bseries.trees import Forest, forest
from sdeint_cli.bseries.weights import TreeODE, Weights, weights
from sdeint_cli.methods.base import Method, Property
from sdeint_cli.methods.runge_kutta import RungeKutta
from sdeint_cli.problems.problem import Problem

_QUICK_ORDER = 14  # properties are checked this far within seconds
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Check:
    """The outcome of one family of conditions."""

    checked_to: int  # the number of nodes
    fails_at: int | None = None
    tree: str | None = None  # the first that fails

    def holds(self, order: int) -> bool | None:
        """None if the check ended too soon: a method of even order p is symmetric up to p + 1."""
        return False if self.fails_at else True if self.checked_to >= order + 2 else None


@dataclass(frozen=True)
class Analysis:
    accuracy: Check
    principal_error_norm: float | None
    properties: dict[str, Check]

    @property
    def order(self) -> int:
        return (
            self.accuracy.checked_to
            if self.accuracy.fails_at is None
            else self.accuracy.fails_at - 1
        )


def _failing(defect: Weights, precision: float) -> np.ndarray:
    return np.flatnonzero(~(abs(defect.value) <= (precision + _ROUNDING) * defect.sensitivity))


def _first_tree(trees: Forest, defect: Weights, precision: float) -> Check:
    for tree in _failing(defect, precision):
        return Check(trees.nodes, int(trees.rho[tree]), trees.text(tree))
    return Check(trees.nodes)


def accuracy(method: Method, precision: float) -> tuple[Check, float | None]:
    """The conditions Φ(τ) = 1/γ(τ), and the 2-norm of α(Φ − 1/γ) on the first order that fails."""
    # The declared order only tells where to start looking.
    nodes = min(method.order + 1, limits.CHECKED_ORDER)
    while True:
        trees = forest(nodes)
        defect = weights(method, trees) - Weights(1 / trees.gamma, 1 / trees.gamma)
        check = _first_tree(trees, defect, precision)
        if check.fails_at:
            return check, float(
                np.linalg.norm((defect.value / trees.symmetry)[trees.of_size(check.fails_at)])
            )
        if nodes == limits.CHECKED_ORDER:
            return check, None
        nodes += 1


def _symplectic(trees: Forest, phi: Weights, precision: float) -> Check:
    """Φ(u∘v) + Φ(v∘u) = Φ(u)Φ(v) for all trees u and v."""
    for n in range(2, trees.nodes + 1):
        pairs = [
            (u, v, trees.product(u, v), trees.product(v, u))
            for k in range(1, n // 2 + 1)
            for u in range(trees.first[k], trees.first[k + 1])
            for v in range(trees.first[n - k], trees.first[n - k + 1])
        ]
        u, v, uv, vu = np.array(pairs).T
        for i in _failing(phi[uv] + phi[vu] - phi[u].times(phi[v]), precision):
            return Check(trees.nodes, n, f"u = {trees.text(u[i])}, v = {trees.text(v[i])}")
    return Check(trees.nodes)


def _rootings(
    trees: Forest, tree: int, above: int | None = None, sign: int = 1
) -> Iterator[tuple[int, int]]:
    """The tree with its root moved to each node, and the parity of the way there."""
    yield (tree if above is None else trees.product(tree, above)), sign
    children = trees.children(tree)
    for child in set(children):
        others, rest = list(children), 0
        others.remove(child)
        for other in others if above is None else [*others, above]:
            rest = trees.product(rest, other)
        yield from _rootings(trees, child, rest, -sign)


def _energy(phi: Weights, nodes: int, precision: float) -> Check:
    """H(y1) − H(y0) = Σ α(τ) Π Φ(child) H(τ), where moving the root by one edge negates H(τ).

    So the terms of each unrooted tree must cancel (Chartier, Faou and Murua, 2006).
    """
    trees = forest(nodes + 1)
    (terms,) = TreeODE(trees).f(vector([phi]))
    seen = {0}
    for tree in range(len(trees)):
        if tree not in seen:
            rootings = set(_rootings(trees, tree))
            members, signs = np.array(list(rootings)).T
            seen.update(members.tolist())
            value, bound = (
                terms.value[members] * signs,
                terms.sensitivity[members] + abs(terms.value[members]),
            )
            alpha = 1 / trees.symmetry[members]
            if len(
                _failing(Weights(np.array([value @ alpha]), np.array([bound @ alpha])), precision)
            ):
                return Check(nodes, int(trees.rho[tree]) - 1, trees.text(tree))
    return Check(nodes)


def _depth(order: int) -> int:
    """Some methods nearly have a property up to twice their order."""
    return min(max(2 * order + 2, 11), _QUICK_ORDER)


def analyze(method: Method, precision: float = 0.0, up_to: int | None = None) -> Analysis:
    """`precision` is the relative uncertainty of the method's coefficients."""
    result = Analysis(*accuracy(method, precision), {})
    trees = forest(up_to or _depth(result.order))
    phi = weights(method, trees)
    properties = {
        "symmetric": _first_tree(trees, weights(method, trees, (1, -1)), precision),
        "symplectic": _symplectic(trees, phi, precision),
        "energy_preserving": _energy(phi, trees.nodes, precision),
    }
    return replace(result, properties=properties)


def typed_precision(entries: Iterable[str]) -> float:
    """The relative rounding of entries typed as decimals; short ones count as exact."""
    decimals = [
        Decimal(x).as_tuple().digits
        for text in entries
        for x in re.findall(r"[0-9]*\.[0-9]+", text)
    ]
    longest = max(map(len, decimals), default=0)
    # Beside 0.0416666667, an entry such as 0.3125 is exact.
    rounded = [digits for digits in decimals if len(digits) >= max(4, longest - 3)]
    return max((1 / int("".join(map(str, digits[:60]))) for digits in rounded), default=0.0)


@dataclass(frozen=True, eq=False)
class Tableau(RungeKutta):
    """A user's tableau. `precision` is not zero if its order holds only to the digits typed."""

    precision: float

    def cautions(self, problem: Problem) -> Iterator[str]:
        yield from super().cautions(problem)
        if self.precision:
            yield (
                f"has order {self.order} only to the digits typed: its errors level off near "
                f"{self.precision:.0e}. Write the entries as fractions or roots."
            )


def tableau_method(A: Vector, b: Vector, precision: float) -> Tableau:
    method = Tableau("tableau", 0, frozenset(), A, b, 0.0)
    with np.errstate(all="ignore"):
        strict, lenient = (Analysis(*accuracy(method, p), {}).order for p in (0.0, precision))
        method = replace(method, order=lenient, precision=precision if lenient > strict else 0.0)
        trees = forest(_depth(lenient))
        back = _first_tree(trees, weights(method, trees, (1, -1)), method.precision)
    symmetric: set[Property] = {"symmetric"} if back.holds(lenient) else set()
    return replace(method, properties=frozenset(symmetric))
