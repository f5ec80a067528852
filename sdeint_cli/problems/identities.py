"""Whether formulas are equal, judged at many points around x0 with 50 digits.

Symbolic simplification cannot decide this in general and may not end.
"""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import gradient, rounding_scale
from sdeint_cli.algebra.formula import ZERO, Formula, lift
from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.algebra.series import taylor_coefficients
from sdeint_cli.problems.problem import Problem

# Far above the error of 50 digits, so that a constant typed with 16 digits passes.
_TOLERANCE = Decimal("1e-15")


def values_nearby(problem: Problem, formulas: Sequence[Formula]) -> Iterator[Vector]:
    """The formulas at points near to and far from x0, where all of them are defined."""
    rng, x0 = random.Random(0), [float(x) for x in problem.x0]
    size = max(map(abs, x0)) or 1.0
    for radius in (1e-4, 0.01, 0.1, 0.5, 1, 3):
        for relative in (True, False):
            point = [x + radius * rng.uniform(-1, 1) * (x if relative else size) for x in x0]
            values = problem.values(formulas, list(map(Decimal, point)))
            if all(v.is_finite() for v in values):
                yield values


def first_nonzero(problem: Problem, sums: Iterable[Iterable[Scalar]]) -> int | None:
    """The index of a sum of formulas that is not zero everywhere, if there is one.

    The terms stay apart, since their sizes tell what counts as zero.
    """
    terms = [(i, x) for i, row in enumerate(sums) for x in map(lift, row) if x is not ZERO]
    for values in values_nearby(problem, [y for _, x in terms for y in (x, rounding_scale(x))]):
        totals, scales = defaultdict[int, Decimal](Decimal), defaultdict[int, Decimal](Decimal)
        with precise.context():
            for (i, _), value, scale in zip(terms, values[::2], values[1::2], strict=True):
                totals[i], scales[i] = totals[i] + value, scales[i] + scale
        for i, total in totals.items():
            if abs(total) > _TOLERANCE * scales[i]:
                return i
    return None


def vanishes(problem: Problem, sums: Iterable[Iterable[Scalar]]) -> bool:
    return first_nonzero(problem, sums) is None


def is_invariant(problem: Problem, quantity: Formula) -> bool:
    """Constant along every solution or, like a constraint, along the one through x0."""
    terms = [lift(a * b) for a, b in zip(gradient(quantity, problem.d), problem.f, strict=True)]
    if vanishes(problem, [terms]):
        return True
    with precise.context():
        start = [*map(precise.to_decimal, problem.x0), Decimal(0), Decimal(0)]
        if not any(problem.values(problem.f)):
            return False  # at an equilibrium everything is constant, which proves nothing
        extended = (*problem.f, lift(sum(terms)), lift(sum(map(rounding_scale, terms))))
        *series, _ = taylor_coefficients(extended, start, 9, problem.constant)
        if not all(x.is_finite() for term in series for x in term):
            return False
        speed = max(max(map(abs, series[k][:-2])) ** (Decimal(1) / k) for k in range(1, 9))
        sizes = [(abs(t[-2]) / speed**k, abs(t[-1]) / speed**k) for k, t in enumerate(series)]
        return max(s[0] for s in sizes) <= 1000 * _TOLERANCE * max(s[1] for s in sizes)
