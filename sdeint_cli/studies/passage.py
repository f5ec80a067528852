"""First passage: which event stops each path, and when."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.statistics import exact, histogram, sketch
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.studies import ledger
from sdeint_cli.studies.base import Part, Summary, finite
from sdeint_cli.studies.ensemble import Ensemble, Run
from sdeint_cli.studies.stopping import Walk

_CURVE = np.linspace(0, 1, 101)
_FEWEST_CHECKED, _CHECKED_SHARE, _SIGNIFICANT = 2048, 8, 3.5


class Passage:
    """The first paths are also run with another step size, to see how much the step matters."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.experiment = ensemble, ensemble.experiment
        self.events, grid = list(self.experiment.stop_when), ensemble.finest
        self.t0, self.span = float(grid.t0), float(grid.span)
        self._checked = max(_FEWEST_CHECKED, self.experiment.samples // _CHECKED_SHARE)
        self._others = [self._other(run) for run in ensemble.runs]

    def _other(self, run: Run) -> Run | None:
        is_coarse = run.grid.steps < 8
        if self.experiment.increments and (is_coarse or run.integrator.needs_area):
            return None
        grid = self.ensemble.grid(run.grid.h / 2 if is_coarse else 2 * run.grid.h)
        return Run(run.label, run.integrator, grid, run.solver, run.driver)

    def record(self, walks: Sequence[Walk], samples: range, part: Part) -> None:
        moments = Moments.zeros(len(walks), len(self.events), 1)
        sketches, changes = [], np.zeros((len(walks), len(self.events), 2, 3))
        for i, walk in enumerate(walks):
            stopped = walk.event == np.arange(len(self.events))[:, None]
            values = np.broadcast_to(walk.time, (len(stopped), 1, 1, len(samples)))
            for whole, piece in zip(moments, Moments.of(values, stopped[:, None]), strict=True):
                whole[i] = piece
            sketches += [sketch.of(np.sort(walk.time[which])) for which in stopped]
            if (other := self._others[i]) and samples.start < self._checked:
                changes[i] = self._changes(walk, other, samples[: self._checked - samples.start])
        part.summary |= {f"stop_{name}": x for name, x in moments._asdict().items()}
        part.summary |= {"stop_times": sketch.packed(sketches), "stop_changes": changes}
        part.summary["stop_repelled"] = np.array([walk.repelled for walk in walks])

    def _changes(self, walk: Walk, run: Run, samples: range) -> np.ndarray:
        """By event, for its chance and its time: the count, sum and squares of the differences."""
        other, n = (
            self.ensemble.walk(run, samples, walk.given.of_paths(np.arange(len(samples)))),
            len(samples),
        )
        for _ in other.stretches(0, 1 + self.experiment.extended, keep_all=False):
            pass
        lost = [ledger.losses(x.batch, x.exact).time[:n] < np.inf for x in (walk, other)]
        found = np.zeros((len(self.events), 2, 3))
        for event, rows in enumerate(found):
            own, others = (x.event[:n][~(lost[0] | lost[1])] == event for x in (walk, other))
            times = [
                (x.time[:n][~(lost[0] | lost[1])] - self.t0) / self.span for x in (walk, other)
            ]
            centre = times[0][own].mean() if own.any() else 0
            later = np.where(others, times[1] - centre, 0) - np.where(own, times[0] - centre, 0)
            for row, x in zip(rows, (others - 1.0 * own, later), strict=True):
                row[:] = len(x), x.sum(), np.square(x).sum()
        return found

    def merge(self, total: Summary, part: Summary) -> None:
        new = _moments(part)
        both = _moments(total).joined(new) if "stop_times" in total else new
        total |= {f"stop_{name}": x for name, x in both._asdict().items()}
        total |= {key: total.get(key, 0) + part[key] for key in ("stop_changes", "stop_repelled")}
        sketch.merge(total, part, "stop_times")

    def finish(self, total: Summary, outcome: Outcome) -> None:
        moments, sketches = _moments(total), iter(sketch.unpacked(total["stop_times"]))
        tables: dict[str, list[Row]] = {"passage": [], "passage_times": [], "running": []}
        for i, run in enumerate(self.ensemble.runs):
            failed = outcome.solver[i]["failed_paths"]
            n, times = self.experiment.samples - failed, []
            for k, event in enumerate(self.events):
                name = {"method": run.label, "event": event}
                times.append(sample := sketch.Distribution(next(sketches)))
                row = self._row(n, sample, float(moments.mean[i, k, 0]), moments.root[i, k, 0])
                tables["passage"].append(
                    name | row | {"samples": self.experiment.samples, "failed": failed}
                )
                tables["passage_times"] += [name | x for x in histogram.bins(sample)]
            if n:
                rows = tables["passage"][-len(times) :]
                tables["running"] += [{"method": run.label} | x for x in self._curve(n, times)]
                found = [*self._unfinished(n, rows, times), *self._coarse(i, rows, total)]
                found += _repelled(int(total["stop_repelled"][i]), sum(x.size for x in times))
                outcome.warn(*(f"{run.label}: {text}" for text in found))
        outcome.tables |= tables

    def _row(self, n: int, times: sketch.Distribution, mean: float, root: float) -> Row:
        k, row = times.size, dict.fromkeys(["mean_time", "time_ci_low", "time_ci_high"])
        if k:
            # Times beyond a few times the longest seen would make the interval needlessly wide.
            longest = min(self.span, (times.high[-1] - self.t0) * (2 + 20 / k))
            ends = exact.bounded_mean(k, mean, float(root), self.t0, self.t0 + float(longest))
            if not self.experiment.is_random:
                ends = mean, mean
            row = dict(zip(row, (mean, *ends), strict=True))
        low, high = map(float, exact.share(np.array(k), n)) if n else (math.nan, math.nan)
        chance = {"probability": k / n if n else None}
        return chance | {"ci_low": finite(low), "ci_high": finite(high)} | row

    def _curve(self, n: int, times: list[sketch.Distribution]) -> Iterator[Row]:
        """The share that still runs, at even times and at those by which even shares stop."""
        seen = [x.quantiles(_CURVE) for x in times if x.size]
        ends = float(self.experiment.t0), float(self.experiment.t_end)
        t = np.unique(np.concatenate([np.linspace(*ends, len(_CURVE)), *seen]))
        running = n - np.sum([x.count_below(np.nextafter(t, np.inf)) for x in times], axis=0)
        columns = zip(t, running / n, *exact.share(running, n), strict=True)
        names = "t", "probability", "ci_low", "ci_high"
        return (dict(zip(names, map(float, row), strict=True)) for row in columns)

    def _unfinished(
        self, n: int, rows: list[Row], times: list[sketch.Distribution]
    ) -> Iterator[str]:
        running = n - sum(x.size for x in times)
        for row, sample in zip(rows, times, strict=True):
            if sample.size == n and sample.high[-1] == self.t0:
                yield f"every path meets {row['event']} at its start. Check the condition and x0."
        if running == n:
            yield (
                f"no path stops by t_end, so the chance is below {rows[0]['ci_high']:.2g} and "
                "there is no mean time. Use a later t_end, or more samples."
            )
        # Each of them would add about the whole span to the sum of the times, or more.
        elif running and any(
            running * self.span / x.size > (row["time_ci_high"] - row["time_ci_low"]) / 4
            for row, x in zip(rows, times, strict=True)
            if x.size
        ):
            yield (
                f"{running:,} of {n:,} paths ({running / n:.3g}) still run at t_end. That does not "
                "affect the chances, but `mean_time` is that of the paths that have stopped, and "
                "not the mean time of escape. For that, use a later t_end."
            )

    def _coarse(self, i: int, rows: list[Row], total: Summary) -> Iterator[str]:
        for row, changes in zip(rows, total["stop_changes"][i], strict=True):
            chance, other = row["probability"], self._others[i]
            for (n, change, squares), what, unit, ends in (
                (changes[0], "chance", 1, ("ci_low", "ci_high")),
                (
                    changes[1],
                    "mean time",
                    self.span / (chance or 1),
                    ("time_ci_low", "time_ci_high"),
                ),
            ):
                if not other or n < 2 or row[ends[0]] is None:
                    continue
                is_sure = abs(change) > _SIGNIFICANT * math.sqrt(max(squares - change**2 / n, 0))
                width = max((row[ends[1]] - row[ends[0]]) / 2, 1e-4 * unit * (what != "chance"))
                if is_sure and abs(change / n * unit) > width:
                    yield (
                        f"with h = {float(other.grid.h):g} the {what} of {row['event']} changes by "
                        f"about {change / n * unit:+.2g}, which is more than its interval allows "
                        "for. Use a smaller step size."
                    )


def _repelled(count: int, stopped: int) -> Iterator[str]:
    if count > math.sqrt(stopped):
        yield (
            f"{count:,} paths stop where the noise fades and the drift pushes back harder, "
            "as at 0 under a root. The chances may be far too large, and smaller steps help "
            "only slowly. Move the level to where there is more noise."
        )


def _moments(summary: Summary) -> Moments:
    return Moments(*(summary[f"stop_{name}"] for name in Moments._fields))
