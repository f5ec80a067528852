"""Whole paths, written to streams as they are computed."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from sdeint_cli.outcome import StreamedArray
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.studies.base import Part, read_pieces
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.stretch import Stretch


class SavedPaths:
    def __init__(self, ensemble: Ensemble, every: int) -> None:
        self.ensemble, self.experiment = ensemble, ensemble.experiment
        self.times, self.d = Thinning(ensemble.finest.steps, every), ensemble.equation.d
        self._has_area = [every == 1 and run.integrator.needs_area for run in ensemble.runs]

    @property
    def bytes(self) -> float:
        width = self.d * (1 + self.experiment.extended)
        width += self.ensemble.equation.noises * (1 + any(self._has_area))
        return 8 * self.times.count * self.experiment.samples * width * len(self._has_area)

    def see(self, stretch: Stretch, part: Part) -> None:
        (kept, places), run, count = self.times.pick(stretch.n), stretch.run, self.times.count
        for name, x in zip(("x", "x_low"), stretch.by_path(kept), strict=False):
            _write_rows(part.stream(f"{name}-{run}"), x[..., : self.d], places.start, count)
        w, block = stretch.w[kept].transpose(2, 0, 1), stretch.block
        _write_rows(part.stream(f"w-{run}"), w, places.start, count)
        if self._has_area[run] and block.area is not None:
            area = block.area[..., : len(w)].transpose(2, 0, 1)
            _write_rows(part.stream(f"area-{run}"), area, block.steps.start, self.times.steps)

    def arrays(self, run: int, streams: Mapping[str, Path]) -> dict[str, StreamedArray]:
        times, grid = self.times, self.ensemble.finest
        starts = range(0, times.count, 1 << 16)
        t = (grid.times(times.numbers(k, k + starts.step)).tobytes() for k in starts)
        n, m = self.experiment.samples, self.ensemble.equation.noises
        state, noise = (n, times.count, self.d), (m,) * (m > 1)
        shapes = {"x": state, "w": (n, times.count, *noise)}
        shapes |= {"x_low": state} if self.experiment.extended else {}
        shapes |= {"area": (n, times.steps, *noise)} if self._has_area[run] else {}
        return {"t": StreamedArray((times.count,), t)} | {
            name: StreamedArray(shape, read_pieces(streams[f"{name}-{run}"]))
            for name, shape in shapes.items()
        }


def _write_rows(file: IO[bytes], block: np.ndarray, first: int, times: int) -> None:
    """Put a block (paths, some times, width) in its place in the file of (paths, times, width)."""
    if first == 0:  # its size, known early, moves a large stream from memory to disk
        file.truncate(8 * len(block) * times * block.shape[2])
    if block.size:
        for path, rows in enumerate(block):
            file.seek(8 * block.shape[2] * (path * times + first))
            file.write(rows.tobytes())
