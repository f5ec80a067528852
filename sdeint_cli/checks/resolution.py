"""Whether single steps resolve the equation: they are taken again as two halves.

Whole paths with halved steps measure the step error far better. This is for where they cannot:
too few paths to compare, paths that part by chaos, and the few that are thrown far out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.roughness import evenly
from sdeint_cli.problems.state_pulses import may_have_peaks, passed_over
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.snapshots import TakenSteps, Wish
from sdeint_cli.walk.walk import Walk

_HELD_VALUES = 1 << 18
_CHECKED_VALUES = 1 << 14  # at a time, so that they stay in the cache
_FREE_STEPS = 1 << 18  # that may be checked in any run
_SHARE = 0.03  # of all steps, beyond that
_MOST_OF_A_PATH = 1 << 17
_SHARE_OF_SITES = 0.004
_FEWEST_STEPS = 8
_QUIET = 0.1  # of the widest range in its family, which a site is granted at least


class BadSteps(NamedTuple):
    unresolved: np.ndarray  # (runs, 2): the paths that have a bad step, and the first bad time


@dataclass
class _Notes:
    """The first three are by run."""

    held: list[list[TakenSteps]]  # until there are enough to be checked together
    is_bad: np.ndarray  # (runs, paths)
    first_bad_time: np.ndarray


class Resolution(Measure[_Notes | None, BadSteps]):
    """Checks some steps of the first chunk's first `paths`. The exact flow needs no check."""

    summary_type = BadSteps
    has_wishes = True

    def __init__(
        self, ensemble: Ensemble, runs: Sequence[Run], paths: int, most_steps: float
    ) -> None:
        super().__init__([run for run in runs if not ensemble.is_flow(run)])
        self._ensemble = ensemble
        if ensemble.equation.problem.is_looped:
            paths, most_steps = _for_many_sites(ensemble, paths, most_steps)
        self._paths = paths
        self._steps_of_a_path = max(1, most_steps / paths)

    @classmethod
    def of_all_runs(cls, ensemble: Ensemble) -> "Resolution":
        """About 2√N paths are enough to meet a share of bad ones that could move a mean."""
        samples = ensemble.experiment.samples
        paths = min(samples, max(32, math.ceil(2 * math.sqrt(samples))))
        affordable = max(_FREE_STEPS, _SHARE * samples * ensemble.finest.steps)
        return cls(ensemble, ensemble.runs, paths, min(affordable, paths * _MOST_OF_A_PATH))

    def begin(self, chunk: Chunk, part: Part) -> _Notes | None:
        if chunk.number or not self.runs:
            return None
        return _Notes(
            held=[[] for _ in self.runs],
            is_bad=np.zeros((len(self.runs), self._paths), dtype=bool),
            first_bad_time=np.full(len(self.runs), np.inf),
        )

    def wish(self, notes: _Notes | None, run: int) -> Wish | None:
        steps = self.runs[run].grid.steps
        every = math.ceil(steps / self._steps_of_a_path)
        times = Thinning(steps, k=every | 1)  # odd, so that it keeps time with no period
        return Wish(times=times, paths=self._paths, with_steps=True) if notes else None

    def see(self, notes: _Notes | None, window: Window) -> None:
        if not (notes and window.snapshots):
            return
        held = notes.held[window.run]
        held.append(window.snapshots.whole_steps())
        if sum(2 * steps.before.size + 3 * len(steps.n) for steps in held) > _HELD_VALUES:
            self._check(notes, window.run)

    def summarise(self, notes: _Notes | None, ends: Sequence[End]) -> BadSteps | None:
        if not notes:
            return None
        for run in range(len(self.runs)):
            self._check(notes, run)
        return BadSteps(np.column_stack([notes.is_bad.sum(axis=1), notes.first_bad_time]))

    def _check(self, notes: _Notes, index: int) -> None:
        """The steps that are held."""
        held = [steps for steps in notes.held[index] if len(steps.n)]
        notes.held[index] = []
        if not held:
            return
        run = self.runs[index]
        steps = TakenSteps.joined(held) if len(held) > 1 else held[0]
        equation = run.integrator.equation
        width = _range(steps, equation.problem)
        size = max(1 if equation.problem.is_looped else PADDING, _CHECKED_VALUES // len(width))
        single_steps = self._ensemble.single_steps(run.mover)
        some_steps = (steps.where(slice(k, k + size)) for k in range(0, len(steps.n), size))
        is_bad = np.hstack([_differs_from_halves(run, single_steps, x, width) for x in some_steps])
        is_bad[_passed_over(equation, steps)] = True
        if is_bad.any():
            notes.is_bad[index, steps.path[is_bad]] = True
            first = float(run.grid.times(steps.n[is_bad].min()))
            notes.first_bad_time[index] = min(notes.first_bad_time[index], first)

    def finish(self, total: BadSteps, report: Report) -> None:
        """A smaller step is advised only where no cause is known that it would not cure."""
        remedies = ["`method: flow`, which is exact"] * self._ensemble.equation.has_exact_flow
        if not report.outcome.equation_loses_paths:
            remedies.append("a smaller step size")
        for run, (paths, t) in zip(self.runs, total.unresolved, strict=False):
            if paths and remedies and run.label not in report.blamed:
                report.blamed.add(run.label)
                report.outcome.warn(
                    f"{run.label}: the steps do not resolve the equation on at least "
                    f"{paths:,.0f} of the paths, first at t = {t:g}. Much changes within one step "
                    "there, so the results may be far off, and more samples will "
                    f"not help. Use {', or '.join(remedies)}."
                )


def _for_many_sites(ensemble: Ensemble, paths: int, most_steps: float) -> tuple[int, float]:
    """One step shows the equation at every site, and costs as much. So fewer are checked."""
    of_run = _SHARE_OF_SITES * ensemble.experiment.samples * ensemble.finest.steps
    steps = max(_FEWEST_STEPS, min(most_steps, max(_FREE_STEPS / ensemble.equation.rows, of_run)))
    return min(paths, int(steps / _FEWEST_STEPS)), steps


def check_samples(ensemble: Ensemble, run: Run, samples: np.ndarray, report: Report) -> None:
    """Walk these again, check all their steps, and warn if need be."""
    resolution = Resolution(ensemble, [run], len(samples), most_steps=math.inf)
    if notes := resolution.begin(Chunk.first(range(len(samples))), Part()):
        ends = Walk(ensemble, [run], [resolution]).ends(samples, {resolution: notes})
        total = resolution.summarise(notes, [ends[run]])
        assert total
        resolution.finish(total, report)


def _passed_over(equation: Equation, steps: TakenSteps) -> np.ndarray:
    """The numbers of the steps that pass over a peak."""
    form = equation.typed_form
    if not equation.problem.is_looped:
        return passed_over(form, steps.before, steps.after)
    chosen = evenly(len(steps.n), equation.states_in_a_moment * may_have_peaks(form))
    if not len(chosen):
        return chosen
    some = steps.where(chosen)
    points = passed_over(form, form.points(some.before), form.points(some.after))
    return chosen[points % len(chosen)]


def _differs_from_halves(
    run: Run, single_steps: SingleSteps, steps: TakenSteps, width: np.ndarray
) -> np.ndarray:
    grid = run.grid
    halves = single_steps.ends(steps.before, grid.h, steps.noise, cut=2)
    is_last = steps.n == grid.steps
    if grid.last_step != grid.h and is_last.any():
        last = steps.where(is_last)
        halves[:, is_last] = single_steps.ends(last.before, grid.last_step, last.noise, cut=2)
    with np.errstate(all="ignore"):
        moved = np.maximum(abs(steps.after - steps.before), abs(halves - steps.before))
        # Halves of ΔW have half its square, which changes an Itô step by itself.
        has_square = (
            run.integrator.is_maruyama and run.integrator.equation.kind is not Kind.ADDITIVE
        )
        share = 1 / 8 if has_square else 1 / 50
        allowed = np.maximum(moved / 4, share * width) + 1e-12 * abs(steps.before)
        return ~(abs(halves - steps.after) <= allowed).all(axis=0)


def _range(steps: TakenSteps, problem: Problem) -> np.ndarray:
    """(rows, 1): the width of the middle 90% of each variable.

    A site that a wave has hardly reached yet is measured against the others of its family. So are
    all sites of a looped lattice, where too few steps are held to show the range of each.
    """
    stride = len(steps.n) // 4096 | 1
    states = np.hstack([steps.before[:, ::stride], steps.after[:, ::stride]])
    width = _width(states)
    for family in problem.lattice.families.values():
        if family.is_state:
            first = problem.layout.rows(family.first_variable)
            own = slice(first, first + family.size)
            least = _QUIET * width[own].max()
            if problem.is_looped:
                together = states[own].reshape(1, -1)[:, :: states[own].size // 4096 | 1]
                least = max(least, _width(together).item())
            width[own] = np.maximum(width[own], least)
    return width


def _width(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    last = ordered.shape[1] - 1
    return ordered[:, [round(0.95 * last)]] - ordered[:, [round(0.05 * last)]]
