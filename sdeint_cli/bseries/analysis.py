"""Order and geometric properties of a B-series method, computed from its weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.bseries.trees import Forest, forest
from sdeint_cli.bseries.weights import TreeODE, Weights, weights
from sdeint_cli.methods.base import Method

_QUICK_ORDER = 14  # properties are checked this far within seconds
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Check:
    """The outcome of one family of conditions."""

    checked_to: int  # the number of nodes
    fails_at: int | None = None
    tree: str | None = None  # the first that fails
    blurred: bool = False  # the digits typed cannot decide a condition

    def holds(self, order: int) -> bool | None:
        """None if the check ended too soon: a method of even order p is symmetric up to p + 1."""
        if self.fails_at:
            return False
        return True if self.checked_to >= order + 2 and not self.blurred else None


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


def accuracy(method: Method, neighbours: Sequence[Method] = ()) -> tuple[Check, float | None]:
    """The conditions Φ(τ) = 1/γ(τ), and the 2-norm of α(Φ − 1/γ) on the first order that fails.

    Each neighbour has some coefficients changed in the last digit typed. A condition holds if
    those changes can explain its defect, and is undecided if they are not small beside 1/γ.
    """
    # The declared order only tells where to start looking.
    nodes = min(method.order + 1, limits.CHECKED_ORDER)
    while True:
        trees = forest(nodes)
        phi = weights(method, trees)
        defect = phi - Weights(1 / trees.gamma, 1 / trees.gamma)
        doubt = sum(abs(weights(other, trees).value - phi.value) for other in neighbours)
        check = _first_tree(
            trees, Weights(np.maximum(abs(defect.value) - doubt, 0), defect.sensitivity), 0
        )
        blurred = trees.rho[doubt * trees.gamma > 0.25]
        if len(blurred) and not (check.fails_at and check.fails_at <= blurred[0]):
            return Check(int(blurred[0]) - 1, blurred=True), None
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


def symmetry(method: Method, precision: float, nodes: int | None = None) -> Check:
    trees = forest(nodes or _depth(method.order))
    return _first_tree(trees, weights(method, trees, (1, -1)), precision)


def analyze(
    method: Method, neighbours: Sequence[Method], precision: float, up_to: int | None
) -> Analysis:
    """`precision` is the relative uncertainty of the method's coefficients."""
    result = Analysis(*accuracy(method, neighbours), {})
    trees = forest(up_to or _depth(result.order))
    phi = weights(method, trees)
    conditions = {
        "symmetric": lambda precision: symmetry(method, precision, trees.nodes),
        "symplectic": lambda precision: _symplectic(trees, phi, precision),
        "energy_preserving": lambda precision: _energy(phi, trees.nodes, precision),
    }
    properties = {}
    for name, check in conditions.items():
        properties[name] = check(0.0)
        if precision and properties[name].fails_at:  # perhaps only by the rounding of the digits
            properties[name] = replace(check(precision), blurred=True)
    return replace(result, properties=properties)
