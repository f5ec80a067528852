"""Why a method lost paths, and what would keep them, from a few of those paths themselves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.algebra.printing import formula_text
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
_REFINEMENT = 4
_OPERATIONS = 1 << 23  # that walking one path again may always take
_CALLED_STEPS = 1 << 11


class _Retrial(NamedTuple):
    """The lost paths, walked again on the same W with smaller steps."""

    grid: Grid
    time: np.ndarray  # (paths,): of the loss, or infinity
    state: np.ndarray  # (variables, paths): the last one


def diagnose(ensemble: Ensemble, run: Run, lost: Casualties) -> Diagnosis:
    form = ensemble.equation.typed_form
    h = float(run.grid.h)
    with np.errstate(all="ignore"):
        if (t := _singular_time(form, lost.state, h)) is not None:
            return _at_a_time(t, is_last=t > float(run.grid.t_end) - h / 4)
        undefined = _undefined_part(form, lost.state, h)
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
    times = segments.start[-1, alpha < -0.2]
    return round(float(np.median(times)) / h, 4) * h if 2 * len(times) >= states.shape[1] else None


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
    x = np.repeat(states, _TRIALS, axis=1)
    z = np.random.default_rng(0).uniform(-4, 4, (len(form.b), x.shape[1]))
    move = h * form.drift(x) + form.noise_term(x, form.correlated(z) * h**0.5)
    x = x + np.nan_to_num(move, posinf=0, neginf=0)
    arguments = problem.floats([part.args[0] for part in suspects], x)
    is_outside = np.isnan(problem.floats(suspects, x)) & np.isfinite(arguments)
    is_outside &= abs(x).max(axis=0) < 1e30 * (1 + abs(problem.x0_parts[0]).max())  # no overflow
    by_path = is_outside.reshape(len(suspects), -1, _TRIALS).any(axis=2)
    if 2 * by_path.any(axis=0).sum() < states.shape[1]:
        return None
    return suspects[int(by_path.sum(axis=1).argmax())]


def _under_a_root(form: TypedForm, part: Formula) -> Diagnosis:
    if form.problem.has_functions:
        text = (
            "A step takes them to where a function returns NaN. Define it there too, "
            "as with np.sqrt(np.maximum(x, 0))."
        )
        return Diagnosis(text=text, is_the_equations=True)
    root, argument = (formula_text(x, form.problem.variables) for x in (part, part.args[0]))
    guarded = f"max({argument}, 0)"
    remedy = f"sqrt({guarded})" if part.op == "sqrt" else f"{guarded} under the power"
    text = f"A step takes {argument} below 0, where {root} is not defined. Write {remedy}."
    return Diagnosis(text=text, is_the_equations=True)


def _by_smaller_steps(
    ensemble: Ensemble, run: Run, lost: Casualties, undefined: Formula | None
) -> Diagnosis:
    """A method's fault goes away with smaller steps. A true blow-up stays, at the same time."""
    is_reference = run not in ensemble.runs
    trials: list[_Retrial] = []
    for grid in _finer_grids(ensemble, run):
        finer = replace(run, grid=grid, is_reported=False, check=None)
        trials.append(_walk_again(ensemble, finer, lost.sample))
        if np.isinf(trials[-1].time).all():
            h = float(grid.h)
            # A reference is checked with twice its step.
            remedy = f"`reference: {{step_size: {h / 2:.10g}}}`" if is_reference else "that"
            text = (
                f"The steps are too large: with h = {h:.10g}, the lost paths that were tried again "
                f"survive. Use {remedy}, or a smaller step size."
            )
            return Diagnosis(text=text, is_the_equations=False)
    if len(trials) > 1:
        coarse, fine = trials[-2:]
        if undefined is not None and _is_on_time(coarse, fine).mean() >= 0.5:
            return _at_an_edge(ensemble.equation.typed_form, fine, undefined)
        if (j := _exploding_variable(ensemble, coarse, fine)) is not None:
            if _noise_outgrows_drift(ensemble.equation.typed_form, fine, j):
                return _far_out_and_back(ensemble, fine, j)
            return _blow_up(ensemble, fine, j)
    tried = f"They are still lost with h = {float(trials[-1].grid.h):.3g}. " if trials else ""
    is_explicit = run.integrator.method.is_explicit
    other = ", or implicit_euler if the equation is stiff" if is_explicit else ""
    return Diagnosis(text=f"{tried}Try a smaller step size{other}.", is_the_equations=False)


