"""Quantiles of the observables over time, and their histograms at t_end."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.measures.observables import Observables
from sdeint_cli.measures.values import at_end, fill_in_rests, gather
from sdeint_cli.outcome import Outcome, Row, finite
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import exact, histogram, sketch
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint, Measure, Report, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Wish

_MOST_TIMES = 128
_MOST_SKETCHES = 2048
_SKETCH_BYTES = 50_000


class Sketches(NamedTuple):
    sketches: np.ndarray  # packed, by run, time and observable; in a chunk, by sheaf first
    observed: np.ndarray  # (runs, times): the paths that are alive
    first_sketched: np.ndarray | int = 0  # the first chunk that is in them


class _Notes(NamedTuple):
    chunk: Chunk
    values: np.ndarray  # (runs, times, observables, paths), if there are quantiles


class Distributions(Measure[_Notes, Sketches]):
    """Each `sheaf` of so many paths is sketched by itself. Without quantiles, only t_end counts."""

    summary_type = Sketches

    def __init__(self, ensemble: Ensemble, observables: Observables, sheaf: int) -> None:
        super().__init__(ensemble.runs)
        self._experiment = ensemble.experiment
        self._observables = observables
        self._sheaf = sheaf
        self._levels = np.array([float(parse_number(x)) for x in self._experiment.spec.quantiles])
        self.has_wishes = bool(len(self._levels))
        self._times = _quantile_times(self._experiment, ensemble.finest.steps)
        self._n = sketched_steps(self._experiment, ensemble.finest.steps)
        self._shape = len(self.runs), len(self._n), observables.count
        self._count = math.prod(self._shape)

    def footprint(self) -> Footprint:
        return Footprint(summary=self._count * min(_SKETCH_BYTES, 24 * self._experiment.samples))

    def begin(self, chunk: Chunk, part: Part) -> _Notes:
        paths = len(chunk.samples) if self.has_wishes else 0
        return _Notes(chunk=chunk, values=np.full((*self._shape, paths), np.nan))

    def wish(self, notes: _Notes, run: int) -> Wish:
        return Wish(times=self._times, paths=len(notes.chunk.samples))

    def see(self, notes: _Notes, window: Window) -> None:
        gather(notes.values[window.run], self._observables, window)

    def summarise(self, notes: _Notes, ends: Sequence[End]) -> Sketches:
        by_run = [self._values(*pair) for pair in zip(notes.values, ends, strict=True)]
        sketches: list[np.ndarray] = []
        for first in range(0, len(notes.chunk.samples), self._sheaf):
            for values in by_run:
                ordered = np.sort(values[..., first : first + self._sheaf])
                sketches += map(_sketch_of_finite, ordered.reshape(-1, ordered.shape[-1]))
        return Sketches(
            sketches=sketch.packed(sketches),
            observed=np.array([end.count_alive(self._n) for end in ends]),
            first_sketched=notes.chunk.number,
        )

    def _values(self, seen: np.ndarray, end: End) -> np.ndarray:
        """(times, observables, paths); NaN where a path is lost."""
        if not self.has_wishes:
            return at_end(self._observables, end)
        fill_in_rests(seen, self._observables, self._n, end)
        seen[~self._observables.are_known(self._n)] = np.nan
        return seen

    def as_total(self, first: Sketches) -> Sketches:
        return first._replace(sketches=sketch.merged(None, first.sketches, self._count))

    def merge(self, earlier: Sketches, later: Sketches) -> Sketches:
        return Sketches(
            sketches=sketch.merged(earlier.sketches, later.sketches, self._count),
            observed=earlier.observed + later.observed,
            first_sketched=earlier.first_sketched,
        )

    def finish(self, total: Sketches, report: Report) -> None:
        outcome = report.outcome
        if total.first_sketched:
            outcome.warn(
                "there is no histogram, as an earlier version began this run; use --force."
            )
            return
        sketches = np.fromiter(sketch.unpacked(total.sketches), object).reshape(self._shape)
        outcome.tables["histogram"] = (
            {"method": run.label, "observable": text} | row
            for i, run in enumerate(self.runs)
            for text, cells in zip(self._observables.texts, sketches[i, -1], strict=True)
            for row in histogram.bins(_of_all(cells, total.observed[i, -1]))
        )
        outcome.details["histograms"] = True
        if len(self._levels):
            outcome.tables["quantiles"] = self._quantiles(sketches, total.observed)
            self._warn_of_far_levels(int(total.observed[:, -1].min()), outcome)

    def _warn_of_far_levels(self, paths: int, outcome: Outcome) -> None:
        low, high = exact.quantile_ranks(self._levels.tolist(), paths)
        is_open = (low < 0) | (high >= paths)
        if paths and self._experiment.is_random and is_open.any():
            p = min(self._levels[is_open], key=lambda p: min(p, 1 - p))
            outcome.warn(
                f"too few paths lie beyond the quantile {p:g} to place it, and its interval "
                f"has an open end. Use {10 / min(p, 1 - p):,.0f} samples or more."
            )

    def _quantiles(self, sketches: np.ndarray, observed: np.ndarray) -> Iterator[Row]:
        times = self._observables.grid.times(self._n).tolist()
        levels = tuple(self._levels.tolist())
        ranks = cache(exact.quantile_ranks)
        for (i, k, j), cells in np.ndenumerate(sketches):
            sample = _of_all(cells, observed[i, k])
            low, high = map(sample.ranked, ranks(levels, sample.size))
            where = {
                "method": self.runs[i].label,
                "t": times[k],
                "observable": self._observables.texts[j],
            }
            for row in zip(levels, sample.quantiles(self._levels), low, high, strict=True):
                names = "quantile", "value", "ci_low", "ci_high"
                yield where | dict(zip(names, map(finite, row), strict=True))


def sketched_steps(experiment: Experiment, steps: int) -> np.ndarray:
    """The numbers of steps after which the observables are sketched."""
    if experiment.spec.quantiles:
        return _quantile_times(experiment, steps).numbers()
    return np.array([steps])


def _quantile_times(experiment: Experiment, steps: int) -> Thinning:
    """Evenly spaced up to t_end, if some count of times allows that."""
    if isinstance(every := experiment.spec.save_every, int):
        return Thinning(steps, k=every)
    most = max(1, min(_MOST_TIMES, _MOST_SKETCHES // len(experiment.observables)))
    if steps <= most:
        return Thinning(steps, k=1)
    preferred = (count for count in (100, *range(most, most // 2, -1)) if count <= most)
    return Thinning.to_at_most(steps, next((x for x in preferred if steps % x == 0), most))


def _sketch_of_finite(ordered: np.ndarray) -> np.ndarray:
    return sketch.of(ordered[ordered.searchsorted(-np.inf, "right") : ordered.searchsorted(np.inf)])


def _of_all(cells: np.ndarray, paths: np.ndarray) -> sketch.Distribution:
    """A value that is undefined or infinite on some path leaves the rows empty."""
    sample = sketch.Distribution(cells)
    return sample if sample.size == paths else sketch.Distribution(sketch.EMPTY)
