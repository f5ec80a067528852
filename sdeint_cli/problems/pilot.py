"""A few rough paths of the equation as it was typed, to guess before a run where paths will go."""

from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import degree, divisors, variables_in
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.identities import is_analytic
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.roughness import (
    RoughPlace,
    most_points,
    pole_of_drift,
    rough_diffusion,
)

_MOST_STEPS, _FEWEST_STEPS = 128, 16
_OPERATIONS = 20_000  # on whole arrays of paths, in all steps together
_ZOOMS = 5  # the run's steps may be far shorter than these, so only a true edge may count


class _Steps(NamedTuple):
    """Side by side."""

    before: np.ndarray
    after: np.ndarray
    dW: np.ndarray
    h: float


def rough_places(form: TypedForm, span: float) -> list[RoughPlace]:
    """The jumps and roots of the diffusion that Euler steps meet within the time `span`."""
    if is_analytic(tuple(form.diffusion)) or not (steps := _walk(form, span, is_cautious=True)):
        return []
    return rough_diffusion(form, steps.before, steps.dW, steps.h, _ZOOMS)


def crosses_a_pole(form: TypedForm, span: float) -> bool:
    """Whether plain Euler steps pass over a pole of the drift."""
    steps = form.may_have_poles and _walk(form, span, is_cautious=False)
    return bool(steps and pole_of_drift(form, steps.before, steps.after))


def has_poles_between_pairs(form: TypedForm) -> bool:
    """As 1/(x[i] - x[j]) has. Among many particles, two come near sooner than trial paths show."""
    d = form.problem.d
    linear = [x for x in divisors(form.a) if degree([x]) == 1 and len(variables_in([x])) == 2]
    if len(linear) <= d:
        return False
    where_all_meet = form.problem.floats(linear, np.ones((d, 1)) * [1, 2])
    return (~where_all_meet.any(axis=1)).sum() > d


def _walk(form: TypedForm, span: float, is_cautious: bool) -> _Steps | None:
    steps = min(_MOST_STEPS, _OPERATIONS // form.size)
    if steps < _FEWEST_STEPS:
        return None
    rng = np.random.default_rng(0)
    paths = most_points(form) // steps
    h = span / steps
    visited = [_starts(form.problem, paths, rng)]
    increments = []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            x = visited[-1]
            dW = form.correlated(rng.normal(0, h**0.5, (len(form.b), paths)))
            drift = h * form.drift(x)
            share = _safe_share(form, x, drift, dW, h) if is_cautious else 1
            dW *= np.sqrt(share)
            increments.append(dW)
            visited.append(x + share * drift + form.kick(x, dW))
    before, after = np.hstack(visited[:-1]), np.hstack(visited[1:])
    return _Steps(before=before, after=after, dW=np.hstack(increments), h=h)


def _starts(problem: Problem, paths: int, rng: np.random.Generator) -> np.ndarray:
    x = np.tile(problem.x0_parts[0][:, None], paths)
    if start := problem.start:
        draws = [(rng.normal if d.is_normal else rng.uniform)(size=paths) for d in start.draws]
        x[list(start.formulas)] = problem.floats(start.formulas.values(), np.array(draws))
    return x


def _safe_share(
    form: TypedForm, x: np.ndarray, drift: np.ndarray, dW: np.ndarray, h: float
) -> np.ndarray:
    """The share of a step over which the coefficients change little.

    A stiff path then covers less time, instead of being thrown to where no true path goes.
    """

    def length(v: np.ndarray) -> np.ndarray:
        return abs(v[: len(v) - form.is_clocked]).sum(axis=0)

    noise = form.noise_term(x, dW)
    move = drift + noise
    by_drift = length(h * form.drift(x + move) - drift) / length(move)
    by_noise = length(form.noise_term(x + move, dW) - noise) / length(move)
    stiffness = np.nan_to_num(4 * by_drift + by_noise**2)
    return 1 / np.maximum(stiffness, 1)