def _finer_grids(ensemble: Ensemble, run: Run) -> Iterator[Grid]:
    """As far as they take a moment, or a small share of what the run took."""
    experiment = ensemble.experiment
    if experiment.discrete or experiment.increments:  # there is no W between the steps
        return
    most = _OPERATIONS // ensemble.equation.typed_form.size // experiment.precision.cost
    most = _CALLED_STEPS if ensemble.equation.typed_form.needs_calls else most
    most = max(most, run.grid.steps * experiment.samples // 256)
    grid = run.grid
    while (grid := ensemble.grid(grid.h / _REFINEMENT)).steps <= min(most, 4096 * run.grid.steps):
        yield grid


def _walk_again(ensemble: Ensemble, run: Run, samples: np.ndarray) -> _Retrial:
    batch = Walk(ensemble, [run], drops_lost_paths=True).ends(samples)[run].batch
    time = np.where(batch.is_lost, run.grid.times(batch.tally.ended), np.inf)
    return _Retrial(grid=run.grid, time=time, state=batch.state[0, :, : len(samples)])


def _is_on_time(coarse: _Retrial, fine: _Retrial) -> np.ndarray:
    """For each path that the finer steps lose: whether the coarser ones lose it at that time."""
    still_lost = np.isfinite(fine.time)
    time = fine.time[still_lost]
    allowed = 0.02 * (time - float(fine.grid.t0)) + 8 * float(coarse.grid.h)
    return abs(coarse.time[still_lost] - time) <= allowed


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
    still_lost = np.flatnonzero(np.isfinite(fine.time))
    state = fine.state[:, still_lost]
    largest = abs(state[: ensemble.equation.d]).argmax(axis=0)
    paths = np.arange(len(still_lost))
    is_far = abs(state[largest, paths]) > 100 * abs(ensemble.equation.problem.x0_parts[0, largest])
    # An unstable method overshoots against the drift.
    push = ensemble.equation.typed_form.drift(state) * np.sign(state)
    explodes = _is_on_time(coarse, fine) & is_far & ~(push[largest, paths] < 0)
    return int(largest[explodes.argmax()]) if explodes.mean() >= 0.5 else None


def _high_level(problem: Problem, j: int) -> float:
    return 10.0 ** math.ceil(2 + math.log10(max(1, abs(float(problem.x0[j])))))


def _noise_outgrows_drift(form: TypedForm, trial: _Retrial, j: int) -> bool:
    """Far out, log|x| of an Itô equation has the drift (2xa − b²)/2x². If that is negative, x
    comes back.
    """
    if not form.is_ito:
        return False
    points = trial.state[:, np.isfinite(trial.time)]
    points[j] = np.copysign(_high_level(form.problem, j), points[j])
    noises = form.correlated(np.eye(len(form.b))).T
    variance = sum(form.noise_term(points, dW[:, None])[j] ** 2 for dW in noises)
    return bool((2 * points[j] * form.drift(points)[j] < variance).all())


def _far_out_and_back(ensemble: Ensemble, trial: _Retrial, j: int) -> Diagnosis:
    name = ensemble.equation.problem.variables[j]
    text = (
        f"The noise grows so fast that it throws {name} far out and back, which even steps of "
        f"h = {float(trial.grid.h):.3g} cannot follow. Use Itô's formula to write the equation "
        f"for a variable that stays small, such as 1/{name}."
    )
    return Diagnosis(text=text, is_the_equations=True)


def _blow_up(ensemble: Ensemble, trial: _Retrial, j: int) -> Diagnosis:
    problem = ensemble.equation.problem
    stop = f"`stop_when: abs({problem.variables[j]}) >= {_high_level(problem, j):g}`"
    stop = f"formulas and {stop}" if problem.has_functions else stop
    text = (
        f"The equation itself may blow up: with h = {float(trial.grid.h):.3g} they are still lost, "
        f"at the same times, from t = {trial.time.min():.3g} on. Then no step size helps, and a "
        f"mean at a later time does not exist. Use an earlier t_end, or simulate with {stop} "
        "for the chance and the time of the blow-up."
    )
    return Diagnosis(text=text, is_the_equations=True)
