"""The surface g(x, t) = 0 at which a path stops, and how the equation moves across it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sdeint_cli.algebra.calculus import degree, derivative_along
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift, nodes
from sdeint_cli.algebra.numbers import apply, dot
from sdeint_cli.algebra.sparse import combination, sparse
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import Column, Field, Problem

MOST_SIDES = 8  # into which a formula or a lattice is split; of more, the nearest one counts
_SHORT = 100  # nodes of a sum that is searched for kinks
_MOST_BENDING_WORK = 100_000


class Side(NamedTuple):
    """g ≥ 0, or g > 0. A path stops there only if it also meets the `guard`."""

    g: Formula
    is_strict: bool
    guard: "Side | None" = None
    is_chosen_by_noise: bool = False  # g is that of the nearest site in units of its noise


def joined(sides: Sequence[Side], every: bool) -> Side:
    """One side that is met if any of these is, or if `every` one is. Only its sign has meaning."""
    sides = [joined([x._replace(guard=None), x.guard], True) if x.guard else x for x in sides]
    terms = [side.g for side in sides]
    while len(terms) > 1:
        a, b, *terms = terms
        terms.append(lift(apply("if_positive", lift(a - b), *((b, a) if every else (a, b)))))
    return Side(terms[0], (any if every else all)(side.is_strict for side in sides))


def all_of(parts: Sequence[Sequence[Side]]) -> list[Side]:
    """A region is entered through a side of one part, while all other parts are met."""
    wholes, found = [joined(part, False) for part in parts], []
    for k, part in enumerate(parts):
        for side in part:
            others = [*wholes[:k], *wholes[k + 1 :], *([side.guard] if side.guard else [])]
            found.append(side._replace(guard=joined(others, True) if others else None))
    return found


def waiting_time(g: Formula, of_side: Mapping[Formula, Formula]) -> Formula:
    """How long it takes at least until g ≥ 0, for a g that is `joined` from these sides."""
    if g in of_side:
        return of_side[g]
    if g.op == "if_positive":
        condition, a, b = g.args
        first = waiting_time(a, of_side)
        second = waiting_time(b, of_side)
        if condition is lift(a - b):  # either side will do
            return lift(apply("if_positive", lift(first - second), second, first))
        if condition is lift(b - a):  # both are needed
            return lift(apply("if_positive", lift(first - second), first, second))
    return ZERO


def faces(problem: Problem, side: Side) -> list[Side]:
    """The side, cut at the kinks of abs, min and max."""
    found = []
    for g in _smooth_parts(problem, side.g):
        found += all_of([[Side(x, side.is_strict)] for x in _smooth_parts(problem, g, -1)])
    return found


def _smooth_parts(problem: Problem, g: Formula, sign: int = 1) -> list[Formula]:
    """Formulas of which g is the largest, or for a negative sign the least: |x| − 1 has two."""
    (factor, rest), parts = factors(g), [g]
    if not g.varies:
        return parts
    if factor is not ONE:
        inner = _smooth_parts(problem, rest, sign if problem.constant(factor) > 0 else -sign)
        parts = [lift(factor * x) for x in inner]
    elif g.op == "add" and _is_short(g):
        a, b = (_smooth_parts(problem, x, sign) for x in g.args)
        parts = [lift(x + y) for x in a for y in b]
    elif g.op == "abs" and sign > 0:
        parts = [x for y in (g.args[0], -g.args[0]) for x in _smooth_parts(problem, y)]
    elif g.op == "if_positive":
        condition, *pair = g.args
        if condition is lift(pair[sign < 0] - pair[sign > 0]):
            parts = [x for y in pair for x in _smooth_parts(problem, y, sign)]
    return parts if len(parts) <= MOST_SIDES else [g]


def _is_short(g: Formula) -> bool:
    if g.reads.bit_count() >= _SHORT:
        return False
    parts = nodes([g])
    return len(parts) < _SHORT and not any(x.op == "over" for x in parts)


def _bending(along: Sequence[Formula], fields: Sequence[Column]) -> Formula:
    """κ² = Σ (b_k·∇(b_j·∇g))², so that the noise bends g by about κh within the time h.

    Of many noises only the terms j = k count, and on a large lattice none.
    """
    if len(fields) * len(nodes(along)) > _MOST_BENDING_WORK:
        return ZERO
    terms: list[Formula] = []
    for k, field in enumerate(fields):
        terms += derivative_along(along if len(fields) <= MOST_SIDES else [along[k]], field)
    return lift(dot(terms, terms))


class Motion:
    """dg = speed·dt + Σ along_j∘dW_j, for a g with these slopes in the variables and the time.

    If g holds W_j itself, `in_w` has its slope in that.
    """

    def __init__(
        self,
        equation: Equation,
        slopes: Mapping[int, Formula],
        in_w: Mapping[int, Formula] | None = None,
    ) -> None:
        problem = equation.problem
        of_state = {i: x for i, x in slopes.items() if i < equation.d}
        self._layout = equation.noise_layout
        along = [
            problem.change(of_state, field, by_site=self._layout.size(j) > 1)
            for j, field in enumerate(equation.fields[1:])
        ]
        for j, slope in (in_w or {}).items():
            along[j] = lift(along[j] + slope)
        drift = problem.change(of_state, equation.fields[0])
        self.speed = lift(drift + slopes.get(equation.d, ZERO))
        self.along = along
        self.weights = equation.covariances(along)  # of dg with each dW_j
        self.variance = self.covariance(self)

    @property
    def noises(self) -> dict[int, Formula]:
        """The entries of `along` that are not 0."""
        return {j: x for j, x in enumerate(self.along) if x is not ZERO}

    def covariance(self, other: "Motion") -> Formula:
        """Of the changes of the two g, for each unit of time."""
        pairs = enumerate(zip(self.along, other.weights, strict=True))
        return lift(sum(self._layout.total(j, x * weight) for j, (x, weight) in pairs))


class Surface:
    """Formulas in the d variables and the time, which is the variable after them."""

    def __init__(self, equation: Equation, side: Side) -> None:
        self.g, self.is_strict, d = side.g, side.is_strict, equation.d
        self.slopes = known = equation.problem.slopes(self.g)
        self._layout = equation.problem.layout
        self.is_plane = degree([self.g]) <= 1
        fields = list(map(sparse, equation.fields))
        self.motion = Motion(equation, known)
        self.speed = self.motion.speed
        self.variance = self.motion.variance
        is_flat = self.is_plane or equation.problem.is_looped
        self.bending = ZERO if is_flat else _bending(self.motion.along, fields[1:])
        # Given that g has changed by noise, the state has most likely moved this way.
        direction = combination(zip(self.motion.weights, fields[1:], strict=True), d + 1)[:d]
        normal = [known.get(i, ZERO) for i in range(d)]
        self.by_noise = self._per_unit_of_g(direction)
        self.by_normal = self._per_unit_of_g(normal)

    def _per_unit_of_g(self, direction: Sequence[Formula]) -> Field:
        """The move in this direction that raises g by 1, to first order and at a fixed time."""
        own = {i: x for i, x in self.slopes.items() if i < len(direction) and x is not ZERO}
        rate = lift(sum(self._layout.total(i, x * direction[i]) for i, x in own.items()))
        moves = [x if rate is ZERO else x / rate for x in direction]
        is_one_row = sum(map(self._layout.size, own)) == 1
        for i in own if is_one_row else ():  # so that x ≥ 1 ends at exactly 1
            moves[i] = ONE / own[i]
        return tuple(map(lift, moves))
