"""Quantiles of the observables over time, and their histograms at t_end."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.problems.grid import Grid, Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import exact, histogram, sketch
from sdeint_cli.studies.base import Part, Summary, finite

_MOST_TIMES, _MOST_SKETCHES = 128, 2048
SKETCH_BYTES = 50_000


def _thinning(experiment: Experiment, steps: int) -> Thinning:
    """Without quantiles, only t_end is needed."""
    every = experiment.spec.save_every
    if not experiment.spec.quantiles:
        return Thinning(steps, steps)
    if isinstance(every, int):
        return Thinning(steps, every)
    most = max(1, min(_MOST_TIMES, _MOST_SKETCHES // len(experiment.observables)))
    even = (count for count in (100, *range(most, most // 2, -1)) if count <= most)
    count = next((count for count in even if steps % count == 0), most)
    return Thinning(steps, 1 if steps <= most else -(-steps // count))


def _of_all(cells: np.ndarray, paths: np.ndarray) -> sketch.Distribution:
    """A value that is undefined or infinite on some path leaves the rows empty."""
    sample = sketch.Distribution(cells)
    return sample if sample.size == paths else sketch.Distribution(sketch.EMPTY)


class Distributions:
    def __init__(self, experiment: Experiment, grid: Grid) -> None:
        self.experiment, self.grid = experiment, grid
        self.levels = np.array([float(parse_number(x)) for x in experiment.spec.quantiles])
        self.times = _thinning(experiment, grid.steps)
        self.first = 0 if len(self.levels) else 1  # the first of those times that is kept
        self.shape = (
            len(experiment.methods),
            self.times.count - self.first,
            len(experiment.observables),
        )

    def record(self, ordered: np.ndarray, part: Part) -> None:
        """From sorted values (runs, times, observables, paths); NaN if a path has none."""
        rows = ordered.reshape(-1, ordered.shape[-1])
        ends = np.array([-np.inf, np.inf])
        sketches = [
            sketch.of(x[x.searchsorted(ends[0], "right") : x.searchsorted(ends[1])]) for x in rows
        ]
        part.summary["sketches"] = sketch.packed(sketches)

    def merge(self, total: Summary, part: Summary, is_first: bool) -> None:
        if is_first or "sketches" in total:  # a checkpoint of release 0.2.0 has none
            sketch.merge(total, part, "sketches")
            total["observed"] = total.get("observed", 0) + part["observed"]

    def finish(self, total: Summary, outcome: Outcome) -> None:
        if "sketches" not in total:
            outcome.warn(
                "there is no histogram, as an earlier version began this run; use --force."
            )
            return
        sketches = np.fromiter(sketch.unpacked(total["sketches"]), object).reshape(self.shape)
        outcome.tables["histogram"] = (
            {"method": label, "observable": text} | row
            for i, label in enumerate(self.experiment.methods)
            for text, cells in zip(self.experiment.observables, sketches[i, -1], strict=True)
            for row in histogram.bins(_of_all(cells, total["observed"][i, -1]))
        )
        outcome.details["histograms"] = True
        if len(self.levels):
            outcome.tables["quantiles"] = self._quantiles(sketches, total["observed"])
            n = int(total["observed"][:, -1].min())
            low, high = exact.quantile_ranks(self.levels.tolist(), n)
            if n and self.experiment.is_random and (far := (low < 0) | (high >= n)).any():
                p = min(self.levels[far], key=lambda p: min(p, 1 - p))
                outcome.warn(
                    f"too few paths lie beyond the quantile {p:g} to place it, and its interval "
                    f"has an open end. Use {10 / min(p, 1 - p):,.0f} samples or more."
                )

    def _quantiles(self, sketches: np.ndarray, counts: np.ndarray) -> Iterator[Row]:
        times, labels = (
            self.grid.times(self.times.numbers()).tolist(),
            list(self.experiment.methods),
        )
        texts, ranks = list(self.experiment.observables), cache(exact.quantile_ranks)
        for (i, k, j), cells in np.ndenumerate(sketches):
            sample = _of_all(cells, counts[i, k])
            ends = map(sample.ranked, ranks(tuple(self.levels.tolist()), sample.size))
            columns = zip(self.levels, sample.quantiles(self.levels), *ends, strict=True)
            for row in columns:
                names = "quantile", "value", "ci_low", "ci_high"
                where = {"method": labels[i], "t": times[k], "observable": texts[j]}
                yield where | dict(zip(names, map(finite, row), strict=True))
