"""How each result of a `simulate` study changes, path by path, when the step is halved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.levels.pair import Pair
from sdeint_cli.measures import values as stored_values
from sdeint_cli.measures.observables import Observables
from sdeint_cli.measures.passage import stops_of
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Wish
from sdeint_cli.walk.walk import Walk

MOST_TIMES = 16
_MOST_MEANS = 2048
_BEYOND_A_QUANTILE = 4  # paths in each group


class Result(NamedTuple):
    """One number that the study reports, by its place in the tables."""

    table: str  # statistics, passage or quantiles
    column: str
    name: str  # of the observable or the event
    t: float | None = None
    quantile: float | None = None
    formula: Formula | None = None


class Changes:
    """The `results` are the means at a few times, then those of stops, then quantiles at t_end."""

    def __init__(self, ensemble: Ensemble, observables: Observables, measured: Thinning) -> None:
        experiment = ensemble.experiment
        self._ensemble = ensemble
        self._observables = observables
        self._levels = [float(parse_number(x)) for x in experiment.spec.quantiles]
        most = max(1, min(MOST_TIMES, _MOST_MEANS // observables.count))
        self._every = measured.k * math.ceil((measured.count - 1) / most)  # steps of the study
        grid = ensemble.finest
        times = grid.times(Thinning(grid.steps, self._every).numbers()[1:]).tolist()
        named = experiment.observables.items()
        self.results = [
            Result("statistics", "mean", name, t=t, formula=formula)
            for t in times
            for name, formula in named
        ]
        for column in ("probability", "mean_time"):
            self.results += [Result("passage", column, event) for event in experiment.stop_when]
        self.results += [
            Result("quantiles", "value", name, t=times[-1], quantile=level, formula=formula)
            for level in self._levels
            for name, formula in named
        ]

    def of(self, pair: Pair, samples: range) -> tuple[Moments, np.ndarray]:
        """Those of fine − coarse for each result, and how often each event has stopped a path."""
        h = self._ensemble.finest.h
        times = [Thinning(run.grid.steps, k=int(self._every * h / run.grid.h)) for run in pair]
        watch = _Values(pair, self._observables, times)
        values = np.full((2, times[0].count, self._observables.count, len(samples)), np.nan)
        ends = Walk(self._ensemble, pair, [watch]).ends(samples, {watch: values})
        for own, thinning, run in zip(values, times, pair, strict=True):
            stored_values.fill_in_rests(own, self._observables, thinning.numbers(), ends[run])
        with np.errstate(all="ignore"):
            fine, coarse = values
            stops, events = self._of_stops([ends[run] for run in pair])
            rows = np.vstack([*(fine - coarse)[1:], stops, *self._of_quantiles(values[:, -1])])
        return Moments.of(rows[:, None, None], np.isfinite(rows)[:, None]), events

    def _of_stops(self, ends: Sequence[End]) -> tuple[np.ndarray, np.ndarray]:
        """The rows of chances, and those of mean times, which are ratios and so to first order."""
        rule = self._ensemble.stops
        if not rule:
            return np.zeros((0, ends[0].batch.count)), np.zeros(0, dtype=int)
        events = np.arange(len(self._ensemble.experiment.stop_when))[:, None]
        stops = [stops_of(end, rule) for end in ends]
        is_met = np.array([own.event == events for own in stops])
        times = np.array([own.time for own in stops])[:, None] - float(ends[0].batch.grid.t0)
        count = is_met.sum(axis=(0, 2))[:, None]
        centre = np.where(is_met, times, 0).sum(axis=(0, 2))[:, None] / count
        later = np.nan_to_num(np.where(is_met, times - centre, 0) * (times.size / count))
        rows = np.vstack([is_met[0] - 1.0 * is_met[1], later[0] - later[1]])
        return np.where(ends[0].alive & ends[1].alive, rows, np.nan), is_met[1].sum(axis=1)

    def _of_quantiles(self, values: np.ndarray) -> list[np.ndarray]:
        """Each group of paths gives one change. The rest of a row is NaN."""
        _, count, paths = values.shape
        known = values[..., np.isfinite(values).all(axis=(0, 1))]
        rows = []
        for level in self._levels:
            size = max(32, math.ceil(_BEYOND_A_QUANTILE / min(level, 1 - level)))
            groups = known.shape[-1] // size
            row = np.full((count, paths), np.nan)
            if groups:
                grouped = known[..., : groups * size].reshape(2, count, groups, size)
                fine, coarse = np.quantile(grouped, level, axis=-1, method="median_unbiased")
                row[:, :groups] = fine - coarse
            rows.append(row)
        return rows


class _Values(Measure[np.ndarray, tuple]):
    """Its notes are the observables, as (runs, times, observables, paths)."""

    has_wishes = True

    def __init__(self, pair: Pair, observables: Observables, times: list[Thinning]) -> None:
        super().__init__(pair)
        self.needs_stopped_paths = bool(observables.running_on)
        self._observables = observables
        self._times = times

    def wish(self, notes: np.ndarray, run: int) -> Wish:
        return Wish(times=self._times[run], paths=notes.shape[-1])

    def see(self, notes: np.ndarray, window: Window) -> None:
        stored_values.gather(notes[window.run], self._observables, window)
