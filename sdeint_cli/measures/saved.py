"""Whole paths with their noise, written to streams or kept in memory as they are computed."""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from sdeint_cli.outcome import StreamedArray
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.walk.chunk import Chunk, Part, read_pieces
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint, Measure, Report, Window
from sdeint_cli.walk.snapshots import Wish

_TIMES_IN_A_PIECE = 1 << 16


class _Notes(NamedTuple):
    chunk: Chunk
    part: Part


class _WholePaths(Measure[_Notes, Any]):
    """The arrays x, w, and perhaps x_low and area, each as (samples, times, width)."""

    has_wishes = True
    needs_stopped_paths = True  # their W goes on

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.runs)
        self._experiment = ensemble.experiment
        self._equation = ensemble.equation
        self._grid = ensemble.finest
        every = self._experiment.spec.save_every
        self.times = Thinning(self._grid.steps, k=every if isinstance(every, int) else 1)

    def shapes(self, run: int) -> dict[str, tuple[int, int, int]]:
        samples = self._experiment.samples
        states = samples, self.times.count, self._equation.rows
        shapes = {"x": states, "w": (samples, self.times.count, self._equation.wieners)}
        if self._experiment.precision.has_low_part:
            shapes["x_low"] = states
        if self._has_area(run):
            shapes["area"] = samples, self.times.steps, self._equation.wieners
        return shapes

    def _has_area(self, run: int) -> bool:
        return self.times.k == 1 and self.runs[run].integrator.needs_area

    def begin(self, chunk: Chunk, part: Part) -> _Notes:
        return _Notes(chunk=chunk, part=part)

    def wish(self, notes: _Notes, run: int) -> Wish:
        paths = len(notes.chunk.samples)
        return Wish(times=self.times, paths=paths, with_w=True, with_steps=self._has_area(run))

    def see(self, notes: _Notes, window: Window) -> None:
        if not (stored := window.snapshots):
            return
        first = stored.places.start
        for name, part in zip(("x", "x_low"), stored.by_path(), strict=False):
            self._put(notes, window.run, name, part[..., : self._equation.rows], first)
        self._put(notes, window.run, "w", stored.w.transpose(2, 0, 1), first)
        if self._has_area(window.run) and stored.noise.area is not None:
            area = stored.noise.area[-len(window.steps) :]
            self._put(notes, window.run, "area", area.transpose(2, 0, 1), window.steps.start)

    def _put(self, notes: _Notes, run: int, name: str, block: np.ndarray, first: int) -> None:
        """A block (the chunk's paths, some times from `first` on, width)."""
        raise NotImplementedError


class SavedPaths(_WholePaths):
    def footprint(self) -> Footprint:
        shapes = (shape for run in range(len(self.runs)) for shape in self.shapes(run).values())
        return Footprint(
            disk=sum(8.0 * samples * times * width for samples, times, width in shapes)
        )

    def _put(self, notes: _Notes, run: int, name: str, block: np.ndarray, first: int) -> None:
        _, times, _ = self.shapes(run)[name]
        _write_rows(notes.part.stream(f"{name}-{run}"), block, first, times)

    def finish(self, total: None, report: Report) -> None:
        for i, run in enumerate(self.runs):
            arrays = {"t": StreamedArray(shape=(self.times.count,), pieces=self._t())}
            for name, shape in self.shapes(i).items():
                is_one_noise = name in ("w", "area") and shape[2] == 1
                arrays[name] = StreamedArray(
                    shape=shape[:2] if is_one_noise else shape,
                    pieces=read_pieces(report.streams[f"{name}-{i}"]),
                )
            report.outcome.paths[run.label] = arrays

    def _t(self) -> Iterator[bytes]:
        for first in range(0, self.times.count, _TIMES_IN_A_PIECE):
            n = self.times.numbers(slice(first, first + _TIMES_IN_A_PIECE))
            yield self._grid.times(n).tobytes()


def _write_rows(file: IO[bytes], block: np.ndarray, first: int, times: int) -> None:
    """Put a block (paths, some times, width) in its place in the file of (paths, times, width)."""
    paths, count, width = block.shape
    if count == times:
        file.write(block.tobytes())
        return
    if first == 0:  # its size, known early, moves a large stream from memory to disk
        file.truncate(8 * paths * times * width)
    for path, rows in enumerate(np.ascontiguousarray(block)):
        file.seek(8 * width * (path * times + first))
        file.write(rows.data)


class PathsInMemory(_WholePaths):
    """Of the one run, and for a workload that stays in this process: it fills `filled`."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.t = self._grid.times(self.times.numbers())
        self.filled = {name: np.empty(shape) for name, shape in self.shapes(0).items()}

    def _put(self, notes: _Notes, run: int, name: str, block: np.ndarray, first: int) -> None:
        samples = notes.chunk.samples
        self.filled[name][samples.start : samples.stop, first : first + block.shape[1]] = block
