"""How near a step comes to one side, from a glance at its two ends.

The time loop asks this of every step. So it uses maxima where it can, which cost less than
conditions do, and computes each value only where that is asked for.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ZERO, Formula
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.engine.bridges import Shape
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.machine import Value, maximum, minimum, select
from sdeint_cli.problems.conditions import Surface
from sdeint_cli.stops.crossing import MARGIN
from sdeint_cli.stops.sides import variance_on_surface

HIGHEST_LEVEL = 37  # an exponential number of 53 bits is below this
WITHIN_REACH = 10  # sides are, if bridges cross them all with a chance above exp(−this)
_BENT = 2  # a side is, if a step's noise moves g less than so many times as much as it bends it


class StepEnd(NamedTuple):
    """The start or the end of a step."""

    state: list[Value]  # the equation's variables, in doubles
    time: Callable[[], Value]

    def values(self, step: Step, formulas: list[Formula]) -> list[Value]:
        t = self.time() if step.d in variables_in(formulas) else 0
        return step.doubles(formulas, [*self.state, t])

    def rise(self, step: Step, slopes: Mapping[int, Formula], chord: Mapping[int, Value]) -> Value:
        """Of the tangent here, along the chord."""
        pairs = zip(slopes, self.values(step, list(slopes.values())), strict=True)
        return step.tracer.constant(sum(step.layout.total(j, x * chord[j]) for j, x in pairs))

    def coordinate(self, j: int) -> Value:
        return self.state[j] if j < len(self.state) else self.time()


class _Local(NamedTuple):
    """The formulas of a `Surface`, at one end."""

    g: Value
    variance: Value
    speed: Value
    bending: Value


@dataclass(frozen=True)
class Approach:
    """The step's bridge crosses the side with the chance exp(−gap/spread)."""

    surface: Surface
    h: Value
    start: _Local
    end: _Local
    suspicion: Value  # unless it is negative, the side may be met whatever the bridge does
    swerve: Scalar  # how far g at either end is from the tangent at the other

    @classmethod
    def of(cls, step: Step, surface: Surface, start: StepEnd, end: StepEnd) -> "Approach":
        h = step.clock.h
        formulas = [surface.g, surface.variance, surface.speed, surface.bending]
        first = _Local(*start.values(step, formulas))
        last = _Local(*end.values(step, formulas))
        # The cubic through g and its rate stays below the largest of its four control values.
        suspicion = maximum(3 * first.g + h * first.speed, 3 * last.g - h * last.speed)
        swerve: Scalar = 0
        if not surface.is_plane:
            chord = {j: end.coordinate(j) - start.coordinate(j) for j in surface.slopes}
            rise0 = start.rise(step, surface.slopes, chord)
            rise1 = end.rise(step, surface.slopes, chord)
            # The tangents may show a target or a pole between the ends.
            has_target = (first.g + rise0 >= 0) & (last.g - rise1 >= 0)
            has_pole = (rise0 * rise1 > 0) & (rise0 * (last.g - first.g) < 0)
            suspicion = select(has_target | has_pole, 0, suspicion)
            swerve = maximum(abs(last.g - first.g - rise0), abs(last.g - first.g - rise1))
        return cls(surface=surface, h=h, start=first, end=last, suspicion=suspicion, swerve=swerve)

    def shape(self, step: Step, start: StepEnd) -> Shape:
        noises = self.surface.motion.noises
        slopes = start.values(step, list(noises.values()))
        rise = self.end.g - self.start.g
        return Shape.of(step, rise, self.start.variance, list(zip(noises, slopes, strict=True)))

    @property
    def _gap(self) -> Value:
        return 2 * self.start.g * self.end.g

    @property
    def spread(self) -> Value:
        if not self.surface.variance.varies:
            return self.h * self.start.variance
        return self.h * maximum(self.end.variance, self.start.variance)

    @property
    def _widest_spread(self) -> Value:
        """On the way to the surface."""
        return self.spread * (MARGIN if self.surface.variance.varies else 1.001)

    @property
    def closeness(self) -> Value:
        """Negative if no bridge can cross. It is NaN if g is."""
        by_noise = HIGHEST_LEVEL * self._widest_spread - self._gap
        return select(self.start.g <= 0, maximum(self.suspicion, by_noise), -1)

    @property
    def threshold(self) -> Value:
        """The bridge does not cross with an exponential number below this."""
        is_sure = (self.suspicion >= 0) | ~(self._gap > 0) | (self.end.g > 0)
        least = select(is_sure, 0, self._gap / self._widest_spread)
        return select(self.start.g <= 0, least, math.inf)

    @property
    def remoteness(self) -> Value:
        """Minus the logarithm of the chance that the bridge meets the surface, from either side."""
        is_met = self._gap <= 0
        if not self.surface.is_plane:  # it may be entered and left within the step
            is_met = is_met | ((self.start.g <= 0) & (self.suspicion >= 0))
        return select(is_met, 0, self._gap / self.spread)

    @property
    def is_bent(self) -> Value:
        """Within reach, and far from flat on the scale of the step's noise."""

        def at(end: _Local) -> Value:
            spread = self.h * variance_on_surface(end.g, end.variance, end.bending)
            bend = _BENT**2 * self.h * self.h * end.bending
            return (self._gap <= WITHIN_REACH * spread) & (bend > spread)

        # Both ends may lie where the side is flat, with a whole hill of g between them.
        drift = self.h * maximum(abs(self.start.speed), abs(self.end.speed))
        swerves = (self.swerve * self.swerve > self.spread) & (self.spread > drift * drift)
        return at(self.start) | at(self.end) | (swerves & (self._gap <= WITHIN_REACH * self.spread))


def crowding(all_sides: list[Approach], rivals: list[Approach]) -> list[Value]:
    """Each reason to cut the step: a bent side, or two rivals within reach and noise at one."""
    reasons = [side.is_bent for side in all_sides if side.surface.bending is not ZERO]
    if len(rivals) < 2:
        return reasons
    nearest: Scalar = rivals[0].remoteness
    second: Scalar = math.inf
    for side in rivals[1:]:
        second = select(side.remoteness < second, maximum(side.remoteness, nearest), second)
        nearest = minimum(side.remoteness, nearest)
    noisy = (select(side.spread > 0, side.remoteness, math.inf) for side in rivals)
    has_noise = reduce(minimum, noisy) <= WITHIN_REACH
    return [*reasons, (nearest + second <= WITHIN_REACH) & has_noise]
