"""First passage: which event stops each path, and when."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.outcome import Row, finite
from sdeint_cli.statistics import exact, histogram, sketch
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.stops.rule import Kept, Stops
from sdeint_cli.stops.settle import NO_EVENT
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End

_CURVE = np.linspace(0, 1, 101)


def stops_of(end: End, rule: Stops) -> Kept[np.ndarray]:
    """A path that has not stopped has the event `NO_EVENT` and the time NaN."""
    kept = Kept(*end.kept(rule))
    return kept._replace(
        event=np.where(end.is_stopped, kept.event, NO_EVENT).astype(int),
        time=np.where(end.is_stopped, kept.time, np.nan),
    )


class PassageTimes(NamedTuple):
    """The first four are the `Moments` of the times, as (runs, events, 1)."""

    alive: np.ndarray
    origin: np.ndarray
    shift: np.ndarray
    root: np.ndarray
    times: np.ndarray  # their packed sketches
    repelled: np.ndarray  # (runs,): paths
    crowded: np.ndarray | int = 0  # paths that had a step with two sides within reach
    unsettled: np.ndarray | int = 0  # (runs,): paths that had a step of too many pieces

    @property
    def moments(self) -> Moments:
        return Moments(alive=self.alive, origin=self.origin, shift=self.shift, root=self.root)


class Passage(Measure[None, PassageTimes]):
    """The times of each `sheaf` of so many paths are sketched by themselves."""

    summary_type = PassageTimes
    prefix = "stop_"

    def __init__(self, ensemble: Ensemble, rule: Stops, sheaf: int) -> None:
        super().__init__(ensemble.runs)
        self._experiment = ensemble.experiment
        self._rule = rule
        self._sheaf = sheaf
        self._events = list(self._experiment.stop_when)
        self._t0 = float(ensemble.finest.t0)
        self._span = float(ensemble.finest.span)

    def summarise(self, notes: None, ends: Sequence[End]) -> PassageTimes:
        all_stops = [stops_of(end, self._rule) for end in ends]
        by_run = []
        for stops in all_stops:
            by_event = stops.event == np.arange(len(self._events))[:, None]
            times = np.broadcast_to(stops.time, (len(by_event), 1, 1, len(stops.time)))
            by_run.append(Moments.of(times, by_event[:, None]))
        moments = Moments(*(np.array(x, dtype=float) for x in zip(*by_run, strict=True)))
        return PassageTimes(
            **moments._asdict(),
            times=sketch.packed(list(self._sketches(all_stops))),
            repelled=np.array([np.count_nonzero(stops.is_repelled) for stops in all_stops]),
            crowded=np.sum([stops.was_crowded for stops in all_stops], dtype=int),
            unsettled=np.array([np.count_nonzero(stops.has_run_out) for stops in all_stops]),
        )

    def _sketches(self, all_stops: list[Kept[np.ndarray]]) -> Iterator[np.ndarray]:
        for first in range(0, len(all_stops[0].time), self._sheaf):
            sheaf = slice(first, first + self._sheaf)
            for stops in all_stops:
                for event in range(len(self._events)):
                    yield sketch.of(np.sort(stops.time[sheaf][stops.event[sheaf] == event]))

    def as_total(self, first: PassageTimes) -> PassageTimes:
        return first._replace(times=sketch.merged(None, first.times, first.alive.size))

    def merge(self, earlier: PassageTimes, later: PassageTimes) -> PassageTimes:
        return PassageTimes(
            **earlier.moments.joined(later.moments)._asdict(),
            times=sketch.merged(earlier.times, later.times, later.alive.size),
            repelled=earlier.repelled + later.repelled,
            crowded=earlier.crowded + later.crowded,
            unsettled=earlier.unsettled + later.unsettled,
        )

    def finish(self, total: PassageTimes, report: Report) -> None:
        outcome = report.outcome
        samples = self._experiment.samples
        sketches = iter(sketch.unpacked(total.times))
        unsettled = np.broadcast_to(total.unsettled, len(self.runs))
        passage: list[Row] = []
        bins: list[Row] = []
        running: list[Row] = []
        for i, run in enumerate(self.runs):
            failed = outcome.solver[i]["failed_paths"]
            paths = samples - failed
            times = [sketch.Distribution(next(sketches)) for _ in self._events]
            rows = []
            for k, (event, own) in enumerate(zip(self._events, times, strict=True)):
                name = {"method": run.label, "event": event}
                mean_time = self._mean_time(own, total.moments.part((i, k, 0)))
                counts = {"samples": samples, "failed": failed}
                rows.append(name | _chance(own.size, paths) | mean_time | counts)
                bins += [name | row for row in histogram.bins(own)]
            passage += rows
            if paths:
                running += [{"method": run.label} | row for row in self._curve(paths, times)]
                stopped = sum(own.size for own in times)
                found = [
                    *self._unfinished(paths, rows, times),
                    *_repelled(total.repelled[i], stopped),
                    *_unsettled(unsettled[i], stopped),
                ]
                outcome.warn(*(f"{run.label}: {text}" for text in found))
        outcome.tables |= {"passage": passage, "passage_times": bins, "running": running}
        if self._experiment.running_on and total.alive.any():
            outcome.details.setdefault("remarks", []).append(self._experiment.what_runs_on)

    def _mean_time(self, times: sketch.Distribution, moments: Moments) -> Row:
        if not times.size:
            return dict.fromkeys(["mean_time", "time_ci_low", "time_ci_high"])
        mean = low = high = float(moments.mean)
        if self._experiment.is_random:
            # Times beyond a few times the longest seen would make the interval needlessly wide.
            longest = min(self._span, (times.high[-1] - self._t0) * (2 + 20 / times.size))
            latest = self._t0 + float(longest)
            low, high = exact.bounded_mean(times.size, mean, float(moments.root), self._t0, latest)
        return {"mean_time": mean, "time_ci_low": low, "time_ci_high": high}

    def _curve(self, paths: int, times: list[sketch.Distribution]) -> Iterator[Row]:
        """The share that still runs, at even times and at those by which even shares stop."""
        even = np.linspace(self._t0, float(self._experiment.t_end), len(_CURVE))
        t = np.unique(np.concatenate([even, *(x.quantiles(_CURVE) for x in times if x.size)]))
        running = paths - np.sum([x.count_below(np.nextafter(t, np.inf)) for x in times], axis=0)
        columns = zip(t, running / paths, *exact.share(running, paths), strict=True)
        names = "t", "probability", "ci_low", "ci_high"
        return (dict(zip(names, map(float, row), strict=True)) for row in columns)

    def _unfinished(
        self, paths: int, rows: list[Row], times: list[sketch.Distribution]
    ) -> Iterator[str]:
        running = paths - sum(x.size for x in times)
        for row, own in zip(rows, times, strict=True):
            if own.size == paths and own.high[-1] == self._t0:
                yield f"every path meets {row['event']} at its start. Check the condition and x0."
        if running == paths:
            yield (
                f"no path stops by t_end, so the chance is below {rows[0]['ci_high']:.2g} and "
                "there is no mean time. Use a later t_end, or more samples."
            )
        # Each of them would add about the whole span to the sum of the times, or more.
        elif running and any(
            running * self._span / own.size > (row["time_ci_high"] - row["time_ci_low"]) / 4
            for row, own in zip(rows, times, strict=True)
            if own.size
        ):
            yield (
                f"{running:,} of {paths:,} paths ({running / paths:.3g}) still run at t_end. That "
                "does not affect the chances, but `mean_time` is that of the paths that have "
                "stopped, and not the mean time of escape. If all paths stop in the end, a later "
                "t_end gives that."
            )


def _chance(stopped: int, paths: int) -> Row:
    if not paths:
        return dict.fromkeys(["probability", "ci_low", "ci_high"])
    low, high = map(float, exact.share(np.array(stopped), paths))
    return {"probability": stopped / paths, "ci_low": finite(low), "ci_high": finite(high)}


def _repelled(count: int, stopped: int) -> Iterator[str]:
    if count > math.sqrt(stopped):
        yield (
            f"{count:,} paths stop where the noise fades and the drift pushes back harder, "
            "as at 0 under a root. The chances may be far too large and the times too early, and "
            "smaller steps help only slowly. Move the level to where there is more noise."
        )


def _unsettled(count: int, stopped: int) -> Iterator[str]:
    if count > math.sqrt(stopped) / 4:
        yield (
            f"on {count:,} paths, a step came so often near a very thin or small region that not "
            "all visits could be judged. The chances may be too small. Use a smaller step size, "
            "or a wider region."
        )


class StopsInMemory(Measure[range, tuple]):
    """Each sample's event and time, for a workload of one run that stays in this process."""

    def __init__(self, ensemble: Ensemble, rule: Stops) -> None:
        super().__init__(ensemble.runs)
        self._rule = rule
        self.event = np.full(ensemble.experiment.samples, NO_EVENT)
        self.time = np.full(ensemble.experiment.samples, np.nan)

    def begin(self, chunk: Chunk, part: Part) -> range:
        return chunk.samples

    def summarise(self, notes: range, ends: Sequence[End]) -> None:
        stops = stops_of(ends[0], self._rule)
        self.event[notes.start : notes.stop] = stops.event
        self.time[notes.start : notes.stop] = stops.time
