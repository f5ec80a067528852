"""Statistics over time, and saved paths."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.outcome import Outcome, Row, StreamedArray
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.studies import resolution
from sdeint_cli.studies.base import Chunk, Part, Study, Summary, finite, read_pieces
from sdeint_cli.studies.drift import Drift
from sdeint_cli.studies.end_values import EndValues
from sdeint_cli.studies.ensemble import Ensemble, Stretch

_AUTO_TIMES = 10_000
_PREVIEW_TIMES, _PREVIEW_PATHS, _PREVIEW_VARIABLES = 2048, 5, 6


class Simulate(Study):
    overhead, watches = 1.5, True

    def __init__(self, experiment: Experiment, ensemble: Ensemble) -> None:
        super().__init__(experiment, ensemble)
        self.drift, self.equation = Drift(ensemble), experiment.equation
        self.runs, self.finest = ensemble.runs, ensemble.finest
        steps, every = self.finest.steps, experiment.spec.save_every
        k = every if isinstance(every, int) else None
        self.saved = Thinning(steps, k or 1) if experiment.spec.save == "paths" else None
        self.measured = Thinning(steps, k or -(-steps // _AUTO_TIMES))
        self.previewed = Thinning(steps, -(-steps // _PREVIEW_TIMES))
        self.observables = list(experiment.observables.values())
        self.observe = Evaluator(experiment.problem, self.observables, experiment.extended)
        self.ends = EndValues(experiment)

    def most_paths(self, usual: float) -> float:
        if self.saved:  # a chunk's paths then mostly fit one block, and are written in one piece
            return min(
                4096, 2**17 / (self.finest.steps * max(self.equation.d, self.equation.noises))
            )
        return min(usual, 2**19 / len(self.experiment.observables))

    def footprint(self) -> tuple[float, float]:
        rows = len(self.runs) * self.measured.count * len(self.experiment.observables)
        width = self.equation.d * (1 + self.experiment.extended) + self.equation.noises * (
            1 + any(map(self._saves_area, range(len(self.runs))))
        )
        values = self.saved.count * self.experiment.samples * width if self.saved else 0
        return 32 * rows, 120 * rows + 8 * values * len(self.runs)

    def compute(self, chunk: Chunk, part: Part) -> None:
        samples = chunk.samples
        moments = Moments.zeros(len(self.runs), self.measured.count, len(self.observables))
        self.ends.prepare(part)
        part.summary |= moments._asdict()
        audit = resolution.Resolution(self.ensemble, samples, part)
        if samples.start == 0:
            few = min(len(samples), _PREVIEW_PATHS), min(self.equation.d, _PREVIEW_VARIABLES)
            part.summary["preview"] = np.zeros((len(self.runs), self.previewed.count, *few))
        for stretch in self.drift.watch(samples, part):
            kept, places = self.measured.pick(stretch.n)
            widest = None
            if len(kept):
                alive = stretch.alive[kept, None]
                times = self.finest.precise_times(stretch.n[kept], self.experiment.extended)
                values = self.observe(stretch.states[kept], times)[..., : len(samples)]
                found = Moments.of(values, alive)
                for whole, piece in zip(moments, found, strict=True):
                    whole[stretch.run, places] = piece
                times = found.root.argmax(axis=0)  # for each observable
                widest = np.where(alive[times, 0], values[times, 0, np.arange(len(times))], np.nan)
                if stretch.n[-1] == self.finest.steps:
                    self.ends.see(part, stretch, values[-1][..., alive[-1, 0]])
            audit.see(stretch, widest)
            if self.saved:
                self._save(stretch, part, self.saved)
            if samples.start == 0:
                kept, places = self.previewed.pick(stretch.n)
                x = stretch.states[kept, 0, : few[1], : few[0]].transpose(0, 2, 1)
                alive = stretch.alive[kept, : few[0], None]
                part.summary["preview"][stretch.run, places] = np.where(alive, x, np.nan)

    def _save(self, stretch: Stretch, part: Part, saved: Thinning) -> None:
        kept, places = saved.pick(stretch.n)
        for name, x in zip(("x", "x_low"), stretch.by_path(kept), strict=False):
            _write_rows(
                part.stream(f"{name}-{stretch.run}"),
                x[..., : self.equation.d],
                places.start,
                saved.count,
            )
        w = stretch.w[kept].transpose(2, 0, 1)
        _write_rows(part.stream(f"w-{stretch.run}"), w, places.start, saved.count)

        if self._saves_area(stretch.run) and stretch.block.area is not None:
            area = stretch.block.area[..., : len(w)].transpose(2, 0, 1)
            _write_rows(
                part.stream(f"area-{stretch.run}"), area, stretch.block.steps.start, saved.steps
            )

    def _saves_area(self, run: int) -> bool:
        return bool(self.saved and self.saved.k == 1 and self.runs[run].integrator.needs_area)

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        self.drift.merge(total, part)
        resolution.merge(total, part)
        self.ends.merge(total, part)
        moments = _moments(part)
        total |= (_moments(total).joined(moments) if chunk.number else moments)._asdict()
        if chunk.number == 0:
            total["preview"] = part["preview"]

    def migrate(self, total: Summary) -> None:
        mean = total.pop("mean")
        total |= {"origin": mean, "shift": np.zeros_like(mean), "root": np.sqrt(total.pop("m2"))}
        del total["extremes"]

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        self.drift.finish(total, outcome)
        spec = self.experiment.spec
        moments = _moments(total)
        outcome.tables["statistics"] = self._statistics(moments)
        outcome.details |= {"times": self.measured.count, "observables": len(self.observables)}
        unresolved = list(resolution.warnings(self.ensemble, total))
        if not all(np.isfinite(x).all() for x in moments):
            outcome.warn(
                "an observable overflows or is undefined on some paths; its entries are empty."
            )
        elif not unresolved and (np.isnan(_variance(moments)) & (moments.alive > 1))[:, -1].any():
            outcome.warn(
                "some variances are beyond the range of doubles, and are left empty. The means "
                "and their intervals are right. Rescale the observable to get them."
            )
        outcome.warn(*unresolved, *self.ends.warnings(total, moments))
        if spec.save_every == "auto" and self.measured.k > 1:
            outcome.warn(
                f"statistics.csv holds one time in {self.measured.k:,}; `save_every: 1` keeps all."
            )
        times = self.finest.times(self.previewed.numbers())
        for name, array in (("t", times), ("x", total["preview"])):
            outcome.preview[name] = StreamedArray(array.shape, [array.tobytes()])
        if self.saved:
            for i, run in enumerate(self.runs):
                outcome.paths[run.label] = self._paths(i, streams, self.saved)
        if spec.surfaces:
            formulas = {"H": spec.problem.hamiltonian, **spec.problem.invariants}  # type: ignore[union-attr]
            outcome.details["surfaces"] = {name: formulas[name] for name in spec.surfaces}

    def _paths(
        self, i: int, streams: Mapping[str, Path], saved: Thinning
    ) -> dict[str, StreamedArray]:
        starts = range(0, saved.count, 1 << 16)
        t = (self.finest.times(saved.numbers(k, k + starts.step)).tobytes() for k in starts)
        arrays = {"t": StreamedArray((saved.count,), t)}
        n, m = self.experiment.samples, self.equation.noises
        state, noise = (n, saved.count, self.equation.d), (m,) * (m > 1)
        shapes = {"x": state, "w": (n, saved.count, *noise)} | (
            {"x_low": state} if self.experiment.extended else {}
        )
        shapes |= {"area": (n, saved.steps, *noise)} if self._saves_area(i) else {}
        for name, shape in shapes.items():
            arrays[name] = StreamedArray(shape, read_pieces(streams[f"{name}-{i}"]))
        return arrays

    def _statistics(self, moments: Moments) -> Iterator[Row]:
        from scipy.special import stdtrit

        alive, mean, n = moments.alive, moments.mean, self.experiment.samples
        with np.errstate(all="ignore"):
            margin = stdtrit(alive - 1, 0.975) * moments.deviation / np.sqrt(alive)
            columns = {"mean": mean, "variance": _variance(moments)}
            columns |= {"ci_low": mean - margin, "ci_high": mean + margin}
        times = self.finest.times(self.measured.numbers()).tolist()
        for i, run in enumerate(self.runs):
            for k, t in enumerate(times):
                counts = {"samples": n, "failed": n - int(alive[i, k, 0])}
                for j, text in enumerate(self.experiment.observables):
                    values = {name: finite(array[i, k, j]) for name, array in columns.items()}
                    yield {"method": run.label, "t": t, "observable": text} | values | counts


def _moments(summary: Summary) -> Moments:
    return Moments(*(summary[name] for name in Moments._fields))


def _variance(moments: Moments) -> np.ndarray:
    deviation = moments.deviation
    in_range = (deviation == 0) | ((deviation > 1e-154) & (deviation < 1e154))
    return np.where(in_range, deviation, np.nan) ** 2


def _write_rows(file: IO[bytes], block: np.ndarray, first: int, times: int) -> None:
    """Put a block (paths, some times, width) in its place in the file of (paths, times, width)."""
    if first == 0:  # its size, known early, moves a large stream from memory to disk
        file.truncate(8 * len(block) * times * block.shape[2])
    if block.size:
        for path, rows in enumerate(block):
            file.seek(8 * block.shape[2] * (path * times + first))
            file.write(rows.tobytes())
