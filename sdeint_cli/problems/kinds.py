"""What kind of noise an equation has. A wrong guess here costs order, never correctness."""

import itertools
from collections.abc import Sequence
from enum import Enum
from functools import cache, partial

from sdeint_cli.algebra.calculus import derivative_along, variables_in
from sdeint_cli.algebra.sparse import movers, nonzero, sparse
from sdeint_cli.problems.identities import unproved, vanishes
from sdeint_cli.problems.problem import Column, Problem


class Kind(Enum):
    NONE = "The equation has no noise."
    SINGLE = "The equation is single-integrand: drift and noise are multiples of one field."
    COMMUTING = "The equation is not single-integrand, but its drift and noise all commute."
    ADDITIVE = "The equation is not single-integrand. Its noise is additive."
    COMMUTATIVE = "The equation is not single-integrand. Its noise is commutative."
    GENERAL = "The equation is not single-integrand. Its noise is general: it does not commute."


def is_additive(fields: Sequence[Column], d: int) -> bool:
    """The noise depends on none of the d variables, though it may on the time."""
    return all(j >= d for j in variables_in(nonzero(fields[1:])))


def kind_of(problem: Problem, fields: Sequence[Column], d: int) -> Kind:
    columns = list(map(sparse, fields))

    def commute(j: int, k: int) -> bool:
        a, b = (
            columns[x].mapped(partial(derivative_along, v=columns[y])) for x, y in ((j, k), (k, j))
        )
        rows = sorted(a.entries.keys() | b.entries.keys())
        sums = ([(a[i], -b[i])] for i in rows if a[i] is not b[i])
        # Doubt about the drift is free: the better path then shows the higher order by itself.
        return all(vanishes(problem, x) if j else not unproved(problem, x) for x in sums)

    noises, moving = range(1, len(fields)), movers(columns)
    if not nonzero(columns[1:]):
        return Kind.NONE
    # Only noises of which one moves what the other reads can fail to commute.
    reads = ((j, i) for j in noises for i in variables_in(nonzero([columns[j]])))
    pairs = ((min(j, k), max(j, k)) for j, i in reads for k in moving.get(i, ()) if k not in (0, j))
    if not all(itertools.starmap(cache(commute), pairs)):
        return Kind.GENERAL
    if all(commute(0, j) for j in noises):
        return Kind.COMMUTING
    return Kind.ADDITIVE if is_additive(fields, d) else Kind.COMMUTATIVE
