"""Why a method lost paths, and what would keep them, from a few of those paths themselves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.algebra.printing import formula_text
from sdeint_cli.checks.stability import Stability
from sdeint_cli.measures.ledger import Casualties, Diagnosis
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.roughness import Magnifier
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.walk import Walk

_ROOTS = ("sqrt", "pow")
_BOUNDED_DOMAINS = (*_ROOTS, "log", "log1p", "asin", "acos", "acosh", "atanh", "opaque")
_TRIALS = 32  # Euler steps from each last state
_REFINEMENT = 4  # each retrial divides the step by this
_MOST_REFINEMENT = 4096  # of all retrials together
_OPERATIONS = 1 << 23  # that walking one path again may always take
_CALLED_STEPS = 1 << 11  # the same in steps, where each one calls Python


class _Retrial(NamedTuple):
    """The lost paths, walked again on the same W with smaller steps."""

    grid: Grid
    time: np.ndarray  # (paths,): of the loss, or infinity
    state: np.ndarray  # (variables, paths): the last one

    @property
    def is_lost(self) -> np.ndarray:
        return np.isfinite(self.time)


def diagnose(
    ensemble: Ensemble, run: Run, lost: Casualties, stability: Stability | None = None
) -> Diagnosis:
    """Look for a singular time, then for the edge of a domain, then try smaller steps."""
    if stability and run in ensemble.runs and (stable := stability.stable_step(run)):
        text = f"The steps are unstable. Use a step size of {stable:g} or less, or implicit_euler."
        return Diagnosis(text=text, is_the_equations=False)
    form = ensemble.equation.typed_form
    h = float(run.grid.h)
    with np.errstate(all="ignore"):
        points = form.worst_points(lost.state)
        if (t := _singular_time(form, points, h)) is not None:
            return _at_a_time(t, is_last=t > float(run.grid.t_end) - h / 4)
        undefined = _undefined_part(form, points, h)
        if undefined is not None and undefined.op in (*_ROOTS, "opaque"):
            return _under_a_root(form, undefined)
        found = _by_smaller_steps(ensemble, run, lost, undefined)
    if undefined is None:
        return found
    where = formula_text(undefined, form.problem.variables)
    return found._replace(text=f"They leave the domain of {where}. {found.text}")


def _singular_time(form: TypedForm, states: np.ndarray, h: float) -> float | None:
    """A time, within the step from most of these states, at which a coefficient is infinite."""
    if not form.is_clocked:
        return None
    magnifier = Magnifier(form.problem, [*form.a, *form.diffusion])
    move = np.zeros(states.shape)
    move[-1] = 1.37 * h  # beyond the step's end, and off its grid
    segments = magnifier.bent(states, move, most=64)
    if not len(segments.formula):
        return None
    segments, alpha = magnifier.zoom(segments, times=6)
    is_infinite = alpha < -0.2
    times = segments.start[-1, is_infinite]
    if 2 * len(times) < states.shape[1]:
        return None
    return round(float(np.median(times)) / h, 4) * h


def _at_a_time(t: float, is_last: bool) -> Diagnosis:
    remedy = "End before that time."
    if is_last:
        remedy = "Use euler_maruyama, which takes it only at the start of a step, or end earlier."
    text = f"A coefficient is infinite at t = {t:.10g}. {remedy}"
    return Diagnosis(text=text, is_the_equations=True)


def _undefined_part(form: TypedForm, states: np.ndarray, h: float) -> Formula | None:
    """The part of the coefficients whose domain Euler steps from most of these states can leave."""
    problem = form.problem
    parts = nodes([*form.a, *form.diffusion])
    suspects = [x for x in parts if x.varies and x.op in _BOUNDED_DOMAINS]
    if not suspects:
        return None
    x = _euler_trials(form, states, h)
    arguments = problem.floats([part.args[0] for part in suspects], x)
    is_outside = np.isnan(problem.floats(suspects, x)) & np.isfinite(arguments)
    is_moderate = abs(x).max(axis=0) < 1e30 * (1 + abs(problem.x0_parts[0]).max())  # no overflow
    by_trial = (is_outside & is_moderate).reshape(len(suspects), -1, _TRIALS)
    can_leave = by_trial.any(axis=2)  # (suspects, paths)
    if 2 * can_leave.any(axis=0).sum() < states.shape[1]:
        return None
    return suspects[int(can_leave.sum(axis=1).argmax())]


def _euler_trials(form: TypedForm, states: np.ndarray, h: float) -> np.ndarray:
    """x + h·a(x) + √h·b(x)·z, for `_TRIALS` values of z between −4 and 4 from each state."""
    x = np.repeat(states, _TRIALS, axis=1)
    z = np.random.default_rng(0).uniform(-4, 4, (len(form.b), x.shape[1]))
    move = h * form.drift(x) + form.noise_term(x, form.correlated(z) * h**0.5)
    return x + np.nan_to_num(move, posinf=0, neginf=0)


def _under_a_root(form: TypedForm, part: Formula) -> Diagnosis:
    if form.problem.has_functions:
        text = (
            "A step takes them to where a function returns NaN. Define it there too, "
            "as with np.sqrt(np.maximum(x, 0))."
        )
        return Diagnosis(text=text, is_the_equations=True)
    root = formula_text(part, form.problem.variables)
    argument = formula_text(part.args[0], form.problem.variables)
    guarded = f"max({argument}, 0)"
    remedy = f"sqrt({guarded})" if part.op == "sqrt" else f"{guarded} under the power"
    text = f"A step takes {argument} below 0, where {root} is not defined. Write {remedy}."
    return Diagnosis(text=text, is_the_equations=True)


def _by_smaller_steps(
    ensemble: Ensemble, run: Run, lost: Casualties, undefined: Formula | None
) -> Diagnosis:
    """A method's fault goes away with smaller steps. A true blow-up stays, at the same time."""
    form = ensemble.equation.typed_form
    trials: list[_Retrial] = []
    for grid in _finer_grids(ensemble, run):
        finer = replace(run, grid=grid, is_reported=False, check=None)
        trial = _walk_again(ensemble, finer, lost.sample)
        if np.isinf(trial.time).all():
            return _too_large_steps(ensemble, run, h=float(grid.h))
        trials.append(trial)
    if len(trials) > 1:
        coarse, fine = trials[-2:]
        if undefined is not None and _is_on_time(coarse, fine).mean() >= 0.5:
            return _at_an_edge(form, fine, undefined)
        if (j := _exploding_variable(ensemble, coarse, fine)) is not None:
            if _noise_outgrows_drift(form, fine, j):
                return _far_out_and_back(ensemble, fine, j)
            return _blow_up(ensemble, fine, j)
    return _unexplained(run, trials)


