"""The first few paths, thinned for figures."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.differentials import left_side
from sdeint_cli.outcome import StreamedArray
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.formulas import lines_of
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Wish

_TIMES = 2048
_PATHS = 5
_VARIABLES = 6
_LATTICE_TIMES = 400
_LATTICE_VALUES = 2**20
_FILE_VALUES = 2**19  # of a lattice, for all methods together
_PICTURE_VALUES = 2**18  # of one family and one method
_PICTURE_SITES = 1024  # along one index
_PICTURE_TIMES = 250
_FEWEST_PICTURE_TIMES = 50
_STEPS_PER_COPY = 8  # a copy of the state costs a third of a step
_SNAPSHOTS = 4


class _FirstPaths(Measure[np.ndarray | None, tuple]):
    """Notes and summary are states (runs, times, paths, rows), of the first chunk alone."""

    has_wishes = True

    def __init__(self, ensemble: Ensemble, times: Thinning, paths: int, rows: np.ndarray) -> None:
        super().__init__(ensemble.runs)
        self._times = times
        self._t = ensemble.finest.times(times.numbers())
        self._paths = paths
        self._rows = rows

    def begin(self, chunk: Chunk, part: Part) -> np.ndarray | None:
        paths = min(self._paths, len(chunk.samples))
        shape = len(self.runs), self._times.count, paths, len(self._rows)
        return None if chunk.number else np.full(shape, np.nan)

    def wish(self, notes: np.ndarray | None, run: int) -> Wish | None:
        return None if notes is None else Wish(times=self._times, paths=notes.shape[2])

    def see(self, notes: np.ndarray | None, window: Window) -> None:
        if notes is not None and (stored := window.snapshots):
            states = stored.by_path()[0][..., self._rows]
            notes[window.run, stored.places][:, stored.paths] = states.swapaxes(0, 1)

    def summarise(self, notes: np.ndarray | None, ends: Sequence[End]) -> tuple | None:
        if notes is None:
            return None
        n = self._times.numbers()
        for states, end in zip(notes, ends, strict=True):
            for path in np.flatnonzero(end.is_resting[: self._paths]):
                last = end.batch.state[0, self._rows, path]
                states[n > end.shown_until[path], path] = last
        assert self.summary_type
        return self.summary_type(notes)


def _write(report: Report, prefix: str, t: np.ndarray, x: np.ndarray) -> None:
    for name, array in (("t", t), ("x", x)):
        streamed = StreamedArray(shape=array.shape, pieces=[array.tobytes()])
        report.outcome.preview[prefix + name] = streamed


class PreviewStates(NamedTuple):
    preview: np.ndarray


class Preview(_FirstPaths):
    summary_type = PreviewStates

    def __init__(self, ensemble: Ensemble) -> None:
        problem = ensemble.experiment.problem
        times = _TIMES
        if (
            problem.rows > limits.DIMENSION
        ):  # the whole state is copied, though few variables are kept
            times = min(times, max(1, _LATTICE_VALUES // (problem.rows * _PATHS)))
        super().__init__(
            ensemble,
            times=Thinning.to_at_most(ensemble.finest.steps, times),
            paths=_PATHS,
            rows=np.arange(min(ensemble.equation.rows, _VARIABLES)),
        )

    def finish(self, total: tuple, report: Report) -> None:
        _write(report, prefix="", t=self._t, x=total[0])


class LatticeStates(NamedTuple):
    lattice: np.ndarray


class LatticePreview(_FirstPaths):
    """The first path: all its variables, or of a large lattice the sites that a picture shows."""

    summary_type = LatticeStates

    def __init__(self, ensemble: Ensemble) -> None:
        self.families = _families(ensemble.experiment)
        self._is_whole = ensemble.equation.rows <= limits.DIMENSION or not self.families
        if self._is_whole:
            rows = np.arange(ensemble.equation.rows)
            times = max(1, min(_LATTICE_TIMES, _LATTICE_VALUES // len(rows)))
        else:
            pictures = len(ensemble.runs) * len(self.families)
            values = min(_PICTURE_VALUES, _FILE_VALUES // pictures)
            for family in self.families.values():
                family["kept"] = _kept_sites(family["ends"], values)
            rows = np.concatenate([_kept_rows(x).ravel() for x in self.families.values()])
            times = self._picture_times(ensemble, len(rows))
        thinning = Thinning.to_at_most(ensemble.finest.steps, times)
        super().__init__(ensemble, times=thinning, paths=1, rows=rows)

    def _picture_times(self, ensemble: Ensemble, rows: int) -> int:
        """After t0."""
        if all(len(family["ends"]) > 1 for family in self.families.values()):
            return _SNAPSHOTS - 1
        cheap = ensemble.finest.steps * ensemble.experiment.samples // _STEPS_PER_COPY
        fitting = max(_SNAPSHOTS, 2 * _LATTICE_VALUES // rows)  # a grid may be beside the line
        return min(_PICTURE_TIMES, fitting, max(_FEWEST_PICTURE_TIMES, cheap))

    def finish(self, total: tuple, report: Report) -> None:
        report.outcome.details["lattices"] = self.families
        if self._is_whole:
            self._write_whole(total[0], report)
        else:
            self._write_by_family(total[0][:, :, 0], report)

    def _write_whole(self, x: np.ndarray, report: Report) -> None:
        """The times are thinned only here, since released checkpoints hold all of them."""
        most = max(_FEWEST_PICTURE_TIMES, _FILE_VALUES // x[:, 0].size)
        places = Thinning.to_at_most(len(self._t) - 1, most).numbers()
        _write(report, prefix="lattice_", t=self._t[places], x=x[:, places])

    def _write_by_family(self, x: np.ndarray, report: Report) -> None:
        """Each as (runs, times, sites), with an axis of sites for each index."""
        first = 0
        for number, family in enumerate(self.families.values()):
            rows = _kept_rows(family)
            own = x[..., first : first + rows.size].reshape(*x.shape[:2], *rows.shape)
            first += rows.size
            times = len(self._t) if rows.ndim == 1 else min(len(self._t), _SNAPSHOTS)
            places = np.linspace(0, len(self._t) - 1, times).round().astype(int)
            _write(report, prefix=f"lattice_{number}_", t=self._t[places], x=own[:, places])


def _families(experiment: Experiment) -> dict[str, dict[str, Any]]:
    """The summary's entry for each family of variables."""
    problem = experiment.problem
    return {
        name: {
            "first": problem.layout.rows(family.first_variable),
            "count": family.size,
            "ends": [[axis[0], axis[-1]] for axis in family.axes],
            "indices": _typed_indices(experiment, name),
        }
        for name, family in problem.lattice.families.items()
        if family.is_state
    }


