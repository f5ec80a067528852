"""The step error of each result of a `simulate` study.

The first paths are walked again on a *ladder* of step sizes. Its first rung compares h/2 with h,
the next h/4 with h/2 on fewer paths, and so on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.checks.resolution import check_samples
from sdeint_cli.levels.changes import Changes, Result
from sdeint_cli.levels.pair import Pair
from sdeint_cli.levels.verdict import Verdict, with_step_errors
from sdeint_cli.measures.moments import MomentsOverTime
from sdeint_cli.measures.observables import Observables
from sdeint_cli.problems.state_pulses import may_have_peaks
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.ladder import Change, StepError, step_error
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End, Run

_SHARES = (0.036, 0.009, 0.003, 0.002, 0.002)  # of the run's work, for each rung
_FREE_NANOSECONDS = 4e6  # that each rung may take in any run, by the usual guess
_FEWEST_PATHS = 10
_FEWEST_CHANGES = 4
_PROBED_PATHS = 32
# For a lattice of many sites
_SHARE_FOR_SITES = 0.2
_FREE_FOR_SITES = 1.5e9
_PATHS_OF_SITES = 8
_FEWEST_CHANGES_OF_SITES = 2


class Rungs(NamedTuple):
    """The first four are the `Moments` of the changes, as (runs, rungs, results, 1)."""

    alive: np.ndarray
    origin: np.ndarray
    shift: np.ndarray
    root: np.ndarray
    events: np.ndarray  # (runs, events): the stops on the first rung

    @property
    def moments(self) -> Moments:
        return Moments(alive=self.alive, origin=self.origin, shift=self.shift, root=self.root)


def rung_paths(ensemble: Ensemble) -> list[int]:
    """How many paths each rung walks. There is none if the noise or the paths allow no halving."""
    experiment = ensemble.experiment
    if ensemble.brownian is None:
        return []
    samples = experiment.samples if experiment.is_random else 1
    free = _FREE_NANOSECONDS / ensemble.nanoseconds_per_path
    # A rung walks both of its step sizes.
    counts = [int(max(free, x * experiment.samples) / (3 * 2**k)) for k, x in enumerate(_SHARES)]
    fewest = _FEWEST_PATHS if experiment.is_random else 1
    if experiment.problem.has_many_sites and experiment.is_random:
        counts = list(map(max, counts, _paths_of_sites(ensemble)))
        fewest = _fewest_changes(experiment)
    return [paths for count in counts if (paths := min(samples, count)) >= fewest]


def ladder_cost(ensemble: Ensemble) -> int:
    """In paths of the run."""
    return sum(3 * 2**k * paths for k, paths in enumerate(rung_paths(ensemble)))


def _paths_of_sites(ensemble: Ensemble) -> list[int]:
    """A mean over many sites has a narrow interval, and a few paths show its step error."""
    free = _FREE_FOR_SITES / ensemble.nanoseconds_per_path
    affordable = max(free, _SHARE_FOR_SITES * ensemble.experiment.samples)
    return [
        min(_PATHS_OF_SITES >> k // 2, int(affordable / (3 * 4**k))) for k in range(len(_SHARES))
    ]


def _fewest_changes(experiment: Experiment) -> int:
    """On one rung."""
    if not experiment.is_random:
        return 1
    return _FEWEST_CHANGES_OF_SITES if experiment.problem.has_many_sites else _FEWEST_CHANGES


def warning_without_ladder(ensemble: Ensemble) -> str | None:
    """The interval of a mean over many sites is so narrow that it would be trusted too far."""
    experiment = ensemble.experiment
    if not (experiment.problem.has_many_sites and experiment.is_random and experiment.samples > 1):
        return None
    remedy = "32 samples or more" if ensemble.brownian else "Gaussian increments"
    return (
        "the step error is not measured, and on a lattice it is often larger than the interval. "
        f"Compare with half the step size, or use {remedy}."
    )


class StepErrors(Measure[range, Rungs]):
    """Its notes are the chunk's samples. It finishes after the tables that it adds to."""

    summary_type = Rungs
    prefix = "ladder_"

    def __init__(
        self, ensemble: Ensemble, observables: Observables, moments: MomentsOverTime
    ) -> None:
        super().__init__(ensemble.runs)
        self._ensemble = ensemble
        self._experiment = ensemble.experiment
        self._moments = moments
        self._paths = rung_paths(ensemble)
        self._changes = Changes(ensemble, observables, moments.times)

    def _is_exact(self, run: Run) -> bool:
        return self._ensemble.is_flow(run) and not self._ensemble.rules

    def begin(self, chunk: Chunk, part: Part) -> range:
        return chunk.samples

    def summarise(self, notes: range, ends: Sequence[End]) -> Rungs | None:
        brownian = self._ensemble.brownian
        if not brownian or notes.start >= self._paths[0]:
            return None
        moments = Moments.zeros(len(self.runs), len(self._paths), len(self._changes.results), 1)
        events = np.zeros((len(self.runs), len(self._experiment.stop_when)), dtype=int)
        for i, run in enumerate(self.runs):
            for k, paths in enumerate(self._paths):
                samples = range(notes.start, min(notes.stop, paths))
                if samples and not self._is_exact(run):
                    pair = Pair.of(self._ensemble, run, run.grid.h / 2 ** (k + 1), brownian)
                    found, stops = self._changes.of(pair, samples)
                    for whole, own in zip(moments, found, strict=True):
                        whole[i, k] = own
                    events[i] += stops * (k == 0)
        return Rungs(**moments._asdict(), events=events)

    def merge(self, earlier: Rungs, later: Rungs) -> Rungs:
        moments = earlier.moments.joined(later.moments)
        return Rungs(**moments._asdict(), events=earlier.events + later.events)

    def finish(self, total: Rungs, report: Report) -> None:
        results = self._changes.results
        errors = {
            run.label: dict(zip(results, self._errors(run, total.moments.part(i)), strict=True))
            for i, run in enumerate(self.runs)
        }
        with_step_errors(report.outcome.tables, errors)
        means = report.of(self._moments)
        for i, run in enumerate(self.runs):
            if run.label in report.blamed or self._is_exact(run):
                continue
            verdict = Verdict(
                experiment=self._experiment,
                run=run,
                errors=errors[run.label],
                means=self._moments.over_time(means.part(i)),
                events=dict(zip(self._experiment.stop_when, total.events[i].tolist(), strict=True)),
                paths=self._paths[0],
                outcome=report.outcome,
            )
            if verdict.large_errors:
                verdict.tell_what_matters()
                if not all(x.found.settles for x in verdict.large_errors):
                    report.blamed.add(run.label)
            else:
                self._look_closer(run, verdict, report)
            verdict.tell_of_rare_events()

    def _look_closer(self, run: Run, verdict: Verdict, report: Report) -> None:
        """Paths part under chaos, but also where single steps are far off.

        And all rungs may pass over a peak.
        """
        if verdict.vague_results() or may_have_peaks(self._experiment.equation.typed_form):
            samples = np.arange(min(_PROBED_PATHS, self._paths[0]))
            check_samples(self._ensemble, run, samples, report)
        if run.label not in report.blamed:
            verdict.tell_what_is_unknown()

    def _errors(self, run: Run, moments: Moments) -> list[StepError | None]:
        if self._is_exact(run):
            return [StepError(Change(0.0, 0.0), ratio=math.inf)] * len(self._changes.results)
        is_random = self._experiment.is_random
        deviation = moments.deviation if is_random else 0 * moments.root
        by_result = np.stack([moments.mean, deviation, moments.alive], axis=-1)[:, :, 0]
        fewest = _fewest_changes(self._experiment)
        found: list[StepError | None] = []
        for result, rungs in zip(self._changes.results, by_result.swapaxes(0, 1), strict=True):
            is_known = (rungs[:, 2] >= fewest) & np.isfinite(rungs).all(axis=1)
            changes = [Change.of(*rung) for rung in rungs[is_known.cumprod() > 0].tolist()]
            found.append(step_error(changes, self._order(run, result)) if changes else None)
        return found

    def _order(self, run: Run, result: Result) -> float:
        if result.formula is None:
            return 1
        return max(0.5, self._experiment.weak_order(run.integrator, result.formula, run.grid.h))
