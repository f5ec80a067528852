"""A pole within a sum, as where two particles meet. One site's own formula does not show it."""

import numpy as np

from sdeint_cli.algebra.calculus import divisors, is_over_sites
from sdeint_cli.algebra.formula import (
    Formula,
    Substitution,
    evaluate,
    is_square,
    lift,
    nodes,
    variable,
)
from sdeint_cli.algebra.site_calculus import extents
from sdeint_cli.algebra.site_floats import site_floats
from sdeint_cli.algebra.sites import Across, Total
from sdeint_cli.problems.problem import Column, Problem
from sdeint_cli.problems.roughness import Flaw, RoughPlace, evenly

_MOST_STEPS = 256
_HALVINGS = 24
_FAR = 2.0**10  # times the last interval of the halving


def sign_changes(problem: Problem, drift: Column, suspects: list[Formula]) -> Formula:
    """Positive if one of these divisors has another sign at some site or pair, in a second state.

    That state's variables follow the problem's own.
    """
    second = Substitution({j: variable(problem.d + j) for j in range(problem.d)})
    found = lift(0)
    for g, extent in extents(drift, problem.layout):
        if g in suspects and not _is_never_negative(problem, g):
            product = g * evaluate([g], second, lift)[0]
            by_site = Across(extent.partners, is_max=True)(-product)
            largest = Total(extent.sites, is_max=True)(by_site)
            found += largest + abs(largest)
    return found


def _is_never_negative(problem: Problem, x: Formula) -> bool:
    """Plainly, as 1 + r² is."""
    if not x.varies:
        return problem.constant(x) >= 0
    if x.op in ("abs", "exp", "cosh", "sqrt") or is_square(x):
        return True
    return x.op in ("add", "mul") and all(_is_never_negative(problem, arg) for arg in x.args)


def within_sums(drift: Column) -> list[Formula]:
    return divisors(x for x in nodes(drift, is_leaf=is_over_sites) if is_over_sites(x))


def is_where_sites_meet(problem: Problem, drift: Column) -> bool:
    """As that of 1/(x[i] - x[j]) is."""
    if not sign_changes(problem, drift, within_sums(drift)).varies:
        return False
    return not np.isfinite(problem.field_at(drift, np.ones((problem.rows, 1)))).all()


def crossed_pole(
    problem: Problem, drift: Column, before: np.ndarray, after: np.ndarray
) -> list[RoughPlace]:
    """One that lies between the two ends of one of these steps."""
    changes = sign_changes(problem, drift, within_sums(drift))
    if not changes.varies:
        return []

    def has_crossed(start: np.ndarray, end: np.ndarray) -> bool:
        def values(j: int) -> np.ndarray:
            return (start, end)[j // problem.d][problem.layout.span(j % problem.d), None]

        return site_floats([changes], values, lambda x: float(problem.constant(x)))[0].item() > 0

    steps = evenly(before.shape[1], most=_MOST_STEPS)
    step = next((k for k in steps if has_crossed(before[:, k], after[:, k])), None)
    if step is None:
        return []
    start = before[:, step]
    move = after[:, step] - start
    share, width = 0.0, 1.0
    for _ in range(_HALVINGS):
        width /= 2
        share += width * (not has_crossed(start, start + (share + width) * move))
    points = start[:, None] + np.outer(move, [share, share - _FAR * width])
    near, far = np.nan_to_num(abs(problem.field_at(drift, points))).T
    row = int(near.argmax())
    if not near[row] > 10 * far[row]:  # a jump, as of x/|x|
        return []
    j = next(j for j in range(problem.d) if row < problem.layout.span(j).stop)
    return [RoughPlace(flaw=Flaw.POLE, variable=j, value=float(f"{points[row, 0]:.4g}"))]
