"""The places where formulas are not smooth, and what happens there.

Each kink is sought along each of its variables, from x0 and from a few points around it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import divisors, variables_in
from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.problems.problem import Column, Field, ODEProblem, Problem

_LENGTHS = 2.0 ** np.arange(-100, 101)
_FAR, _NEAR = 2.0**-16, 2.0**-32  # distances from an edge, as shares of the way there
_MOST_KINKS, _MOST_POLES, _MOST_VARIABLES = 64, 16, 4


class Edge(NamedTuple):
    point: np.ndarray
    variable: int
    way_back: float  # toward the start, along that variable

    def at(self, *shares: float) -> np.ndarray:
        points = np.tile(self.point[:, None], len(shares))
        points[self.variable] += self.way_back * np.array(shares)
        return points


def _edges(problem: Problem, formulas: Sequence[Formula], starts: np.ndarray) -> Iterator[Edge]:
    kinks = (
        x for x in nodes(formulas) if x.varies and x.op in ("abs", "if_positive", "sqrt", "pow")
    )
    found = list(dict.fromkeys(x.args[0] for x in kinks))
    if problem.d > limits.DENSE_DIMENSION:  # a lattice repeats a few kinks many times
        found = found[:2] + found[2 :: len(found) // 4 + 1]
    for g in found[:_MOST_KINKS]:
        yield from _zeros(problem, g, starts)


def _zeros(problem: Problem, g: Formula, starts: np.ndarray) -> Iterator[Edge]:
    for j in sorted(variables_in([g]))[:_MOST_VARIABLES]:
        for start in starts.T:
            yield from filter(None, (_crossing(problem, g, start, j, sign) for sign in (-1, 1)))


def _crossing(problem: Problem, g: Formula, start: np.ndarray, j: int, sign: int) -> Edge | None:
    """The first place where g stops or starts being positive."""
    ray, moves = Edge(start, j, sign), np.append(0, _LENGTHS)
    for narrowing in range(9):
        positive = problem.floats([g], ray.at(*moves))[0] > 0
        if not (k := int((positive != positive[0]).argmax())):
            if not narrowing:
                return None
            break
        low, high = moves[k - 1 : k + 1]
        moves = np.linspace(low, high, 65)
    # A start on the edge gives no length to go by.
    return Edge(ray.at(high)[:, 0], j, -sign * high if low > _LENGTHS[1] else sign * 1.0)


def _starts(problem: Problem) -> np.ndarray:
    x0 = np.array([[float(x)] for x in problem.x0])
    near = x0 + np.where(x0, x0, 1) * np.random.default_rng(0).uniform(-0.5, 1, (len(x0), 3))
    others = np.array(problem.other_starts(5), dtype=float).reshape(-1, len(x0))
    return np.hstack([x0, near, others.T])


def has_jump(problem: Problem, formulas: Sequence[Formula], clock: int | None = None) -> bool:
    """A jump along the variable `clock` does not count."""
    with np.errstate(all="ignore"):
        for edge in _edges(problem, formulas, _starts(problem)):
            a, b, c, d = problem.floats(formulas, edge.at(_FAR, -_FAR, _NEAR, -_NEAR)).T
            if (
                edge.variable != clock
                and (abs(c - d) > np.maximum(0.9 * abs(a - b), 1e-12 * abs(c))).any()
            ):
                return True
    return False


@lru_cache(maxsize=4)
def poles(problem: ODEProblem) -> list[Formula]:
    """The denominators at whose zero f is infinite, unlike sin(x)/x or x·(1/x)."""
    candidates = divisors(problem.f)
    tried = candidates[:: len(candidates) // _MOST_POLES + 1]
    with np.errstate(all="ignore"):
        found = {g for g in tried if _is_pole(problem, g)}
    # A lattice repeats a few denominators many times.
    return [g for g in candidates if g in found or (found and g not in tried)]


def _is_pole(problem: ODEProblem, g: Formula) -> bool:
    for edge in _zeros(problem, g, _starts(problem)[:, :2]):
        far, near = abs(problem.floats(problem.f, edge.at(_FAR, _NEAR))).T
        if (near > 100 * far).any():
            return True
    return False


def reachable_root(
    problem: Problem, a: Field, b: Sequence[Column], times: Sequence[float] = ()
) -> str | None:
    """A variable that can reach a place where the Itô diffusion b has an infinite slope.

    It cannot if the drift a pushes it away by b²/2 over the distance or more (Feller's test).
    `times` are values to try for the last variable, if that is the clock.
    """
    formulas, starts = [x for x in nonzero(b) if x.varies], _starts(problem)
    if len(times):
        starts = np.tile(starts, len(times))
        starts[-1] = np.repeat(times, starts.shape[1] // len(times))
    with np.errstate(all="ignore"):
        for edge in _edges(problem, formulas, starts):
            far, further, near, nearer = problem.floats(
                formulas, edge.at(_FAR, 2 * _FAR, 2 * _NEAR, _NEAR)
            ).T
            steep = abs(near - nearer) / _NEAR > 1.5 * abs(far - further) / _FAR + 1e-5 * abs(far)
            j, distance = edge.variable, _NEAR * edge.way_back
            push, *spread = problem.floats([a[j], *(column[j] for column in b)], edge.at(_NEAR))[
                :, 0
            ]
            if (
                steep.any()
                and any(spread)
                and not 2 * push * distance >= 0.9999 * np.square(spread).sum()
            ):
                return problem.variables[j]
    return None
