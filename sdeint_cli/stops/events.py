"""The sides of all conditions, and how they bear on each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sdeint_cli.algebra.formula import ZERO, Formula, lift, variable
from sdeint_cli.algebra.sparse import combination
from sdeint_cli.problems.conditions import Side, Surface, waiting_time
from sdeint_cli.problems.equation import Equation


@dataclass(frozen=True)
class Watched:
    """One side of one event."""

    event: int
    side: Side
    surface: Surface
    stream: int  # of random numbers
    has_rivals: bool  # sides that make its own bridge wrong when they too are within reach


def watched_sides(
    equation: Equation, events: Mapping[str, Sequence[Side]], t0: Fraction
) -> list[Watched]:
    sides = [(event, side) for event, own in enumerate(events.values()) for side in own]
    surfaces = [Surface(equation, side) for _, side in sides]
    start = [*equation.problem.x0[: equation.d], t0]
    found: list[Watched] = []
    for k, ((event, side), surface) in enumerate(zip(sides, surfaces, strict=True)):
        alike = (x.stream for x in found if _are_alike(equation, x.surface, surface, start))
        # Of parallel sides, the nearer one is always met first.
        has_rivals = bool(side.guard) or any(x.slopes != surface.slopes for x in surfaces)
        found.append(
            Watched(
                event=event,
                side=side,
                surface=surface,
                stream=next(alike, k),
                has_rivals=has_rivals,
            )
        )
    return found


def guard_waits(sides: Sequence[Watched]) -> list[Formula]:
    """The time for which each side's guard stays shut. The variables are the times to each side."""
    of_side = {watched.side.g: variable(k) for k, watched in enumerate(sides)}
    guards = (watched.side.guard for watched in sides)
    return [waiting_time(guard.g, of_side) if guard else ZERO for guard in guards]


def _are_alike(equation: Equation, a: Surface, b: Surface, point: list[Fraction]) -> bool:
    """Whether the same noise carries a path over both, as over x ≥ 1 and x ≥ 2."""
    formulas = a.motion.covariance(b.motion), a.variance, b.variance
    problem = equation.problem
    if problem.is_looped:
        start = np.append(problem.x0_parts[0, : equation.rows], float(point[-1]))
        values = problem.floats(formulas, start[:, None])[:, 0]
    else:
        values = problem.values(formulas, point)
    covariance, first, second = map(float, values)
    return not covariance < abs(first) ** 0.5 * abs(second) ** 0.5 / 2


def euler_step(equation: Equation, is_mixed: bool) -> list[Formula]:
    """The point after the step, at the same time. Its variables are the point, h and each ΔW.

    Unless that `is_mixed` already, they are independent, and get the equation's correlation.
    """
    d = equation.d
    h = variable(d + 1)
    dW = [variable(d + 2 + j) for j in range(equation.noises)]
    if equation.problem.is_looped and not is_mixed:  # one variable has all Wiener processes
        dW = [lift(equation.by_noise(dW[0], j)) for j in range(equation.noises)]
    if equation.correlation and not is_mixed:
        dW = [
            lift(sum(Fraction(weight) * z for weight, z in zip(row, dW, strict=True) if weight))
            for row in equation.mixing.tolist()
        ]
    fields = [equation.ito_drift or equation.fields[0], *equation.fields[1:]]
    move = combination(zip([h, *dW], fields, strict=True), d + 1)
    return [*(lift(variable(i) + move[i]) for i in range(d)), variable(d)]