def _typed_indices(experiment: Experiment, name: str) -> list[str]:
    """i and j for u[i,j]. Empty if no line declares the family with plain indices alone."""
    spec = experiment.spec.problem
    assert spec
    for head in [left_side(line.text) for line in lines_of(spec)] or spec.variables or []:
        stem, *indices = re.findall(r"[^\[\],\s]+", unicodedata.normalize("NFKC", head))
        if stem == name and all(x in experiment.problem.lattice.ranges for x in indices):
            return indices
    return []


def _kept_sites(ends: list[list[int]], values: int) -> list[list[int]]:
    """The arguments of a range for each index. Of a third index, only the middle is kept."""
    axes = [range(first, last + 1) for first, last in ends]
    if len(axes) == 1:
        kept = [_thinned(axes[0], values // _PICTURE_TIMES)]
    else:
        cells = max(1, values // _SNAPSHOTS)
        narrow = min(len(axes[0]), len(axes[1]), math.isqrt(cells))
        kept = [_thinned(axis, cells // narrow) for axis in axes[:2]]
        kept += [axis[(len(axis) - 1) // 2 :][:1] for axis in axes[2:]]
    return [[axis.start, axis.stop, axis.step] for axis in kept]


def _thinned(axis: range, most: int) -> range:
    return axis[:: math.ceil(len(axis) / max(1, min(most, _PICTURE_SITES)))]


def _kept_rows(family: dict[str, Any]) -> np.ndarray:
    """In the state, with an axis for each index."""
    pairs = zip(family["kept"], family["ends"], strict=True)
    places = [np.arange(*kept) - first for kept, (first, _) in pairs]
    sizes = [last - first + 1 for first, last in family["ends"]]
    return family["first"] + np.ravel_multi_index(np.ix_(*places), sizes)
