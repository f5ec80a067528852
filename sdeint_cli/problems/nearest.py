"""Of many sites of a lattice, the one that the noise is most likely to carry across."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from sdeint_cli.algebra.calculus import slopes
from sdeint_cli.algebra.formula import ZERO, Formula, lift
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.sparse import movers, sparse
from sdeint_cli.problems.conditions import Side, joined
from sdeint_cli.problems.equation import Equation

_TINY = Fraction(1, 2**500)  # sites without noise are ranked by g, and g/tiny does not overflow
_MOST_TERMS = 50_000  # in the variances of all sites, which every step has to evaluate


class _Site(NamedTuple):
    g: Formula
    rank: Formula  # g in units of its noise; the largest is the nearest


def nearest(equation: Equation, sides: Sequence[Side]) -> Side:
    """One side that is met if any of these is. It is the g with the largest g/(s + tiny).

    s² is the variance of dg/√dt. Once a side is met, it is the largest g. No side has a guard.
    """
    by_distance = joined(sides, every=False)
    variances = _variances(equation, sides)
    if variances is None or _are_equal(equation, variances):
        return by_distance
    sites = [
        _Site(g=side.g, rank=lift(side.g / (apply("sqrt", abs(variance)) + _TINY)))
        for side, variance in zip(sides, variances, strict=True)
    ]
    while len(sites) > 1:  # in rounds, so that the formula stays shallow
        winners = list(map(_nearer, sites[::2], sites[1::2]))
        sites = winners + sites[2 * len(winners) :]
    # Beyond the level the noise may be undefined, as √x is below 0, and the path must still stop.
    g = lift(apply("if_positive", -by_distance.g, sites[0].g, by_distance.g))
    return by_distance._replace(g=g, is_chosen_by_noise=True)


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
