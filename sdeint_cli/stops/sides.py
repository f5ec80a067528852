"""The sides of the conditions and the noise of the equation, as the settling kernel sees them.

That kernel knows no formulas. It writes a point into `question`, calls the small kernel that has
the formulas it wants, and reads `answer`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.normals import normal
from sdeint_cli.noise.streams import Stream
from sdeint_cli.stops.points import Point, Points
from sdeint_cli.stops.rounds import rounds

_NEWTON_STEPS = 12
_TRUSTED_SHARE = 0.8
_NUDGES = 56  # each twice as long as the last
_NEARLY_ALL = 1 - 2.0**-20  # of the way to a surface, beyond which the noise may be undefined


class SideRow(NamedTuple):
    """One row of the table of sides, in whole numbers."""

    event: Any
    stream: Any  # sides with the same one share their random numbers
    is_strict: Any
    has_guard: Any
    is_guard_strict: Any
    is_plane: Any
    has_rivals: Any
    reading_frame: Any  # gives g, its variance, speed and bending, and the guard's g
    directions_frame: Any  # gives the move for a unit of g along the noise, then along the normal


class Formulas(NamedTuple):
    """The kernel's way to the formulas."""

    sides: Any  # (sides, `SideRow`)
    kick_frame: Any  # gives the Euler step from a point, for the h and normals that follow it
    noises: Any
    question: Any  # (rows, lanes)
    answer: Any  # (rows, lanes)
    waits_frame: Any  # gives `waits` from `unmet_for`; 0 if no side has a guard
    reached_in: Any  # (sides, lanes): the time after which a surface is within reach
    unmet_for: Any  # (sides, lanes): the time for which a side will not be met
    waits: Any  # (sides, lanes): the time for which its guard will not be met


class Reading(NamedTuple):
    """Of one side at one point. Its surface is g = 0, and paths come from g < 0."""

    g: Value
    variance: Value  # of dg/√dt
    speed: Value  # the drift of g
    bending: Value  # κ², as in `Surface`
    is_beyond: Value
    is_open: Value  # whether the rest of the condition holds
    guard: Value  # the g of that rest

    @property
    def noise(self) -> Value:
        return apply("sqrt", select(self.variance < 0, 0, self.variance))

    @property
    def newton_move(self) -> Value:
        """By how much Newton's step should change g, to first order.

        Where the noise hardly moves g but bends it, as at a top of cos x, the full step would land
        far away. It is then cut to the root of the parabola.
        """
        on_surface = apply("sqrt", variance_on_surface(self.g, self.variance, self.bending))
        share = 2 * self.noise / (self.noise + on_surface)
        return (-self.g * select(share < _TRUSTED_SHARE, share, 1)).rounded()

    @property
    def is_met(self) -> Value:
        return self.is_beyond & self.is_open


def variance_on_surface(g: Value, variance: Value, bending: Value) -> Value:
    """About that of g where a path would cross. At the centre of a disc, g itself has none."""
    return variance + 2 * apply("sqrt", bending) * abs(g)


@dataclass(frozen=True)
class Space:
    """What all sides share."""

    tracer: Tracer
    points: Points
    formulas: Formulas
    seed: Value
    sample: Value

    def ask(self, frame: Value, point: Point) -> Array:
        self.points.assign(self.formulas.question.lanes(0), point)
        self.tracer.invoke(frame)
        return self.formulas.answer.lanes(0)

    def drifted(self, point: Point, h: Value) -> Point:
        """By an Euler step without noise."""
        question = self.formulas.question.lanes(0)
        question[self.points.size] = h
        for j in self.tracer.range(0, self.formulas.noises):
            question[self.points.size + 1 + j] = 0
        return self.points.copy(self.ask(self.formulas.kick_frame, point))

    def kicked(self, point: Point, deviation: Value, position: Value) -> Point:
        """By noise alone, with the normals at this position, times the deviation."""
        question = self.formulas.question.lanes(0)
        question[self.points.size] = 0
        for j in self.tracer.range(0, self.formulas.noises):
            z = normal(self.seed, Stream.BRIDGES.key_of_noise(self.sample, j), position)
            question[self.points.size + 1 + j] = z * deviation
        return self.points.copy(self.ask(self.formulas.kick_frame, point))

    def sides(self) -> Iterator["LaneSide"]:
        """A loop over the sides."""
        for k in self.tracer.range(0, self.formulas.sides.shape[0]):
            row = SideRow(*(self.formulas.sides.shared(k, j) for j in range(len(SideRow._fields))))
            yield LaneSide(space=self, number=k, row=row)

    def mask(self, flag: Value) -> Value:
        """A whole number that all lanes share, as a condition in each."""
        return self.tracer.constant(flag, "bits") > 0


