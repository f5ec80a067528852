"""Whether sums of formulas vanish: by proof, or by the search for a point where they do not.

Neither may succeed. What a result depends on is then kept as a claim, which flow/claims.py
checks wherever the paths can go.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from decimal import Context, Decimal

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import ZERO, Formula, lift, nodes, operation
from sdeint_cli.algebra.numbers import Scalar, Vector, partials
from sdeint_cli.algebra.proof import Prover
from sdeint_cli.problems.problem import Problem

Terms = tuple[Formula, ...]  # they stay apart, since their sizes tell what counts as zero
_ROUNDING, _TYPED, _SHORT = Decimal("1e-44"), Decimal("1e-15"), Context(prec=13)
# A formula of these alone is analytic, so one that vanishes near x0 vanishes everywhere.
_SINGLE_VALUED = {"variable", "add", "mul", "div", "exp", "expm1"}
_SINGLE_VALUED |= {"sin", "cos", "tan", "sinh", "cosh", "tanh"}


def unproved(problem: Problem, sums: Iterable[Iterable[Scalar]]) -> dict[int, Terms]:
    """The sums, by index, that are not proved to be zero wherever they are defined."""
    prover = Prover(problem.constant)
    rows = (tuple(x for x in map(lift, row) if x is not ZERO) for row in sums)
    doubtful = ((i, terms) for i, terms in enumerate(rows) if lift(sum(terms)) is not ZERO)
    return {i: terms for i, terms in doubtful if not prover.is_zero(terms)}


def is_analytic(terms: Terms) -> bool:
    return all(x.op in _SINGLE_VALUED for x in nodes(terms) if x.varies)


class Trial:
    """Sums at one point y. Parts that they share, as a mean field, are evaluated once."""

    def __init__(self, problem: Problem, y: Sequence | Vector) -> None:
        self.problem, self.y = problem, y
        self._value: dict[Formula, Decimal] = {}
        self._slack: dict[Formula, Decimal] = {}  # how much of a value rounding can explain

    def _evaluate(self, x: Formula) -> None:
        value, slack = self._value, self._slack
        if not x.varies:  # a constant with more than 13 digits is taken to be rounded at the 16th
            value[x] = c = self.problem.constant(x)
            slack[x] = abs(c) * (_ROUNDING if _SHORT.plus(c) == c else _TYPED)
        elif x.op == "variable":
            value[x], slack[x] = self.y[x.value], abs(self.y[x.value]) * _ROUNDING
        else:
            args = tuple(value[arg] for arg in x.args)
            value[x] = operation(x, args)
            slopes = zip(partials(x.op, args, value[x]), x.args, strict=True)
            passed_on = sum(
                abs(slope) * slack[arg] for slope, arg in slopes if slope and slack[arg]
            )
            slack[x] = abs(value[x]) * _ROUNDING + passed_on

    def fails(self, terms: Sequence[Formula], slack: Scalar = 0) -> bool:
        with precise.context():
            for x in nodes(terms, is_leaf=self._value.__contains__):
                if x not in self._value:
                    self._evaluate(x)
            found = abs(sum((self._value[x] for x in terms), Decimal(0)))
            return found.is_finite() and found > sum(self._slack[x] for x in terms) + slack


def fails_at(problem: Problem, terms: Terms, y: Sequence | Vector, slack: Scalar = 0) -> bool:
    return Trial(problem, y).fails(terms, slack)


def points_near(problem: Problem) -> Iterator[list[Decimal]]:
    """x0, then points ever further from it. A component that starts at 0 has no scale to go by."""
    rng, x0 = random.Random(0), list(map(precise.to_decimal, problem.x0))
    yield x0
    for radius in (1e-12, 1e-12, 1e-6, 1e-6, 1e-3, 1e-3, 0.5, 0.5):
        with precise.context():
            point = [x + Decimal(radius * rng.uniform(-0.5, 1)) * (x or 1) for x in x0]
        yield point


def has_counterexample(problem: Problem, terms: Terms) -> bool:
    """Looks near x0 and at all scales, since no units are known."""
    rng, x0 = random.Random(0), list(map(precise.to_decimal, problem.x0))
    points = list(points_near(problem))
    points += (list(map(precise.to_decimal, x)) for x in problem.other_starts())
    with precise.context():
        for decade in range(-24, 25, 3):
            for scales in ([x or 1 for x in x0], [1] * len(x0)):
                moves = (Decimal(rng.uniform(-1, 3) * 10.0**decade) * s for s in scales)
                points.append([x + move for x, move in zip(x0, moves, strict=True)])
    return any(fails_at(problem, terms, point) for point in points)


def vanishes(problem: Problem, sums: Iterable[Iterable[Scalar]]) -> bool:
    """Proved, or not found to fail. For choices in which a wrong guess gives no wrong number."""
    return not any(has_counterexample(problem, terms) for terms in unproved(problem, sums).values())
