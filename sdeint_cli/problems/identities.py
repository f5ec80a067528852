"""Whether formulas are equal, judged at many points around x0 with 50 digits.

Symbolic simplification cannot decide this in general and may not end.
"""

import random
from collections.abc import Iterator, Sequence
from decimal import Decimal

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import gradient, rounding_scale
from sdeint_cli.algebra.formula import ZERO, Formula, lift
from sdeint_cli.algebra.numbers import Vector, dot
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


def first_nonzero(problem: Problem, formulas: Sequence[Formula]) -> int | None:
    """The index of a formula that is not zero everywhere, if there is one."""
    open_ones = {i: x for i, x in enumerate(formulas) if x is not ZERO}
    both = [part for x in open_ones.values() for part in (x, rounding_scale(x))]
    for values in values_nearby(problem, both):
        for i, value, scale in zip(open_ones, values[::2], values[1::2], strict=True):
            if abs(value) > _TOLERANCE * scale:
                return i
    return None


def is_invariant(problem: Problem, quantity: Formula) -> bool:
    """Constant along every solution or, like a constraint, along the one through x0."""
    slope = gradient(quantity, problem.d)
    rate = lift(dot(slope, problem.f))
    if first_nonzero(problem, [rate]) is None:
        return True
    with precise.context():
        start = [*map(precise.to_decimal, problem.x0), Decimal(0), Decimal(0)]
        if not any(problem.values(problem.f)):
            return False  # at an equilibrium everything is constant, which proves nothing
        extended = (*problem.f, rate, rounding_scale(rate))
        *terms, _ = taylor_coefficients(extended, start, 9, problem.constant)
        if not all(x.is_finite() for term in terms for x in term):
            return False
        speed = max(max(map(abs, terms[k][:-2])) ** (Decimal(1) / k) for k in range(1, 9))
        sizes = [(abs(t[-2]) / speed**k, abs(t[-1]) / speed**k) for k, t in enumerate(terms)]
        return max(s[0] for s in sizes) <= 1000 * _TOLERANCE * max(s[1] for s in sizes)
