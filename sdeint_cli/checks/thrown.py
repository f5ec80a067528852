"""Whether the paths that end or move far beyond all others were thrown by a bad step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.checks.resolution import check_samples
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import maximum
from sdeint_cli.jit.views import Array
from sdeint_cli.measures.observables import Observables
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End

_FAR = 5  # standard deviations
_FAR_MOVE = 12  # the largest of many moves has a longer tail than a state
_WATCHED_MOVES = 16
_MOST_CHECKED = 8
_WATCHED_ROWS = 64  # of the variables, and of the observables


class _LargestMove(Tap):
    """Of each of the first variables in one step. It shows a path that is thrown out and back."""

    def __init__(self, variables: int) -> None:
        self.kept = variables

    def after_step(self, step: Step, kept: Array, arrays: tuple) -> None:
        pairs = zip(step.before[: self.kept], step.state, strict=False)
        for j, (before, after) in enumerate(pairs):
            kept[j] = maximum(abs(leading(after) - leading(before)), kept[j])


class Outliers(NamedTuple):
    """Of each run, the farthest first."""

    sample: np.ndarray  # (runs, paths)
    distance: np.ndarray  # in standard deviations of the other paths of its chunk; or 0


class ThrownPaths(Measure[None, Outliers]):
    summary_type = Outliers
    prefix = "outlier_"

    def __init__(self, ensemble: Ensemble, observables: Observables | None = None) -> None:
        super().__init__(ensemble.runs)
        self._ensemble = ensemble
        self._observables = observables
        # Among the moves of very many sites, the largest tells nothing.
        watched = 0 if ensemble.equation.problem.is_looped else _WATCHED_MOVES
        self.tap = self._moves = _LargestMove(min(ensemble.equation.d, watched))

    def summarise(self, notes: None, ends: Sequence[End]) -> Outliers:
        samples, distances = [], []
        for end in ends:
            batch = end.batch
            rows = batch.state[0, :_WATCHED_ROWS, : batch.count]
            if self._observables:
                rows = np.vstack([rows, self._observables.at_end(end)[0, :_WATCHED_ROWS]])
            paths, distance = _farthest(np.vstack([rows, end.kept(self._moves)]), batch.is_lost)
            distance[len(rows) :] *= _FAR / _FAR_MOVE
            samples.append(batch.samples[paths])
            distances.append(distance)
        return _first_few(Outliers(sample=np.array(samples), distance=np.array(distances)))

    def merge(self, earlier: Outliers, later: Outliers) -> Outliers:
        return _first_few(Outliers(*map(np.hstack, zip(earlier, later, strict=True))))

    def finish(self, total: Outliers, report: Report) -> None:
        for run, samples, distances in zip(self.runs, *total, strict=True):
            if len(far := np.unique(samples[distances > _FAR])):
                check_samples(self._ensemble, run, far, report)


def _first_few(outliers: Outliers) -> Outliers:
    order = (-outliers.distance).argsort(axis=1, kind="stable")[:, :_MOST_CHECKED]
    return Outliers(*(np.take_along_axis(x, order, axis=1) for x in outliers))


def _farthest(values: np.ndarray, is_lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the path that is farthest from the mean, and its distance."""
    with np.errstate(all="ignore"):
        is_known = np.isfinite(values) & ~is_lost
        count = is_known.sum(axis=1)
        where = True if is_known.all() else is_known
        mean = values.sum(axis=1, where=where) / count
        gaps = abs(values - mean[:, None])
        gaps[~is_known] = 0
        paths = gaps.argmax(axis=1)
        gaps /= gaps[np.arange(len(paths)), paths][:, None]
        others = np.square(gaps).sum(axis=1) - 1
        return paths, np.nan_to_num(np.sqrt(count / others), posinf=1e300) * (count > 1)
