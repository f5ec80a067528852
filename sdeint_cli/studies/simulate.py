"""Statistics over time, and saved paths."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.outcome import Outcome, Row, StreamedArray
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Summary, finite, read_pieces
from sdeint_cli.studies.trajectories import Stretch, TrajectoryStudy

_AUTO_TIMES = 10_000
_PREVIEW_TIMES, _PREVIEW_PATHS, _PREVIEW_VARIABLES = 2048, 5, 6


class Thinning:
    """Every k-th of a grid's times, and its last."""

    def __init__(self, steps: int, k: int) -> None:
        self.steps, self.k, self.count = steps, k, -(-steps // k) + 1

    def pick(self, n: np.ndarray) -> tuple[np.ndarray, slice]:
        """Which of these consecutive step numbers are kept, and their places among the kept."""
        kept = np.flatnonzero((n % self.k == 0) | (n == self.steps))
        first = -(-int(n[0]) // self.k)
        return kept, slice(first, first + len(kept))

    def numbers(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return np.minimum(
            np.arange(start, min(stop or self.count, self.count)) * self.k, self.steps
        )


class Simulate(TrajectoryStudy):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        steps, every = self.finest.steps, experiment.spec.save_every
        k = every if isinstance(every, int) else None
        self.saved = Thinning(steps, k or 1) if experiment.spec.save == "paths" else None
        self.measured = Thinning(steps, k or -(-steps // _AUTO_TIMES))
        self.previewed = Thinning(steps, -(-steps // _PREVIEW_TIMES))
        observables = list(experiment.observables.values())
        self.observe = Evaluator(self.problem, observables, experiment.extended)

    def most_paths(self) -> float:
        if self.saved:  # a chunk's paths then mostly fit one block, and are written in one piece
            return min(4096, 2**17 / (self.finest.steps * self.problem.d))
        return min(super().most_paths(), 2**19 / len(self.experiment.observables))

    def footprint(self) -> tuple[float, float]:
        rows = len(self.runs) * self.measured.count * len(self.experiment.observables)
        width = self.problem.d * (1 + self.experiment.extended) + 1
        values = self.saved.count * self.experiment.samples * width if self.saved else 0
        return 24 * rows, 120 * rows + 8 * values * len(self.runs)

    def compute(self, samples: range, part: Part) -> None:
        shape = len(self.runs), self.measured.count, len(self.experiment.observables)
        count, mean, m2 = np.zeros((*shape[:2], 1)), np.zeros(shape), np.zeros(shape)
        extremes = np.zeros((shape[0], 2, shape[2]))  # the largest of g and of −g at t_end
        part.summary |= {"alive": count, "mean": mean, "m2": m2, "extremes": extremes}
        if samples.start == 0:
            few = min(len(samples), _PREVIEW_PATHS), min(self.problem.d, _PREVIEW_VARIABLES)
            part.summary["preview"] = np.zeros((len(self.runs), self.previewed.count, *few))
        for stretch in self.watch(samples, part):
            kept, places = self.measured.pick(stretch.n)
            if len(kept):
                at, alive = (stretch.run, places), stretch.alive[kept, None]
                values = self.observe(stretch.states[kept])[:, 0, :, : len(samples)]
                count[at], mean[at], m2[at] = _moments(values, alive)
                if stretch.n[-1] == self.finest.steps:
                    ends = np.array([values[-1], -values[-1]])
                    extremes[stretch.run] = ends.max(axis=2, where=alive[-1], initial=-np.inf)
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
            _write_rows(part.stream(f"{name}-{stretch.run}"), x, places.start, saved.count)
        w = stretch.w[kept].T[:, :, None]
        _write_rows(part.stream(f"w-{stretch.run}"), w, places.start, saved.count)

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        super().merge(total, chunk, part)
        if chunk == 0:
            total |= {key: part[key] for key in ("alive", "mean", "m2", "extremes", "preview")}
            return
        total["extremes"] = np.maximum(total["extremes"], part["extremes"])
        with np.errstate(all="ignore"):  # the update of Chan, Golub and LeVeque
            both, gap = total["alive"] + part["alive"], part["mean"] - total["mean"]
            share = part["alive"] / np.maximum(both, 1)
            total["m2"] = total["m2"] + part["m2"] + gap * gap * total["alive"] * share
            total["mean"], total["alive"] = total["mean"] + gap * share, both

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        outcome, spec = super().finish(total, streams), self.experiment.spec
        outcome.tables["statistics"] = self._statistics(total)
        outcome.details |= {"times": self.measured.count, "observables": total["mean"].shape[2]}
        if not (np.isfinite(total["mean"]).all() and np.isfinite(total["m2"]).all()):
            outcome.warnings.append(
                "an observable overflows or is undefined on some paths; its entries are empty."
            )
        outcome.warnings += self._heavy_tails(total)
        if spec.save_every == "auto" and self.measured.k > 1:
            outcome.warnings.append(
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
        return outcome

    def _heavy_tails(self, total: Summary) -> Iterator[str]:
        mean, (highest, lowest) = total["mean"][:, -1], total["extremes"].transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            share = np.maximum(highest - mean, lowest + mean) ** 2 / total["m2"][:, -1]
            # Scatter at round-off, as of an invariant, says nothing about tails.
            heavy = (share > 0.25) & (highest + lowest > 1e-10 * abs(mean))
        heavy &= total["alive"][:, -1] >= 100
        for text in np.array(list(self.experiment.observables))[heavy.any(axis=0)][:5]:
            yield (
                f"one path carries over a quarter of the variance of {text} at t_end. Its mean may "
                "not exist, or its interval may be too narrow. More samples are needed."
            )

    def _paths(
        self, i: int, streams: Mapping[str, Path], saved: Thinning
    ) -> dict[str, StreamedArray]:
        starts = range(0, saved.count, 1 << 16)
        t = (self.finest.times(saved.numbers(k, k + starts.step)).tobytes() for k in starts)
        arrays = {"t": StreamedArray((saved.count,), t)}
        for name in ("x", "w", "x_low")[: 2 + self.experiment.extended]:
            shape = (self.experiment.samples, saved.count, self.problem.d)[
                : 2 if name == "w" else 3
            ]
            arrays[name] = StreamedArray(shape, read_pieces(streams[f"{name}-{i}"]))
        return arrays

    def _statistics(self, total: Summary) -> Iterator[Row]:
        from scipy.special import stdtrit

        alive, n = total["alive"], self.experiment.samples
        with np.errstate(all="ignore"):
            mean = np.where(alive > 0, total["mean"], np.nan)
            variance = np.where(alive > 1, total["m2"] / (alive - 1), np.nan)
            margin = stdtrit(alive - 1, 0.975) * np.sqrt(variance / alive)
            columns = {
                "mean": mean,
                "variance": variance,
                "ci_low": mean - margin,
                "ci_high": mean + margin,
            }
        times = self.finest.times(self.measured.numbers()).tolist()
        for i, run in enumerate(self.runs):
            for k, t in enumerate(times):
                counts = {"samples": n, "failed": n - int(alive[i, k, 0])}
                for j, text in enumerate(self.experiment.observables):
                    values = {name: finite(array[i, k, j]) for name, array in columns.items()}
                    yield {"method": run.label, "t": t, "observable": text} | values | counts


def _moments(values: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over the living paths: their number, the mean and the sum of squared deviations."""
    with np.errstate(all="ignore"):
        count, where = alive.sum(axis=2), True if alive.all() else alive
        # Measured from one living path, so that equal values give exactly their mean.
        origin = np.take_along_axis(values, alive.argmax(axis=2, keepdims=True), axis=2)
        values = values - origin
        shift = values.sum(axis=2, where=where) / np.maximum(count, 1)
        values -= shift[..., None]
        mean = np.where(count > 0, origin[..., 0] + shift, 0)
        return count, mean, np.square(values, out=values).sum(axis=2, where=where)


def _write_rows(file: IO[bytes], block: np.ndarray, first: int, times: int) -> None:
    """Put a block (paths, some times, width) in its place in the file of (paths, times, width)."""
    if first == 0:  # its size, known early, moves a large stream from memory to disk
        file.truncate(8 * len(block) * times * block.shape[2])
    if block.size:
        for path, rows in enumerate(block):
            file.seek(8 * block.shape[2] * (path * times + first))
            file.write(rows.tobytes())
