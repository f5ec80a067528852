"""The observables along the paths of one chunk."""

import numpy as np

from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.engine.reductions import ORIGIN, SQUARES, SUM, UNIT, Sums
from sdeint_cli.problems.grid import Grid, Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.studies.stretch import Skimmed, Stretch, counts


class Observables:
    def __init__(self, experiment: Experiment, grid: Grid) -> None:
        formulas = list(experiment.observables.values())
        self.grid, self.extended, self.count = grid, experiment.extended, len(formulas)
        self.sums = Sums(experiment.problem, formulas, self.extended)
        self._evaluate = Evaluator(experiment.problem, formulas, self.extended, timed=True)

    def times(self, n: np.ndarray) -> np.ndarray:
        return self.grid.precise_times(n, self.extended)

    def at(self, stretch: Stretch, rows: np.ndarray) -> np.ndarray:
        """(rows, observables, paths); NaN where a path is lost."""
        values = self._evaluate(stretch.states[rows], self.times(stretch.n[rows]))
        count = len(stretch.paths)
        values, lives = values[:, 0, :, :count], stretch.lives[:count]
        return (
            values
            if lives.min() > rows.max()
            else np.where(rows[:, None, None] < lives, values, np.nan)
        )

    def each_at(self, stretch: Stretch, rows: np.ndarray) -> np.ndarray | None:
        """(observables, paths), each observable at its own row."""
        distinct, places = np.unique(rows, return_inverse=True)
        return self.at(stretch, distinct)[places, np.arange(self.count)] if len(rows) else None


class MomentsOverTime:
    """Squares leave the range of doubles long before values do; `units` can bring them back."""

    def __init__(
        self, observables: Observables, times: Thinning, runs: int, units: np.ndarray | float = 1
    ) -> None:
        self._observables, self._times = observables, times
        # For the paths that are there, and for those that have left since the time before.
        self._sums = np.zeros((2, runs, times.count, observables.count, 4))
        self._counts = np.zeros(self._sums.shape[:3])
        self._sums[..., UNIT] = units

    def take(self, stretch: Stretch, skimmed: Skimmed) -> None:
        sums = self._sums[0, stretch.run, skimmed.places]
        with np.errstate(all="ignore"):
            sums[..., [SUM, SQUARES]] = skimmed.readings.sums.sum(axis=-1)
        sums[..., ORIGIN] = skimmed.readings.origins
        self._counts[0, stretch.run, skimmed.places] = len(stretch.paths)

    def see(self, stretch: Stretch) -> np.ndarray:
        """Returns the rows of the stretch at which some observable spreads most."""
        kept, places = self._times.pick(stretch.n)
        if stretch.leaving is not None and len(stretch.leaving) and places.stop < self._times.count:
            rows, last = counts(0 * stretch.paths), np.array([len(stretch.n) - 1])
            rows[stretch.leaving] = len(stretch.n)
            self._add(1, stretch, slice(places.stop, places.stop + 1), last, rows)
        if not len(kept):
            return kept
        self._add(0, stretch, places, kept, stretch.lives)
        sums, count = self._sums[0, stretch.run, places], self._counts[0, stretch.run, places, None]
        with np.errstate(all="ignore"):
            return kept[(sums[..., SQUARES] - sums[..., SUM] ** 2 / count).argmax(axis=0)]

    def _add(
        self, k: int, stretch: Stretch, places: slice, kept: np.ndarray, rows: np.ndarray
    ) -> None:
        at, times = (k, stretch.run, places), self._observables.times(stretch.n[kept])
        self._observables.sums.add(
            self._sums[at], self._counts[at], stretch.states, kept, times, rows
        )

    def better_units(self) -> np.ndarray | None:
        total, squares = self._sums[..., SUM], self._sums[..., SQUARES]
        tiny, huge = (squares < 1e-280) & (total != 0), (squares > 1e290) & np.isfinite(total)
        return np.select([tiny, huge], [2.0**600, 2.0**-600], 1) if (tiny | huge).any() else None

    def result(self) -> Moments:
        count, sums = self._counts[..., None], self._sums
        with np.errstate(all="ignore"):
            shift = sums[..., SUM] / np.maximum(count, 1)
            root = np.sqrt(np.maximum(sums[..., SQUARES] - shift * sums[..., SUM], 0))
            origin = np.where(count > 0, sums[..., ORIGIN], 0)
            both = Moments(count, origin, shift / sums[..., UNIT], root / sums[..., UNIT])
        there, left = both.part(0), both.part(1)
        for run, row in enumerate(self._counts[1]):
            resting, places = Moments.zeros(1, origin.shape[-1]), [*np.flatnonzero(row), None]
            for first, stop in zip(places[:-1], places[1:], strict=True):
                resting, at = resting.joined(left.part((run, first))), (run, slice(first, stop))
                for whole, piece in zip(there, there.part(at).joined(resting), strict=True):
                    whole[at] = piece
        return there


class ValuesOverTime:
    """Every path's observables at a few times, from place `first` on; NaN where it is lost."""

    def __init__(
        self, observables: Observables, times: Thinning, first: int, runs: int, paths: int
    ) -> None:
        self._observables, self._times, self._first = observables, times, first
        self.values = np.full((runs, times.count - first, observables.count, paths), np.nan)
        self.counts = np.zeros(self.values.shape[:2], dtype=np.int64)

    def see(self, stretch: Stretch) -> None:
        kept, places = self._times.pick(stretch.n)
        start, stop = (max(0, k - self._first) for k in (places.start, places.stop))
        values, alive = self.values[stretch.run], self.counts[stretch.run]
        if stop > start:
            which = stretch.paths if len(stretch.paths) < values.shape[-1] else slice(None)
            values[start:stop, :, which] = self._observables.at(stretch, kept)
            alive[start:stop] += (kept[:, None] < stretch.lives).sum(axis=1)
        if stretch.leaving is not None and len(stretch.leaving):
            last = self._observables.at(stretch, np.array([len(stretch.n) - 1]))
            values[stop:, :, stretch.paths[stretch.leaving]] = last[..., stretch.leaving]
            alive[stop:] += len(stretch.leaving)
