"""Properties of formulas over sites, which follow from the stencil and not from N copies."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sdeint_cli.algebra.calculus import is_over_sites, variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes
from sdeint_cli.algebra.numbers import apply, partials
from sdeint_cli.algebra.sites import (
    Across,
    Layout,
)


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
