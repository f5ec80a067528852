"""What kind of noise an equation has. A wrong guess here costs order, never correctness."""

import itertools
from enum import Enum

from sdeint_cli.algebra.calculus import derivative_along, variables_in
from sdeint_cli.algebra.formula import ZERO
from sdeint_cli.problems.identities import unproved, vanishes
from sdeint_cli.problems.problem import Field, Problem


class Kind(Enum):
    NONE = "The equation has no noise."
    SINGLE = "The equation is single-integrand: drift and noise are multiples of one field."
    COMMUTING = "The equation is not single-integrand, but its drift and noise all commute."
    ADDITIVE = "The equation is not single-integrand. Its noise is additive."
    COMMUTATIVE = "The equation is not single-integrand. Its noise is commutative."
    GENERAL = "The equation is not single-integrand. Its noise is general: it does not commute."


def is_additive(fields: tuple[Field, ...], d: int) -> bool:
    """The noise depends on none of the d variables, though it may on the time."""
    return all(j >= d for f in fields[1:] for j in variables_in(f))


def kind_of(problem: Problem, fields: tuple[Field, ...], d: int) -> Kind:
    moved = [{j for j, x in enumerate(f) if x is not ZERO} for f in fields]
    read = [variables_in(f) for f in fields]

    def commute(j: int, k: int) -> bool:
        if not (moved[j] & read[k] or moved[k] & read[j]):
            return True
        a, b = derivative_along(fields[j], fields[k]), derivative_along(fields[k], fields[j])
        sums = ([(x, -y)] for x, y in zip(a, b, strict=True) if x is not y)
        # Doubt about the drift is free: the better path then shows the higher order by itself.
        return all(vanishes(problem, x) if j else not unproved(problem, x) for x in sums)

    noises = range(1, len(fields))
    if not any(moved[1:]):
        return Kind.NONE
    if not all(itertools.starmap(commute, itertools.combinations(noises, 2))):
        return Kind.GENERAL
    if all(commute(0, j) for j in noises):
        return Kind.COMMUTING
    return Kind.ADDITIVE if is_additive(fields, d) else Kind.COMMUTATIVE
