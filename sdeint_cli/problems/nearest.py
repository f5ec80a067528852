"""Of many sites of a lattice, the one that the noise is most likely to carry across."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from sdeint_cli.algebra.calculus import slopes
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.sparse import movers, sparse
from sdeint_cli.problems.conditions import MOST_SIDES, Side, joined
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import Problem

_TINY = Fraction(1, 2**500)  # sites without noise are ranked by g, and g/tiny does not overflow
_MOST_TERMS = 50_000  # in the variances of all sites, which every step has to evaluate


class _Site(NamedTuple):
    g: Formula
    rank: Formula  # g in units of its noise; the largest is the nearest


def rank_by_noise(g: Formula, variance: Formula) -> Formula:
    return lift(g / (apply("sqrt", abs(variance)) + _TINY))


def nearest(equation: Equation, sides: Sequence[Side]) -> Side:
    """One side that is met if any of these is. It is the g with the largest g/(s + tiny).

    s² is the variance of dg/√dt. Once a side is met, it is the largest g. No side has a guard.
    """
    by_distance = joined(sides, every=False)
    variances = _variances(equation, sides)
    if variances is None or _are_equal(equation, variances):
        return by_distance
    sites = [
        _Site(g=side.g, rank=rank_by_noise(side.g, variance))
        for side, variance in zip(sides, variances, strict=True)
    ]
    while len(sites) > 1:  # in rounds, so that the formula stays shallow
        winners = list(map(_nearer, sites[::2], sites[1::2]))
        sites = winners + sites[2 * len(winners) :]
    # Beyond the level the noise may be undefined, as √x is below 0, and the path must still stop.
    g = lift(apply("if_positive", -by_distance.g, sites[0].g, by_distance.g))
    return by_distance._replace(g=g, is_chosen_by_noise=True)


def with_nearest_part(equation: Equation, side: Side) -> Side:
    """For a side such as max(i, u[i]) ≥ 2, which has too many parts to be cut at its kinks."""
    parts = _parts(equation.problem, side.g)
    if side.guard or len(parts) <= MOST_SIDES:
        return side
    found = nearest(equation, [side._replace(g=g) for g in parts])
    return found if found.is_chosen_by_noise else side


def _parts(problem: Problem, g: Formula) -> list[Formula]:
    """Formulas of which g is the largest. Each has the form offset + scale·x."""
    found = []
    waiting = [(ZERO, ONE, g)]
    while waiting:
        offset, scale, x = waiting.pop()
        factor, rest = factors(x)
        is_rising = problem.constant(scale) > 0
        if x.varies and factor is not ONE:
            waiting.append((offset, lift(scale * factor), rest))
        elif x.op == "add" and sum(arg.varies for arg in x.args) == 1:
            constant, varying = sorted(x.args, key=lambda arg: arg.varies)
            waiting.append((lift(offset + scale * constant), scale, varying))
        elif x.op == "abs" and is_rising:
            waiting += [(offset, lift(sign * scale), x.args[0]) for sign in (1, -1)]
        elif x.op == "if_positive" and _is_extreme(x, is_largest=is_rising):
            waiting += [(offset, scale, branch) for branch in x.args[1:]]
        else:
            found.append(lift(offset + scale * x))
        if len(found) > _MOST_TERMS:
            return [g]
    return found


def _is_extreme(x: Formula, is_largest: bool) -> bool:
    """Whether this choice between a and b is max(a, b), or else min(a, b)."""
    condition, a, b = x.args
    return condition is lift(a - b if is_largest else b - a)


def _nearer(a: _Site, b: _Site) -> _Site:
    lead = lift(a.rank - b.rank)
    return _Site(
        g=lift(apply("if_positive", lead, a.g, b.g)),
        rank=lift(apply("if_positive", lead, a.rank, b.rank)),
    )


def _are_equal(equation: Equation, variances: Sequence[Formula]) -> bool:
    different = set(variances)
    if any(variance.varies for variance in different):
        return len(different) == 1
    return len({float(equation.problem.constant(variance)) for variance in different}) == 1


def _variances(equation: Equation, sides: Sequence[Side]) -> list[Formula] | None:
    """Σ ρ_jk (∇g·f_j)(∇g·f_k) for each side, or None if that takes too many terms.

    Only the noises that move a side's own variables are visited.
    """
    fields = [sparse(field) for field in equation.fields[1:]]
    noises_of = movers(fields)
    variances = []
    terms = 0
    for side in sides:
        along: dict[int, Formula] = {}
        for i, slope in slopes(side.g).items():
            for j in noises_of.get(i, ()):
                along[j] = lift(along.get(j, ZERO) + slope * fields[j][i])
                terms += 1
        terms += len(along) ** 2 if equation.correlation else 0
        if terms > _MOST_TERMS:
            return None
        variance = sum(x * x for x in along.values())
        if equation.correlation:
            pairs = [(j, k) for j in along for k in along if (j, k) in equation.correlation]
            variance += sum(equation.correlation[j, k] * along[j] * along[k] for j, k in pairs)
        variances.append(lift(variance))
    return variances
