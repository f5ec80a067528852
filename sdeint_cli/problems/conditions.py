"""The surface g(x, t) = 0 at which a path stops, and how the equation moves across it."""

from collections.abc import Sequence
from typing import NamedTuple

from sdeint_cli.algebra.calculus import degree, slopes
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift, nodes, variable
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.sparse import combination, sparse
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import Field, Problem

MOST_SIDES = 8  # of one condition; beyond that only the nearest side counts in each step


class Side(NamedTuple):
    """g ≥ 0, or g > 0."""

    g: Formula
    is_strict: bool


def joined(sides: Sequence[Side], every: bool) -> Side:
    """One side that is met if any of these is, or if `every` one is."""
    terms = [side.g for side in sides]
    while len(terms) > 1:
        a, b, *terms = terms
        terms.append(lift(apply("if_positive", lift(a - b), *((b, a) if every else (a, b)))))
    return Side(terms[0], (any if every else all)(side.is_strict for side in sides))


def smooth_parts(problem: Problem, g: Formula, sign: int = 1) -> list[Formula]:
    """Formulas of which g is the largest, or for a negative sign the least: |x| − 1 has two."""
    (factor, rest), parts = factors(g), [g]
    if not g.varies:
        return parts
    if factor is not ONE:
        inner = smooth_parts(problem, rest, sign if problem.constant(factor) > 0 else -sign)
        parts = [lift(factor * x) for x in inner]
    elif g.op == "add" and len(nodes([g])) < 100:
        a, b = (smooth_parts(problem, x, sign) for x in g.args)
        parts = [lift(x + y) for x in a for y in b]
    elif g.op == "abs" and sign > 0:
        parts = [x for y in (g.args[0], -g.args[0]) for x in smooth_parts(problem, y)]
    elif g.op == "if_positive":
        condition, *pair = g.args
        if condition is lift(pair[sign < 0] - pair[sign > 0]):
            parts = [x for y in pair for x in smooth_parts(problem, y, sign)]
    return parts if len(parts) <= MOST_SIDES else [g]


class Surface:
    """Formulas in the d variables and the time, which is the variable after them."""

    def __init__(self, equation: Equation, side: Side) -> None:
        self.g, self.is_strict, d = side.g, side.is_strict, equation.d
        self.slopes = known = slopes(self.g)
        self.is_plane = degree([self.g]) <= 1
        fields = list(map(sparse, equation.fields))
        drift, *along = (
            lift(sum(known[i] * x for i, x in f.entries.items() if i in known and i < d))
            for f in fields
        )
        self.speed = lift(drift + known.get(d, ZERO))
        weights = list(along)
        for (j, k), rho in equation.correlation.items():
            weights[k] = lift(weights[k] + rho * along[j])
        self.variance = lift(sum(a * b for a, b in zip(along, weights, strict=True)))  # of dg/√dt
        # Given that g has changed by noise, the state has most likely moved this way.
        direction = combination(zip(weights, fields[1:], strict=True), d + 1)[:d]
        normal = [known.get(i, ZERO) for i in range(d)]
        self.by_noise, self.by_normal = self._newton(direction), self._newton(normal)

    def _newton(self, direction: Sequence[Formula]) -> Field:
        """A step toward the surface, at a fixed time."""
        own = {i: x for i, x in self.slopes.items() if i < len(direction)}
        rate = lift(sum(x * direction[i] for i, x in own.items()))
        moves = [x if rate is ZERO else x / rate for x in direction]
        for i in own if len(own) == 1 else ():  # so that x ≥ 1 ends at exactly 1
            moves[i] = ONE / own[i]
        return tuple(lift(variable(i) - self.g * x) for i, x in enumerate(moves))
