"""The gradient of one number that is made from many sites, in reverse mode."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import adjoints, is_over_sites, variables_in
from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, operation, replaced, table
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.algebra.sites import (
    BY_PARTNER,
    Across,
    Gather,
    Layout,
    Peak,
    Scatter,
    Table,
    Total,
    gathered,
    scattered,
)


class _Part(NamedTuple):
    formula: Formula
    slope: Formula  # of the whole by this part, at each of its sites
    sites: int


def site_slopes(formula: Formula, layout: Layout) -> dict[int, Formula]:
    """For each variable, the derivative by each of its sites."""
    found: dict[int, Formula] = {}
    waiting = [_Part(formula, slope=ONE, sites=1)]
    while waiting:
        part = waiting.pop()
        for x, inner in adjoints(part.formula).items():
            if x.op == "variable":
                slope = part.slope * inner
                own = slope if layout.size(x.value) > 1 else Total(part.sites)(slope)
                found[x.value] = lift(found.get(x.value, ZERO) + own)
            elif is_over_sites(x) and x.op != "peak" and variables_in([x]):
                waiting += _within(_Part(x, slope=lift(part.slope * inner), sites=part.sites))
    return found


def _within(part: _Part) -> Iterator[_Part]:
    """What an operation over sites is made from."""
    x, slope, sites = part
    match op := x.value:
        case Across():
            yield from _within_pairs(part)
            return
        case Gather() if len(op.places) == 1:
            slope = Total(sites)(slope) * table(np.arange(op.size) == op.places.array[0])
        case Gather():
            slope = scattered(slope, op.places.array, op.size)
        case Scatter():
            slope = gathered(slope, op.sites, op.places.array)
        case Total():
            slope = Total(sites)(slope) * (Peak(op.size)(x.args[0]) if op.is_max else 1)
    yield _Part(x.args[0], slope=lift(slope), sites=op.size)


def _within_pairs(part: _Part) -> Iterator[_Part]:
    """A site gets its own terms as a sum over its partners, and a partner as one over the sites."""
    x, slope, sites = part
    (term,) = x.args
    over_partners = Across(x.value.size)
    for end in (y for y in _ends(term) if variables_in([y])):
        share = _slope_by(end, term)
        if x.value.is_max:
            is_peak = apply("if_positive", x - term, 0, 1)
            share = apply("if_positive", is_peak, share, 0) / over_partners(is_peak)
        if not end.reads & BY_PARTNER:
            yield _Part(end, slope=lift(slope * over_partners(share)), sites=sites)
            continue
        op: Gather = end.value
        if len(op.places) > 1 or op.shifts is None:
            raise needs_writing_out("the slope of a sum that has x[i + j] in it")
        by_partner = Across(sites)(_with_roles_swapped(lift(slope * share), sites))
        places = op.places.array[0] + op.shifts.array
        yield _Part(end.args[0], slope=lift(scattered(by_partner, places, op.size)), sites=op.size)


def _is_end(x: Formula) -> bool:
    """Of a pair: what belongs to the site, or is read from the partner."""
    return not x.reads & BY_PARTNER or x.op == "gather"


def _ends(term: Formula) -> list[Formula]:
    return [x for x in nodes([term], is_leaf=_is_end) if _is_end(x) and x.varies]


def _slope_by(end: Formula, term: Formula) -> Formula:
    """In forward mode, which keeps out the undefined term of a pair that is left out."""
    found: dict[Formula, Scalar] = {end: Dual(end, ONE)}
    for x in nodes([term], is_leaf=_is_end):
        if x is not end:
            found[x] = x if _is_end(x) else operation(x, [found[arg] for arg in x.args])
    return lift(tangent(found[term]))


def _with_roles_swapped(term: Formula, sites: int) -> Formula:
    as_partner = Gather(sites, places=Table(np.arange(1)), shifts=Table(np.arange(sites)))

    def swapped(end: Formula) -> Scalar:
        if not end.reads & BY_PARTNER:
            return as_partner(end)
        op = end.value
        if len(op.places) == 1:
            return gathered(end.args[0], op.size, op.places.array[0] + op.shifts.array)
        return Gather(op.size, places=op.shifts, shifts=op.places)(end.args[0])

    return replaced([term], {end: lift(swapped(end)) for end in _ends(term)})[0]
