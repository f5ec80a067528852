"""How far the Brownian bridge of a step rises above its ends.

In units of the noise of one step, a bridge from a to b reaches the height m with the chance
exp(−2(m − a)(m − b)). So one exponential number, its *level*, decides its maximum.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.elementary import log_of_normal
from sdeint_cli.jit.machine import Value, is_finite, maximum, select
from sdeint_cli.noise.normals import uniform
from sdeint_cli.noise.sobol import Share, coordinates
from sdeint_cli.noise.streams import Position, Stream


class Dice(NamedTuple):
    """Where the levels come from."""

    seed: Any
    share: Share


class Shape(NamedTuple):
    """Of a quantity over one step, in units of that step's noise."""

    rise: Value  # from its start to its end
    bulge: Value  # above the chord, in the middle

    @classmethod
    def of(
        cls, step: Step, rise: Value, variance: Value, noise: Sequence[tuple[int, Value]]
    ) -> "Shape":
        """For a step that `is_halved`. The quantity moves by Σ slope·dW_j, for these (j, slope)."""
        unit = 1 / apply("sqrt", variance * step.clock.h)
        bulge = sum(step.path.layout.total(j, slope * step.path.bulge(j)) for j, slope in noise)
        return cls(rise=rise * unit, bulge=step.tracer.constant(bulge) * unit)


def highest(a: Scalar, b: Scalar, spread: Scalar, level: Value) -> Value:
    """The maximum of a bridge from a to b, where `spread` is the variance of the whole step."""
    gap = b - a
    return (a + b + apply("sqrt", gap * gap + 2 * spread * level)) * 0.5


def bridge_level(
    step: Step, dice: Dice, stream: Stream, member: Value | int, shape: Shape
) -> Value:
    """The `shape` counts only if the step is halved."""
    tracer = step.tracer
    level = tracer.cell(tracer.constant(0))
    for _ in tracer.when(~step.path.is_halved):
        level.set(_own_level(step, dice, stream, member, step.path.first_draw))
    for _ in tracer.when(step.path.is_halved, rare=True):
        level.set(_level_of_halves(step, dice, stream, member, shape))
    return level.get()


def _own_level(step: Step, dice: Dice, stream: Stream, member: Value | int, n: Value) -> Value:
    """That of step number n."""
    tracer = step.tracer
    sample = step.samples.at()
    u = tracer.cell(tracer.constant(0))
    is_sobol = n < dice.share.positions
    for _ in tracer.when(is_sobol):
        u.set(*coordinates(tracer, dice.share, sample, member, n, count=1))
    for _ in tracer.when(~is_sobol):
        u.set(uniform(dice.seed, stream.key(sample, member=member), Position.of_level(n)))
    return -log_of_normal(u.get())


def _level_of_halves(
    step: Step, dice: Dice, stream: Stream, member: Value | int, shape: Shape
) -> Value:
    """The level at which a step rises as high as its two halves do with their own.

    It is exponential too, whatever the rise. But a run and that with half its step then cross
    nearly always together, so that a few paths measure their difference.
    """
    tracer = step.tracer
    middle = shape.rise * 0.5 + shape.bulge
    top = tracer.cell(tracer.constant(0))
    ends = tracer.buffer(2)
    ends[0] = 0
    ends[1] = shape.rise
    level = tracer.cell(tracer.constant(0))
    for half in tracer.range(0, 2):
        level.set(_own_level(step, dice, stream, member, step.path.first_draw + half))
        top.set(maximum(highest(ends[half], middle, 0.5, level.get()), top.get()))
    joint = 2 * top.get() * (top.get() - shape.rise)
    # Where the rise dwarfs the noise, rounding leaves nothing of that, and any level will do.
    is_sound = is_finite(joint) & (abs(shape.rise) < 1e6) & (joint > 0)
    return select(is_sound, joint, level.get())
