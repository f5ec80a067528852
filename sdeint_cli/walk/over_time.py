"""The integral and the maximum of a formula over one step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sdeint_cli.algebra.formula import ZERO, Formula, factors, is_square
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.engine.bridges import Dice, Shape, bridge_level, highest
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Value, is_finite, maximum, minimum, select
from sdeint_cli.noise.streams import Stream
from sdeint_cli.problems.conditions import Motion, Surface
from sdeint_cli.walk.marks import Point, Stretch

_ALIGNED = 0.98  # the squared correlation from which on two quantities rise as one


def integral(f: Formula, motion: Motion, stretch: Stretch, is_noisy: bool) -> Value:
    """The trapezoid rule, with the next term that is known.

    With noise that is the area H between W and its chord, if the method draws it. Without, it is
    the change of f's rate, which gives the order 4.
    """
    start, end, length = stretch
    step = start.step
    mean = (start.value(f) + end.value(f)) * 0.5
    if not is_noisy:
        better = length * (start.value(motion.speed) - end.value(motion.speed)) / 12
    elif step.noise.area is not None:
        better = step.tracer.constant(0)
        for j, slope in motion.noises.items():
            area = leading(step.noise.area[j])
            by_site = (start.value(slope) + end.value(slope)) * 0.5 * area
            better = better + step.path.layout.total(j, by_site)
        better = select(length < step.clock.h, 0, better)
    else:
        return length * mean
    return length * (mean + select(is_finite(better), better, 0))


class Members(NamedTuple):
    """Whose draws a maximum takes. Two that rise as one must do so within a step as well."""

    own: int
    earlier: dict[int, Motion]  # other maxima, with which it may


def largest(
    f: Formula,
    motion: Motion,
    stretch: Stretch,
    dice: Dice,
    members: Members,
    sides: Sequence[Surface],
) -> Value:
    """That of a Brownian bridge between the two ends, which crosses none of the sides."""
    start, end, length = stretch
    step = start.step
    a, variance_at_a, *slopes = start.values([f, motion.variance, *motion.noises.values()])
    b, variance_at_b = end.values([f, motion.variance])
    if motion.variance is ZERO:
        return larger(a, b)
    shape = Shape.of(step, b - a, variance_at_a, list(zip(motion.noises, slopes, strict=True)))
    level = bridge_level(step, dice, Stream.EXTREMES, members.own, shape)
    for member, rival in reversed(members.earlier.items()):
        its_level = bridge_level(step, dice, Stream.EXTREMES, member, shape)
        level = select(_rise_as_one(motion, rival, start), its_level, level)
    if crossing := [_crossing_level(motion, side, stretch) for side in sides]:
        least = crossing[0]
        for other in crossing[1:]:
            least = minimum(least, other)
        # The law of the level, given that it is below this one.
        level = -apply("log1p", -apply("expm1", -level) * apply("expm1", -least))
    spread = length * (variance_at_a + variance_at_b) * 0.5
    top = highest(a, b, spread, level)
    top = minimum(0, top) if _is_never_positive(f) else top
    return select(is_finite(spread), top, larger(a, b))


def _is_never_positive(f: Formula) -> bool:
    """As in the least of a distance, where a free bridge would go on below 0."""
    factor, rest = factors(f)
    is_never_negative = is_square(rest) or rest.op in ("abs", "sqrt")
    return factor.op == "literal" and factor.value < 0 and is_never_negative


def _crossing_level(motion: Motion, side: Surface, stretch: Stretch) -> Value:
    """At which the bridge would cross this side. Infinity if the two do not rise as one."""
    start, end, length = stretch
    spread = length * (start.value(side.variance) + end.value(side.variance)) * 0.5
    level = maximum(2 * start.value(side.g) * end.value(side.g) / spread, 0)
    return select(_rise_as_one(motion, side.motion, start), level, math.inf)


def _rise_as_one(first: Motion, second: Motion, point: Point) -> Value:
    covariance, own, other = point.values(
        [first.covariance(second), first.variance, second.variance]
    )
    return (covariance > 0) & (covariance / own * covariance > _ALIGNED * other)


def larger(a: Value, b: Value) -> Value:
    """NaN if either is."""
    return apply("if_positive", a - b, a, b)
