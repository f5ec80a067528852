"""How much the step size matters to a first passage: the first paths are run with another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdeint_cli.measures.passage import stops_of
from sdeint_cli.outcome import Row
from sdeint_cli.stops.rule import Stops
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.walk import Walk

_FEWEST_CHECKED = 2048
_CHECKED_SHARE = 1 / 8
_SIGNIFICANT = 3.5  # standard errors


class Changes(NamedTuple):
    """The count, the sum and the squares of the differences between the two step sizes."""

    changes: np.ndarray  # (runs, events, chance and time, 3)


class PassageSteps(Measure[range, Changes]):
    """Its notes are the samples that it checks. It finishes after the table `passage` is made."""

    summary_type = Changes
    prefix = "stop_"

    def __init__(self, ensemble: Ensemble, rule: Stops) -> None:
        super().__init__(ensemble.runs)
        experiment = ensemble.experiment
        self._rule = rule
        self._events = len(experiment.stop_when)
        self._t0 = float(ensemble.finest.t0)
        self._span = float(ensemble.finest.span)
        self._checked = max(_FEWEST_CHECKED, int(experiment.samples * _CHECKED_SHARE))
        self._others = [_other_run(ensemble, run) for run in self.runs]
        self._walk = Walk(ensemble, list(filter(None, self._others)))

    def begin(self, chunk: Chunk, part: Part) -> range:
        return range(chunk.samples.start, min(chunk.samples.stop, self._checked))

    def summarise(self, notes: range, ends: Sequence[End]) -> Changes:
        changes = np.zeros((len(self.runs), self._events, 2, 3))
        other_ends = self._walk.ends(notes) if notes else {}
        for i, (end, other) in enumerate(zip(ends, self._others, strict=True)):
            if other in other_ends:
                changes[i] = self._changes(end, other_ends[other])
        return Changes(changes)

    def _changes(self, end: End, other: End) -> np.ndarray:
        paths = np.flatnonzero(end.alive[: other.batch.count] & other.alive)
        own = stops_of(end, self._rule)
        others = stops_of(other, self._rule)
        own_time = (own.time[paths] - self._t0) / self._span
        other_time = (others.time[paths] - self._t0) / self._span
        found = np.zeros((self._events, 2, 3))
        for event, rows in enumerate(found):
            stops = own.event[paths] == event
            other_stops = others.event[paths] == event
            centre = own_time[stops].mean() if stops.any() else 0
            later = np.where(other_stops, other_time - centre, 0) - np.where(
                stops, own_time - centre, 0
            )
            for row, differences in zip(rows, (other_stops - 1.0 * stops, later), strict=True):
                row[:] = len(differences), differences.sum(), np.square(differences).sum()
        return found

    def merge(self, earlier: Changes, later: Changes) -> Changes:
        return Changes(earlier.changes + later.changes)

    def finish(self, total: Changes, report: Report) -> None:
        rows = iter(report.outcome.tables["passage"])
        for run, other, by_event in zip(self.runs, self._others, total.changes, strict=True):
            for changes, row in zip(by_event, rows, strict=False):
                if other:
                    found = self._warnings(row, changes, float(other.grid.h))
                    report.outcome.warn(*(f"{run.label}: {text}" for text in found))

    def _warnings(self, row: Row, changes: np.ndarray, h: float) -> Iterator[str]:
        chance, time = changes
        found = {}
        if row["ci_low"] is not None:
            found["chance"] = _clear_change(chance, allowed=(row["ci_high"] - row["ci_low"]) / 2)
        if row["time_ci_low"] is not None:
            unit = self._span / row["probability"]
            allowed = max((row["time_ci_high"] - row["time_ci_low"]) / 2 / unit, 1e-4)
            found["mean time"] = unit * _clear_change(time, allowed)
        for what, change in found.items():
            if change:
                yield (
                    f"with h = {h:g} the {what} of {row['event']} changes by about "
                    f"{change:+.2g}, which is more than its interval allows for. "
                    "Use a smaller step size."
                )


def _clear_change(sums: np.ndarray, allowed: float) -> float:
    """The mean difference, if it is no accident and exceeds what is allowed; otherwise 0."""
    count, total, squares = sums
    if count < 2:
        return 0
    is_sure = abs(total) > _SIGNIFICANT * math.sqrt(max(squares - total**2 / count, 0))
    return total / count if is_sure and abs(total / count) > allowed else 0


def _other_run(ensemble: Ensemble, run: Run) -> Run | None:
    """With twice the step, or with half if there are few. A file has no finer noise."""
    is_coarse = run.grid.steps < 8
    if ensemble.experiment.increments and (is_coarse or run.integrator.needs_area):
        return None
    return replace(run, grid=ensemble.grid(run.grid.h / 2 if is_coarse else 2 * run.grid.h))
