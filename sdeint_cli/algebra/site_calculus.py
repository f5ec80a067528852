"""Derivatives of formulas over sites, which follow from the stencil and not from N copies."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import adjoints, is_over_sites, variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, table
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.numbers import apply, partials
from sdeint_cli.algebra.sites import (
    Across,
    Gather,
    Layout,
    Peak,
    Scatter,
    Total,
    gathered,
    scattered,
)


def site_slopes(formula: Formula, layout: Layout) -> dict[int, Formula]:
    """For each variable, the derivative of one number by each of its sites."""
    found: dict[int, Formula] = {}
    waiting = [(formula, ONE, 1)]
    while waiting:
        part, seed, size = waiting.pop()
        for x, slope in adjoints(part).items():
            if x.op == "variable":
                own = seed * slope if layout.size(x.value) > 1 else Total(size)(seed * slope)
                found[x.value] = lift(found.get(x.value, ZERO) + own)
            elif is_over_sites(x) and x.op != "peak" and variables_in([x]):
                waiting.append((x.args[0], _transposed(x, lift(seed * slope), size), x.value.size))
    return found


def _transposed(x: Formula, slope: Formula, size: int) -> Formula:
    """The derivative by the argument of x, from that by x at so many sites."""
    match op := x.value:
        case Across():
            raise needs_writing_out("the slope of a sum over all pairs")
        case Gather() if len(op.places) == 1:
            return lift(Total(size)(slope) * table(np.arange(op.size) == op.places.array[0]))
        case Gather():
            return lift(scattered(slope, op.places.array, op.size))
        case Scatter():
            return lift(gathered(slope, op.sites, op.places.array))
    shared = Total(size)(slope)
    return lift(shared * Peak(op.size)(x.args[0]) if op.is_max else shared)


def is_local(formulas: Iterable[Formula], variables: set[int]) -> bool:
    """Whether each site reads these variables at no other site."""
    joining = (x for x in nodes(formulas, is_leaf=is_over_sites) if is_over_sites(x))
    return not variables_in(joining) & variables


def absolute_row_sums(formulas: Iterable[Formula]) -> list[Formula]:
    """A bound on Σ_j |∂f/∂x_j| at each site."""
    formulas = list(formulas)
    bound: dict[Formula, Formula] = {}
    for x in nodes(formulas):
        if x.op == "variable":
            bound[x] = ONE
        elif is_over_sites(x) and x.op != "peak":
            bound[x] = lift(x.value(bound[x.args[0]]))
        elif x.varies and x.args and x.op != "peak":
            pairs = zip(x.args, partials(x.op, x.args, x), strict=True)
            terms = (abs(lift(slope)) * bound[arg] for arg, slope in pairs)
            bound[x] = lift(sum(terms))
            if x.op == "if_positive":  # the other branch may be undefined
                bound[x] = lift(apply(x.op, x.args[0], *(bound[arg] for arg in x.args[1:])))
        else:
            bound[x] = ZERO
    return [bound[x] for x in formulas]


class Extent(NamedTuple):
    """Where a part of a formula is evaluated."""

    sites: int
    partners: int = 1


def extents(formulas: Iterable[Formula], layout: Layout) -> Iterator[tuple[Formula, Extent]]:
    """Each part that varies, of formulas that have this layout."""
    waiting = [(x, Extent(layout.size(j))) for j, x in enumerate(formulas)]
    seen: set[tuple[Formula, Extent]] = set()
    while waiting:
        x, extent = item = waiting.pop()
        if item in seen or not x.varies:
            continue
        seen.add(item)
        yield item
        if isinstance(x.value, Across):
            extent = Extent(extent.sites, partners=x.value.size)
        elif is_over_sites(x):
            extent = Extent(x.value.size)
        waiting += [(arg, extent) for arg in x.args]
