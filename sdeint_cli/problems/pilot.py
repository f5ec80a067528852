"""A few rough paths of the equation as it was typed, to guess before a run where paths will go."""

import numpy as np

from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.identities import is_analytic
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.roughness import RoughPlace, most_points, rough_diffusion

_MOST_STEPS, _FEWEST_STEPS = 128, 16
_OPERATIONS = 20_000  # on whole arrays of paths, in all steps together
_ZOOMS = 5  # the run's steps may be far shorter than these, so only a true edge may count


def rough_places(form: TypedForm, span: float) -> list[RoughPlace]:
    """The jumps and roots of the diffusion that Euler steps meet within the time `span`."""
    steps = min(_MOST_STEPS, _OPERATIONS // form.size)
    if steps < _FEWEST_STEPS or is_analytic(tuple(form.diffusion)):
        return []
    rng = np.random.default_rng(0)
    paths = most_points(form) // steps
    h = span / steps
    x = _starts(form.problem, paths, rng)
    visited, increments = [], []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            dW = form.correlated(rng.normal(0, h**0.5, (len(form.b), paths)))
            drift = h * form.drift(x)
            share = _safe_share(form, x, drift, dW, h)
            dW *= np.sqrt(share)
            visited.append(x)
            increments.append(dW)
            x = x + share * drift + form.kick(x, dW)
    return rough_diffusion(form, np.hstack(visited), np.hstack(increments), h, _ZOOMS)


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