@dataclass(frozen=True)
class LaneSide:
    """One side, chosen while the kernel runs."""

    space: Space
    number: Value
    row: SideRow

    @property
    def key(self) -> Value:
        return Stream.CROSSINGS.key(self.space.sample, member=self.row.stream)

    def meets(self, g: Value) -> Value:
        return self._holds(g, self.row.is_strict)

    def read(self, point: Point) -> Reading:
        answer = self.space.ask(self.row.reading_frame, point)
        g, variance, speed, bending, guard = (answer[k] for k in range(5))
        return Reading(
            g=g,
            variance=variance,
            speed=speed,
            bending=bending,
            is_beyond=self.meets(g),
            is_open=self._holds(guard, self.row.is_guard_strict),
            guard=guard,
        )

    def direction(self, point: Point, by_noise: Value) -> Point:
        """The move that raises g by 1: the noise's likeliest, or else the shortest."""
        points = self.space.points
        answer = self.space.ask(self.row.directions_frame, point)
        return points.of(lambda j: select(by_noise, answer[j], answer[points.size + j]))

    def distance(self, point: Point, here: Reading, steepest: Value, asked: Value) -> Value:
        """To the surface, in units of the noise s: ∫ dg/s along Newton's steps.

        Each step takes the mean of s at its two ends, which is exact even for s ∝ √g. No s counts
        as more than `steepest`.
        """
        tracer = self.space.tracer
        points = self.space.points
        total = tracer.cell(tracer.constant(0))
        g = tracer.cell(here.g)
        s = tracer.cell(here.noise)
        move = tracer.cell(here.newton_move)
        point = points.copy(point)
        along_noise = tracer.constant(True, "mask")
        for turn in rounds(tracer, asked, _NEWTON_STEPS):
            point_after = points.moved(
                point, self.direction(point, along_noise), (_NEARLY_ALL * move.get()).rounded()
            )
            points.assign(point, point_after)
            there = self.read(point)
            is_better = turn.active & (abs(there.g) < abs(g.get())) & (there.variance >= 0)
            noise = minimum(there.noise, steepest)
            gained = 2 * (g.get() - there.g) / (s.get() + noise)
            total.set(total.get() + select(is_better, gained, 0))
            g.set(select(is_better, there.g, g.get()))
            s.set(select(is_better, noise, s.get()))
            move.set(there.newton_move)
            turn.go_on(is_better & (abs(there.g) > abs(here.g) * 2.0**-16))
        rest = select(g.get().equals(0), 0, g.get() / s.get())
        return abs(total.get() + rest)

    def onto(self, given: Point, by_noise: Value, asked: Value) -> Point:
        """A point near the surface, moved onto it at its own time, if Newton's method can."""
        tracer = self.space.tracer
        points = self.space.points
        point = points.copy(given)
        first = self.read(point)
        g = tracer.cell(first.g)
        move = tracer.cell(first.newton_move)
        for attempt in tracer.range(0, 2):  # along the noise, and then along the normal
            along_noise = ~self.space.mask(attempt)
            wanted = asked & (abs(g.get()) > 0) & (by_noise | ~along_noise)
            for turn in rounds(tracer, wanted, _NEWTON_STEPS):
                moved = points.moved(point, self.direction(point, along_noise), move.get())
                there = self.read(moved)
                left = there.g
                is_better = turn.active & (abs(left) < abs(g.get())) & points.is_finite(moved)
                points.assign(point, moved, where=is_better)
                g.set(select(is_better, left, g.get()))
                move.set(select(is_better, there.newton_move, move.get()))
                turn.go_on(is_better & (abs(left) > 0))
        # Beyond a pole, Newton's steps only grow.
        for _ in tracer.when(asked & ~g.get().equals(0)):
            normal_move = self.direction(point, tracer.constant(False, "mask"))
            rest = points.gap(points.moved(point, normal_move, -g.get()), point)
            points.assign(point, given, where=rest > points.gap(given, point))
        return point

    def close_the_gap(self, point: Point, within: Value, asked: Value) -> None:
        """Move a point that rounding has left short of the surface to the first double beyond.

        An observable such as sign(130 − S) must see a stopped path as stopped. No point moves by
        more than `within`.
        """
        tracer = self.space.tracer
        points = self.space.points
        g = self.read(point).g
        for _ in tracer.when(asked & (g < 0)):
            direction = self.direction(point, tracer.constant(False, "mask"))
            length = tracer.cell(-g)
            for turn in rounds(tracer, asked & (g < 0), _NUDGES):
                moved = points.moved(point, direction, length.get())
                is_short = self.read(moved).g < 0
                is_near = points.is_finite(moved) & (points.gap(moved, point) <= within)
                has_arrived = turn.active & ~is_short & is_near
                points.assign(point, moved, where=has_arrived)
                length.set(2 * length.get())
                turn.go_on(turn.active & is_short & is_near)

    def _holds(self, g: Value, is_strict: Value) -> Value:
        return (g > 0) | (g.equals(0) & ~self.space.mask(is_strict))