def _too_large_steps(ensemble: Ensemble, run: Run, h: float) -> Diagnosis:
    remedy = "Use that, or a smaller step size."
    if ensemble.experiment.aim:
        remedy = "Try a variable that grows less, such as 1/x or log(x), or an earlier t_end."
    elif run not in ensemble.runs:  # a reference, which is checked with twice its step
        remedy = f"Use `reference: {{step_size: {h / 2:.10g}}}`, or a smaller step size."
    text = (
        f"The steps are too large: with h = {h:.10g}, the lost paths that were tried again "
        f"survive. {remedy}"
    )
    return Diagnosis(text=text, is_the_equations=False)


def _unexplained(run: Run, trials: list[_Retrial]) -> Diagnosis:
    tried = f"They are still lost with h = {float(trials[-1].grid.h):.3g}. " if trials else ""
    is_explicit = run.integrator.method.is_explicit
    other = ", or implicit_euler if the equation is stiff" if is_explicit else ""
    return Diagnosis(text=f"{tried}Try a smaller step size{other}.", is_the_equations=False)


def _finer_grids(ensemble: Ensemble, run: Run) -> Iterator[Grid]:
    """As far as they take a moment, or a small share of what the run took."""
    experiment = ensemble.experiment
    if experiment.discrete or experiment.increments:  # there is no W between the steps
        return
    form = ensemble.equation.typed_form
    size = ensemble.equation.operations // 32 + 1 if experiment.problem.is_looped else form.size
    if form.needs_calls:
        steps_in_a_moment = _CALLED_STEPS
    else:
        steps_in_a_moment = _OPERATIONS // size // experiment.precision.cost
    share_of_run = run.grid.steps * experiment.samples // 256
    affordable = max(steps_in_a_moment, share_of_run)
    most_steps = min(affordable, _MOST_REFINEMENT * run.grid.steps)
    grid = ensemble.grid(run.grid.h / _REFINEMENT)
    while grid.steps <= most_steps:
        yield grid
        grid = ensemble.grid(grid.h / _REFINEMENT)


