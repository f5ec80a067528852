"""The mean and the variance of each observable over time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli.jit.compiler import aligned
from sdeint_cli.measures.observables import Observables
from sdeint_cli.measures.sums import ObservableSums, SumArrays, over_slots
from sdeint_cli.outcome import Outcome, Row, finite
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import exact
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint, Measure, Report, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.walk import Walk

_AUTO_TIMES = 10_000
_LATTICE_ROWS = 200_000
_SUMS_IN_A_WINDOW = 1 << 13
_MOST_NAMED = 3


@dataclass
class _Notes:
    """The arrays are by run, time and observable, with d as in `ObservableSums`."""

    samples: range
    units: np.ndarray
    origins: np.ndarray
    sums: np.ndarray  # Σ d
    squares: np.ndarray  # Σ d²
    at_start: dict[int, Moments]

    def better_units(self) -> np.ndarray | None:
        """Squares leave the range of doubles long before values do."""
        is_tiny = (self.squares < 1e-280) & (self.sums != 0)
        is_huge = (self.squares > 1e290) & np.isfinite(self.sums)
        if not (is_tiny | is_huge).any():
            return None
        return np.select([is_tiny, is_huge], [2.0**600, 2.0**-600], 1)


class MeanOverTime(NamedTuple):
    """Of one observable. What is not known is NaN."""

    largest: float  # in size
    last_half_width: float
    widest_half_width: float


class MomentsOverTime(Measure[_Notes, Moments]):
    summary_type = Moments

    def __init__(self, ensemble: Ensemble, observables: Observables) -> None:
        super().__init__(ensemble.runs)
        self._ensemble = ensemble
        self._experiment = ensemble.experiment
        self._observables = observables
        self.times = _measured_times(self._experiment, ensemble.finest.steps)
        self.tap = ObservableSums(observables.formulas, observables.layout, observables.remembering)
        self.needs_stopped_paths = bool(observables.running_on)
        self.most_steps = max(8, _SUMS_IN_A_WINDOW / observables.count) * self.times.k

    def footprint(self) -> Footprint:
        rows = len(self.runs) * self.times.count * self._observables.count
        return Footprint(summary=32 * rows, disk=120 * rows)

    def begin(self, chunk: Chunk, part: Part) -> _Notes:
        return self._notes(chunk.samples, units=1)

    def _notes(self, samples: range, units: np.ndarray | float) -> _Notes:
        shape = len(self.runs), self.times.count, self._observables.count
        return _Notes(
            samples=samples,
            units=np.full(shape, units, dtype=float),
            origins=np.zeros(shape),
            sums=np.zeros(shape),
            squares=np.zeros(shape),
            at_start={},
        )

    def _places(self, steps: range) -> slice:
        """The tap does not see t0."""
        places = self.times.places(steps)
        return slice(max(places.start, 1), places.stop)

    def arrays(self, notes: _Notes, run: int, steps: range, slots: int) -> SumArrays:
        places = self._places(steps)
        n = self.times.numbers(places)
        due = np.zeros(len(steps), dtype=np.int64)
        due[n - steps.start - 1] = np.arange(1, len(n) + 1)
        sums = aligned(len(n), self._observables.count, 2, slots)
        sums[:] = 0
        return SumArrays(
            due=due,
            times=self._observables.times(n),
            units=notes.units[run, places],
            has_origin=np.zeros(len(n), dtype=np.int64),
            origins=np.zeros((len(n), self._observables.count)),
            sums=sums,
        )

    def see(self, notes: _Notes, window: Window) -> None:
        if window.steps.start == 0:
            start = window.before
            values = self._observables.of_batch(start, n=0)[None]
            notes.at_start[window.run] = Moments.of(values, ~start.is_lost[None, None])
        at = window.run, self._places(window.steps)
        with np.errstate(all="ignore"):
            sums = over_slots(window.arrays.sums)
        notes.origins[at] = window.arrays.origins
        notes.sums[at] = sums[..., 0]
        notes.squares[at] = sums[..., 1]

    def summarise(self, notes: _Notes, ends: Sequence[End]) -> Moments:
        if (units := notes.better_units()) is not None:
            notes = self._notes(notes.samples, units)
            ends = list(self._walk_alone.ends(notes.samples, {self: notes}).values())
        by_run = [self._of_run(notes, run, end) for run, end in enumerate(ends)]
        return Moments(*map(np.array, zip(*by_run, strict=True)))

    @cached_property
    def _walk_alone(self) -> Walk:
        return Walk(self._ensemble, self.runs, [self])

    def _of_run(self, notes: _Notes, run: int, end: End) -> Moments:
        n = self.times.numbers()
        resting = np.flatnonzero(end.is_resting)
        resting = resting[end.shown_until[resting].argsort(kind="stable")]
        have_left = end.shown_until[resting].searchsorted(n)
        shown = Moments.of_sums(
            count=(end.count_alive(n) - have_left)[:, None].astype(float),
            origin=notes.origins[run],
            sums=notes.sums[run],
            squares=notes.squares[run],
            unit=notes.units[run],
        )
        for whole, first in zip(shown, notes.at_start[run], strict=True):
            whole[:1] = first
        if not len(resting):
            return shown
        values = self._observables.at_end(end)[..., resting]
        return shown.joined(Moments.of_first(values, counts=have_left))

    def merge(self, earlier: Moments, later: Moments) -> Moments:
        return earlier.joined(later)

    def finish(self, total: Moments, report: Report) -> None:
        outcome = report.outcome
        experiment = self._experiment
        outcome.tables["statistics"] = self._statistics(total)
        outcome.details |= {"times": self.times.count, "observables": self._observables.count}
        if experiment.profiles:
            outcome.details |= {"profiles": experiment.profiles, "featured": self._featured()}
        is_explained = report.blamed or outcome.equation_loses_paths
        has_no_variance = np.isnan(_variance(total)) & (total.alive > 1)
        if undefined := list(self._undefined(total)):
            outcome.warn(*undefined[:_MOST_NAMED])
        elif has_no_variance[:, -1].any() and not is_explained:
            outcome.warn(
                "some variances are beyond the range of doubles, and are left empty. The means "
                "and their intervals are right. Rescale the observable to get them."
            )
        self._announce_thinning(outcome)

    def _announce_thinning(self, outcome: Outcome) -> None:
        k = self.times.k
        if self._experiment.spec.save_every == "auto" and k > 1 and not self._experiment.stop_when:
            outcome.warn(f"statistics.csv holds one time in {k:,}; `save_every: 1` keeps all.")

    def _undefined(self, moments: Moments) -> Iterator[str]:
        """At t0 alone, as for an average A/t, an empty entry needs no word."""
        is_known = np.isfinite(moments.mean) & np.isfinite(moments.root)
        is_bad = (~is_known & (moments.alive > 0)).any(axis=0)
        is_bad = (is_bad & self._are_known())[1:]
        times = self._observables.grid.times(self.times.numbers())[1:]
        for text, bad in zip(self._observables.texts, is_bad.T, strict=True):
            if bad.any():
                yield (
                    f"{text} overflows or is undefined on some paths, first at "
                    f"t = {times[bad][0]:g}, so its entries are empty there. Check its roots, "
                    "logarithms and divisions for the values that the paths take."
                )

    def _are_known(self) -> np.ndarray:
        return self._observables.are_known(self.times.numbers())

    def _featured(self) -> list[str]:
        """For the terminal and figures: of each profile, the first, middle and last site."""
        hidden: set[int] = set()
        for profile in self._experiment.profiles.values():
            places = range(profile["first"], profile["first"] + profile["count"])
            shape = [last - first + 1 for first, last in profile["ends"]]
            middle = places[int(np.ravel_multi_index([(n - 1) // 2 for n in shape], shape))]
            hidden |= {*places[1:-1]} - {middle}
        return [text for k, text in enumerate(self._observables.texts) if k not in hidden]

    def over_time(self, moments: Moments) -> dict[str, MeanOverTime]:
        """For the moments of one run."""
        half_width = _half_width(moments)
        columns = np.fmax.reduce(abs(moments.mean)), half_width[-1], np.fmax.reduce(half_width)
        rows = np.transpose(columns).tolist()
        return dict(zip(self._observables.texts, map(MeanOverTime._make, rows), strict=True))

    def _statistics(self, moments: Moments) -> Iterator[Row]:
        alive = moments.alive
        samples = self._experiment.samples
        with np.errstate(all="ignore"):
            margin = _half_width(moments)
            columns = {
                "mean": moments.mean,
                "variance": _variance(moments),
                "ci_low": moments.mean - margin,
                "ci_high": moments.mean + margin,
            }
        columns = {name: np.where(self._are_known(), x, np.nan) for name, x in columns.items()}
        times = self._observables.grid.times(self.times.numbers()).tolist()
        for i, run in enumerate(self.runs):
            for k, t in enumerate(times):
                counts = {"samples": samples, "failed": samples - int(alive[i, k, 0])}
                lists = (array[i, k].tolist() for array in columns.values())
                for text, *values in zip(self._observables.texts, *lists, strict=True):
                    row = dict(zip(columns, map(finite, values), strict=True))
                    yield {"method": run.label, "t": t, "observable": text, **row, **counts}


def _measured_times(experiment: Experiment, steps: int) -> Thinning:
    if isinstance(every := experiment.spec.save_every, int):
        return Thinning(steps, k=every)
    most = _AUTO_TIMES
    if experiment.problem.lattice.families:
        most = min(most, _LATTICE_ROWS // len(experiment.observables))
    return Thinning.to_at_most(steps, most)


def _half_width(moments: Moments) -> np.ndarray:
    with np.errstate(all="ignore"):
        return exact.student(moments.alive - 1) * moments.deviation / np.sqrt(moments.alive)


def _variance(moments: Moments) -> np.ndarray:
    deviation = moments.deviation
    in_range = (deviation == 0) | ((deviation > 1e-154) & (deviation < 1e154))
    return np.where(in_range, deviation, np.nan) ** 2
