"""Elementary differentials F(τ) of a field, and truncated B-series."""

import numpy as np

from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import evaluate, lift, variable
from sdeint_cli.bseries.trees import Forest
from sdeint_cli.problems.problem import Field, ODEProblem


def elementary_differentials(f: Field, trees: Forest) -> list[Field]:
    """F([τ_1, ..., τ_k]) = f^(k)(F(τ_1), ..., F(τ_k)) for every tree."""
    d = len(f)
    # f^(k)(v_1, ..., v_k), where the variables k·d to k·d + d − 1 stand for v_k.
    derivatives = [f]
    for k in range(1, trees.nodes):
        along = [Dual(variable(j), variable(k * d + j)) for j in range(d)]
        point = [*along, *map(variable, range(d, k * d))]
        derivatives.append(tuple(lift(tangent(x)) for x in evaluate(derivatives[-1], point, lift)))
    F: list[Field] = []
    for tree in range(len(trees)):
        children = trees.children(tree)
        point = [*map(variable, range(d)), *(x for child in children for x in F[child])]
        F.append(tuple(map(lift, evaluate(derivatives[len(children)], point, lift))))
    return F


def series_terms(problem: ODEProblem, trees: Forest, weights: np.ndarray) -> np.ndarray:
    """Row n is the coefficient of Δμ^n at x0: Σ α(τ) Φ(τ) F(τ) over the trees with n nodes."""
    F = [x for field in elementary_differentials(problem.f, trees) for x in field]
    terms = (
        problem.values(F).astype(float).reshape(len(trees), -1)
        * (weights / trees.symmetry)[:, None]
    )
    sums = [terms[trees.of_size(n)].sum(axis=0) for n in range(1, trees.nodes + 1)]
    return np.array([[float(x) for x in problem.x0], *sums])
