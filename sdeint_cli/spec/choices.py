"""What an estimate chooses before it walks a path: its method, and the step of its first level.

Steps that are unstable, or that pass over a pulse, can agree on a wrong value. So the levels start
where the steps follow the equation. These are guesses, which the levels then check.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdeint_cli.problems.conditions import Side, Surface
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.problems.memories import Memories
from sdeint_cli.problems.pulses import first_unresolved_time
from sdeint_cli.spec.tolerance import Tolerance

_FEWEST_STEPS = 2
_MOST_STEPS = 1 << 16
_MOST_STEPS_FOR_STOPS = 1 << 10
_STEPS_IN_DOUBT = 64  # where no number of steps will do
_ODD_FACTORS = (5, 3, 25, 15, 125)  # with these, a jump at 0.3, 1/3 or 0.37 of the way ends a step


class Choice(NamedTuple):
    method: str
    reason: str


@dataclass(frozen=True)
class Aim:
    """What an `estimate` study is to reach, and where it starts."""

    tolerance: Tolerance
    budget: int | None
    method_is_given: bool
    reasons: tuple[str, ...]  # for what was chosen
    doubt: str | None  # why no level can be trusted


def _stiffness(equation: Equation) -> float:
    """How often the fastest part of the drift relaxes or turns within the run, as seen from x0."""
    return equation.fastest_rate * equation.span


def choose_method(equation: Equation) -> Choice:
    """One of weak order 2 where the equation allows that: its step error is soon shown small."""
    has_ito_form = bool(equation.ito_drift) or not equation.pilot_places
    if has_ito_form and equation.may_cross_a_pole:
        return Choice("implicit_euler", "it keeps to one side of the drift's pole")
    if has_ito_form and _stiffness(equation) > _MOST_STEPS:
        return Choice("implicit_euler", "the drift is too stiff for an explicit method")
    if equation.needs_ito_form:
        return Choice("euler_maruyama", "it keeps Itô's form, and nothing has a higher order there")
    if equation.kind is Kind.ADDITIVE:
        return Choice("shark", "it has weak order 2 for additive noise, and is cheap")
    if equation.kind is Kind.NONE:
        return Choice("rk4", "it has order 4")
    return Choice("rk4", "it has weak order 2 for any noise")


class FirstStep(NamedTuple):
    steps: int
    reason: str | None = None  # what a longer one would do
    doubt: str | None = None


def choose_first_step(
    equation: Equation, memories: Memories, sides: Sequence[Side], t0: Fraction, t_end: Fraction
) -> FirstStep:
    stiffness = _stiffness(equation)
    if stiffness > _MOST_STEPS:
        doubt = (
            f"the drift relaxes {stiffness:.2g} times within the run. Steps that skip this agree "
            "with each other, and yet miss the noise of the fast variables. Use an earlier t_end, "
            "or put the fast variables at their rest."
        )
        return FirstStep(steps=_STEPS_IN_DOUBT, doubt=doubt)
    demands = [
        FirstStep(_FEWEST_STEPS),
        FirstStep(_power_of_two(stiffness), "would not follow the drift's fastest rate"),
        FirstStep(_steps_for_stops(equation, sides, t0), "would reach too many sides of the stops"),
    ]
    first = max(demands, key=lambda x: x.steps)

    def unresolved_time(steps: int) -> float | None:
        return first_unresolved_time(equation, memories, Grid(t0, t_end, (t_end - t0) / steps))

    def first_to_resolve(factor: int) -> int | None:
        counts = (factor << k for k in range(_MOST_STEPS.bit_length()))
        candidates = (n for n in counts if first.steps <= n <= _MOST_STEPS)
        return next((n for n in candidates if unresolved_time(n) is None), None)

    steps = first_to_resolve(1)
    if steps == first.steps:
        return first
    if steps is None or steps > 16 * first.steps:  # otherwise a power of two suits the tree best
        steps = min(filter(None, [steps, *map(first_to_resolve, _ODD_FACTORS)]), default=None)
    if steps is None:
        doubt = (
            f"a coefficient or an observable jumps or has a pulse near "
            f"t = {unresolved_time(_MOST_STEPS):g}, which no step follows. Smooth it, or let t_end "
            "put it at a round share of the run."
        )
        return FirstStep(steps=max(_STEPS_IN_DOUBT, first.steps), doubt=doubt)
    return FirstStep(steps, "would miss how the coefficients change in time")


def _power_of_two(least: float) -> int:
    return 1 << max(0, math.ceil(least * (1 - 1e-9)) - 1).bit_length()


def _steps_for_stops(equation: Equation, sides: Sequence[Side], t0: Fraction) -> int:
    """A step that has two sides within reach, or all of a curved one, is cut up at great cost."""
    point = np.append(equation.problem.x0_parts[0, : equation.rows], float(t0))[:, None]
    times = []  # that the noise takes to get to each side
    for surface in (Surface(equation, side) for side in sides):
        formulas = [surface.g, surface.variance, surface.bending]
        with np.errstate(all="ignore"):
            g, variance, bending = equation.problem.floats(formulas, point)[:, 0]
            time = g * g / (variance + 2 * np.sqrt(bending) * abs(g))
        times += [time] * (1 if surface.is_plane else 2) if time > 0 else []
    second = sorted([*times, math.inf, math.inf])[1]
    return _power_of_two(min(8 * equation.span / second, _MOST_STEPS_FOR_STOPS))