def _walk_again(ensemble: Ensemble, run: Run, samples: np.ndarray) -> _Retrial:
    batch = Walk(ensemble, [run], drops_lost_paths=True).ends(samples)[run].batch
    time = np.where(batch.is_lost, run.grid.times(batch.tally.ended), np.inf)
    points = ensemble.equation.typed_form.worst_points(batch.state[0, :, : len(samples)])
    return _Retrial(grid=run.grid, time=time, state=points)


def _is_on_time(coarse: _Retrial, fine: _Retrial) -> np.ndarray:
    """For each path that the finer steps lose: whether the coarser ones lose it at that time."""
    time = fine.time[fine.is_lost]
    allowed = 0.02 * (time - float(fine.grid.t0)) + 8 * float(coarse.grid.h)
    return abs(coarse.time[fine.is_lost] - time) <= allowed


def _at_an_edge(form: TypedForm, trial: _Retrial, part: Formula) -> Diagnosis:
    argument = formula_text(part.args[0], form.problem.variables)
    text = (
        f"The equation itself reaches that edge: with h = {float(trial.grid.h):.3g} they are still "
        "lost, at the same times. No step size helps, as the model must say what happens there. "
        f"Keep {argument} inside the domain with max or min. Or stop the paths before the edge "
        "with `stop_when`, and use euler_maruyama, whose steps look no further."
    )
    return Diagnosis(text=text, is_the_equations=True)


def _exploding_variable(ensemble: Ensemble, coarse: _Retrial, fine: _Retrial) -> int | None:
    """The variable that leaves for infinity, if the equation itself takes it there."""
    equation = ensemble.equation
    state = fine.state[:, fine.is_lost]
    largest = abs(state[: equation.d]).argmax(axis=0)  # a variable for each path
    paths = np.arange(state.shape[1])
    is_far = abs(state[largest, paths]) > 100 * abs(
        equation.typed_form.problem.x0_parts[0, largest]
    )
    # An unstable method overshoots against the drift.
    outward_drift = equation.typed_form.drift(state) * np.sign(state)
    is_pulled_back = outward_drift[largest, paths] < 0
    explodes = _is_on_time(coarse, fine) & is_far & ~is_pulled_back
    return int(largest[explodes.argmax()]) if explodes.mean() >= 0.5 else None


def _high_level(problem: Problem, j: int) -> float:
    """The first power of ten that is at least 100·max(1, |x0_j|)."""
    return 10.0 ** math.ceil(2 + math.log10(max(1, abs(float(problem.x0[j])))))


def _noise_outgrows_drift(form: TypedForm, trial: _Retrial, j: int) -> bool:
    """Far out, log|x| of an Itô equation has the drift (2xa − b²)/2x². If that is negative, x
    comes back.
    """
    if not form.is_ito:
        return False
    points = trial.state[:, trial.is_lost]
    points[j] = np.copysign(_high_level(form.problem, j), points[j])
    noises = form.correlated(np.eye(len(form.b))).T
    variance = sum(form.noise_term(points, dW[:, None])[j] ** 2 for dW in noises)
    return bool((2 * points[j] * form.drift(points)[j] < variance).all())


def _far_out_and_back(ensemble: Ensemble, trial: _Retrial, j: int) -> Diagnosis:
    name = ensemble.equation.typed_form.problem.variables[j]
    text = (
        f"The noise grows so fast that it throws {name} far out and back, which even steps of "
        f"h = {float(trial.grid.h):.3g} cannot follow. Use Itô's formula to write the equation "
        f"for a variable that stays small, such as 1/{name}."
    )
    return Diagnosis(text=text, is_the_equations=True)


def _blow_up(ensemble: Ensemble, trial: _Retrial, j: int) -> Diagnosis:
    problem = ensemble.equation.typed_form.problem
    stop = f"`stop_when: abs({problem.variables[j]}) >= {_high_level(problem, j):g}`"
    stop = f"formulas and {stop}" if problem.has_functions else stop
    text = (
        f"The equation itself may blow up: with h = {float(trial.grid.h):.3g} they are still lost, "
        f"at the same times, from t = {trial.time.min():.3g} on. Then no step size helps, and a "
        f"mean at a later time does not exist. Use an earlier t_end, or simulate with {stop} "
        "for the chance and the time of the blow-up."
    )
    return Diagnosis(text=text, is_the_equations=True)
