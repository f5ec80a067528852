"""The first few paths, thinned for figures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.outcome import StreamedArray
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Wish

_TIMES = 2048
_PATHS = 5
_VARIABLES = 6
_LATTICE_TIMES = 400
_FEWEST_TIMES = 3
_LATTICE_VALUES = 2**20


class _FirstPaths(Measure[np.ndarray | None, tuple]):
    """Notes and summary are states (runs, times, paths, variables), of the first chunk alone."""

    has_wishes = True
    array_prefix = ""  # in the result's file

    def __init__(self, ensemble: Ensemble, times: int, paths: int, variables: int) -> None:
        super().__init__(ensemble.runs)
        self._grid = ensemble.finest
        self._times = Thinning.to_at_most(self._grid.steps, times)
        self._paths = paths
        self._variables = variables

    def begin(self, chunk: Chunk, part: Part) -> np.ndarray | None:
        shape = len(self.runs), self._times.count, self._paths, self._variables
        return None if chunk.number else np.full(shape, np.nan)

    def wish(self, notes: np.ndarray | None, run: int) -> Wish | None:
        return None if notes is None else Wish(times=self._times, paths=self._paths)

    def see(self, notes: np.ndarray | None, window: Window) -> None:
        if notes is not None and (stored := window.snapshots):
            states = stored.by_path()[0, ..., : self._variables]
            notes[window.run, stored.places][:, stored.paths] = states.swapaxes(0, 1)

    def summarise(self, notes: np.ndarray | None, ends: Sequence[End]) -> tuple | None:
        if notes is None:
            return None
        n = self._times.numbers()
        for states, end in zip(notes, ends, strict=True):
            for path in np.flatnonzero(end.is_resting[: self._paths]):
                last = end.batch.state[0, : self._variables, path]
                states[n > end.shown_until[path], path] = last
        assert self.summary_type
        return self.summary_type(notes)

    def finish(self, total: tuple, report: Report) -> None:
        arrays = {"t": self._grid.times(self._times.numbers()), "x": total[0]}
        for name, array in arrays.items():
            streamed = StreamedArray(shape=array.shape, pieces=[array.tobytes()])
            report.outcome.preview[self.array_prefix + name] = streamed


def _affordable_times(ensemble: Ensemble, paths: int) -> int:
    """The whole state is stored at each, which for many sites costs as much as a step."""
    problem = ensemble.experiment.problem
    return (
        max(_FEWEST_TIMES, _LATTICE_VALUES // (problem.rows * paths))
        if problem.is_looped
        else _TIMES
    )


class PreviewStates(NamedTuple):
    preview: np.ndarray


class Preview(_FirstPaths):
    summary_type = PreviewStates

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(
            ensemble,
            times=min(_TIMES, _affordable_times(ensemble, _PATHS)),
            paths=min(ensemble.experiment.samples, _PATHS),
            variables=min(ensemble.equation.rows, _VARIABLES),
        )


class LatticeStates(NamedTuple):
    lattice: np.ndarray


class LatticePreview(_FirstPaths):
    """All variables of the first path."""

    summary_type = LatticeStates
    array_prefix = "lattice_"

    def __init__(self, ensemble: Ensemble) -> None:
        rows = ensemble.equation.rows
        times = max(_FEWEST_TIMES, min(_LATTICE_TIMES, _LATTICE_VALUES // rows))
        super().__init__(ensemble, times=times, paths=1, variables=rows)
        problem = ensemble.experiment.problem
        self.families = {
            name: {
                "first": problem.layout.rows(family.first_variable),
                "count": family.size,
                "ends": [[axis[0], axis[-1]] for axis in family.axes],
            }
            for name, family in problem.lattice.families.items()
            if family.is_state
        }

    def finish(self, total: tuple, report: Report) -> None:
        super().finish(total, report)
        report.outcome.details["lattices"] = self.families
