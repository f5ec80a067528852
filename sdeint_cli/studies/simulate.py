"""Statistics over time, distributions, first passage and saved paths."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import exact
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.studies import resolution, skim
from sdeint_cli.studies.base import Chunk, Part, Study, Summary, finite
from sdeint_cli.studies.distributions import SKETCH_BYTES, Distributions
from sdeint_cli.studies.drift import Drift
from sdeint_cli.studies.end_values import EndValues
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.observer import MomentsOverTime, Observables, ValuesOverTime
from sdeint_cli.studies.passage import Passage
from sdeint_cli.studies.preview import Preview
from sdeint_cli.studies.rough_places import RoughPlaces
from sdeint_cli.studies.saved import SavedPaths
from sdeint_cli.studies.stopping import Walk
from sdeint_cli.studies.stretch import Stretch

_AUTO_TIMES, _LATTICE_ROWS = 10_000, 200_000
_MOST_NAMED = 3


class Simulate(Study):
    overhead, watches = 1.5, True

    def __init__(self, experiment: Experiment, ensemble: Ensemble) -> None:
        super().__init__(experiment, ensemble)
        self.drift, self.equation = Drift(ensemble), experiment.equation
        self.runs, self.finest = ensemble.runs, ensemble.finest
        steps, every = self.finest.steps, experiment.spec.save_every
        k, times = every if isinstance(every, int) else None, _AUTO_TIMES
        if experiment.problem.lattice.families:
            times = min(times, _LATTICE_ROWS // len(experiment.observables))
        self.measured = Thinning(steps, k or -(-steps // times))
        self.saved = SavedPaths(ensemble, k or 1) if experiment.spec.save == "paths" else None
        self.observables, self.ends = Observables(experiment, self.finest), EndValues(experiment)
        self.distributions = Distributions(experiment, self.finest)
        self.preview = Preview(experiment, self.finest)
        self.rough = RoughPlaces(ensemble.runs)
        self.passage = Passage(ensemble) if experiment.stop_when else None
        # An observable that reads the time still changes after its path has stopped.
        is_timed = self.equation.d in variables_in(experiment.observables.values())
        self._keep_all = is_timed or bool(self.saved)
        can_skim = skim.suits(experiment, ensemble)
        self._skim = (
            skim.Skim(ensemble, self.measured, self.distributions.times) if can_skim else None
        )

    def most_paths(self, usual: float) -> float:
        if self.saved:  # a chunk's paths then mostly fit one block, and are written in one piece
            width = max(self.equation.d, self.equation.noises)
            usual = min(4096, 2**17 / (self.finest.steps * width))
        return min(usual, 2**19 / self.observables.count)

    def best_paths(self, most: float) -> float:
        if self._skim:
            states = self.equation.d * self.distributions.shape[1]
            most = 2**18 / max(8, len(self.runs) * states, self.equation.noises)
        elif (width := max(self.equation.d, self.equation.noises)) > 16:
            most = min(most, 2**14 / width)  # longer blocks walk down the tree of W less often
        return min(most, 2**21 / math.prod(self.distributions.shape))

    def footprint(self) -> tuple[float, float]:
        rows = len(self.runs) * self.measured.count * self.observables.count
        sketches = math.prod(self.distributions.shape) * min(
            SKETCH_BYTES, 24 * self.experiment.samples
        )
        return 32 * rows + sketches, 120 * rows + (self.saved.bytes if self.saved else 0)

    def compute(self, chunk: Chunk, part: Part) -> None:
        if self._skim:
            with contextlib.suppress(skim.Trouble):
                return self._compute(chunk.samples, part, self._skim.stretches(chunk.samples, part))
            part.summary.clear()
        walks = list[Walk]()
        stretches = self.ensemble.watch(chunk.samples, part, walks, self._keep_all)
        self._compute(chunk.samples, part, stretches)
        if self.passage:
            self.passage.record(walks, chunk.samples, part)
        return None

    def _compute(self, samples: range, part: Part, stretches: Iterator[Stretch]) -> None:
        runs = len(self.runs)
        moments, times = MomentsOverTime(self.observables, self.measured, runs), self.distributions
        values = ValuesOverTime(self.observables, times.times, times.first, runs, len(samples))
        audit = resolution.Resolution(self.ensemble, self.rough, samples, part)
        self.ends.prepare(part)
        for stretch in self.drift.watch(stretches, part):
            if stretch.skimmed:
                moments.take(stretch, stretch.skimmed)
                audit.see(stretch, stretch.skimmed.readings.farthest[:, : len(samples)])
            else:
                audit.see(stretch, self.observables.each_at(stretch, moments.see(stretch)))
            values.see(stretch)
            if stretch.n[-1] == self.finest.steps:
                self.ends.see(part, stretch)
            if self.saved:
                self.saved.see(stretch, part)
            if samples.start == 0:
                self.preview.see(stretch, part)
        audit.close()
        if (units := moments.better_units()) is not None:
            moments = self._in_units(samples, units)
        part.summary |= moments.result()._asdict() | {"observed": values.counts}
        values.values.sort()
        self.ends.record(values.values[:, -1], part)
        self.distributions.record(values.values, part)

    def _in_units(self, samples: range, units: np.ndarray) -> MomentsOverTime:
        moments = MomentsOverTime(self.observables, self.measured, len(self.runs), units)
        for stretch in self.ensemble.watch(samples, unused := Part(), [], self._keep_all):
            moments.see(stretch)
        unused.close()
        return moments

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        for each in (self.drift, resolution, self.rough, self.ends, self.preview, self.passage):
            if each:
                each.merge(total, part)
        self.distributions.merge(total, part, is_first=not chunk.number)
        moments = _moments(part)
        total |= (_moments(total).joined(moments) if chunk.number else moments)._asdict()

    def migrate(self, total: Summary) -> None:
        mean = total.pop("mean")
        total |= {"origin": mean, "shift": np.zeros_like(mean), "root": np.sqrt(total.pop("m2"))}
        del total["extremes"]

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        self.drift.finish(total, outcome)
        spec = self.experiment.spec
        moments = _moments(total)
        outcome.tables["statistics"] = self._statistics(moments)
        outcome.details |= {"times": self.measured.count, "observables": self.observables.count}
        if self.experiment.profiles:
            outcome.details |= {"profiles": self.experiment.profiles, "featured": self._featured()}
        unresolved = list(resolution.warnings(self.ensemble, self.rough, total, outcome))
        is_explained = bool(unresolved) or outcome.equation_loses_paths
        if undefined := list(self._undefined(moments)):
            outcome.warn(*undefined[:_MOST_NAMED])
        elif not is_explained and (np.isnan(_variance(moments)) & (moments.alive > 1))[:, -1].any():
            outcome.warn(
                "some variances are beyond the range of doubles, and are left empty. The means "
                "and their intervals are right. Rescale the observable to get them."
            )
        outcome.warn(*unresolved)
        if not outcome.equation_loses_paths:
            outcome.warn(*self.ends.warnings(total, moments))
        if spec.save_every == "auto" and self.measured.k > 1 and not self.passage:
            outcome.warn(
                f"statistics.csv holds one time in {self.measured.k:,}; `save_every: 1` keeps all."
            )
        for each in (self.passage, self.distributions, self.preview):
            if each:
                each.finish(total, outcome)
        if saved := self.saved:
            outcome.paths = {run.label: saved.arrays(i, streams) for i, run in enumerate(self.runs)}
        if spec.surfaces:
            formulas = {"H": spec.problem.hamiltonian, **spec.problem.invariants}  # type: ignore[union-attr]
            outcome.details["surfaces"] = {name: formulas[name] for name in spec.surfaces}

    def _undefined(self, moments: Moments) -> Iterator[str]:
        """At t0 alone, as for an average A/t, an empty entry needs no word."""
        is_known = np.isfinite(moments.mean) & np.isfinite(moments.root)
        is_bad = (~is_known & (moments.alive > 0)).any(axis=0)[1:]
        times = self.finest.times(self.measured.numbers())[1:]
        for text, bad in zip(self.experiment.observables, is_bad.T, strict=True):
            if bad.any():
                yield (
                    f"{text} overflows or is undefined on some paths, first at "
                    f"t = {times[bad][0]:g}, so its entries are empty there. Check its roots, "
                    "logarithms and divisions for the values that the paths take."
                )

    def _featured(self) -> list[str]:
        """For the terminal and figures: of each profile, the first, middle and last site."""
        texts, hidden = list(self.experiment.observables), set[int]()
        for profile in self.experiment.profiles.values():
            places = range(profile["first"], profile["first"] + profile["count"])
            hidden |= {*places[1:-1]} - {places[(len(places) - 1) // 2]}
        return [text for k, text in enumerate(texts) if k not in hidden]

    def _statistics(self, moments: Moments) -> Iterator[Row]:
        alive, mean, n = moments.alive, moments.mean, self.experiment.samples
        with np.errstate(all="ignore"):
            margin = exact.student(alive - 1) * moments.deviation / np.sqrt(alive)
            columns = {"mean": mean, "variance": _variance(moments)}
            columns |= {"ci_low": mean - margin, "ci_high": mean + margin}
        times = self.finest.times(self.measured.numbers()).tolist()
        for i, run in enumerate(self.runs):
            for k, t in enumerate(times):
                counts = {"samples": n, "failed": n - int(alive[i, k, 0])}
                lists = (array[i, k].tolist() for array in columns.values())
                for text, *values in zip(self.experiment.observables, *lists, strict=True):
                    row = dict(zip(columns, map(finite, values), strict=True))
                    yield {"method": run.label, "t": t, "observable": text, **row, **counts}


def _moments(summary: Summary) -> Moments:
    return Moments(*(summary[name] for name in Moments._fields))


def _variance(moments: Moments) -> np.ndarray:
    deviation = moments.deviation
    in_range = (deviation == 0) | ((deviation > 1e-154) & (deviation < 1e154))
    return np.where(in_range, deviation, np.nan) ** 2
