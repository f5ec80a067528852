"""The first few paths, thinned for figures."""

import numpy as np

from sdeint_cli.outcome import Outcome, StreamedArray
from sdeint_cli.problems.grid import Grid, Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.stretch import Stretch

_TIMES, _PATHS, _VARIABLES, _LATTICE_TIMES, _LATTICE_VALUES = 2048, 5, 6, 400, 2**20


class Preview:
    """Of a lattice, all variables of the first path are kept too."""

    def __init__(self, experiment: Experiment, grid: Grid) -> None:
        self.grid, self.runs, d = grid, len(experiment.methods), experiment.equation.d
        self.families = {
            name: {
                "first": min(x.value for x in family.members.values()),
                "count": len(family.members),
                "ends": [[x[0], x[-1]] for x in family.axes],
            }
            for name, family in experiment.problem.lattice.families.items()
            if next(iter(family.members.values())).varies
        }
        shapes = {"preview": (_TIMES, min(experiment.samples, _PATHS), min(d, _VARIABLES))}
        if self.families:
            shapes["lattice"] = min(_LATTICE_TIMES, _LATTICE_VALUES // d), 1, d
        self._kept = {
            key: (Thinning(grid.steps, -(-grid.steps // times)), paths, variables)
            for key, (times, paths, variables) in shapes.items()
        }

    def see(self, stretch: Stretch, part: Part) -> None:
        """For the first chunk."""
        for whole in stretch.in_full(stretch.paths[:_PATHS]):
            self._see(whole, part)

    def _see(self, stretch: Stretch, part: Part) -> None:
        for key, (times, paths, variables) in self._kept.items():
            if key not in part.summary:
                part.summary[key] = np.full((self.runs, times.count, paths, variables), np.nan)
            if not (count := int(stretch.paths.searchsorted(paths))):
                continue
            (kept, places), own = times.pick(stretch.n), part.summary[key][stretch.run]
            x = stretch.by_path(np.append(kept, len(stretch.n) - 1), count)[0, ..., :variables]
            own[places, stretch.paths[:count]] = x[:, :-1].transpose(1, 0, 2)
            for k in (
                stretch.leaving[stretch.leaving < count] if stretch.leaving is not None else ()
            ):
                own[places.stop :, stretch.paths[k]] = x[k, -1]

    def merge(self, total: Summary, part: Summary) -> None:
        total |= {key: part[key] for key in self._kept if key in part}

    def finish(self, total: Summary, outcome: Outcome) -> None:
        names = {"preview": ("t", "x"), "lattice": ("lattice_t", "lattice_x")}
        for key, (times, _, _) in self._kept.items():
            arrays = self.grid.times(times.numbers()), total[key]
            for name, array in zip(names[key], arrays, strict=True):
                outcome.preview[name] = StreamedArray(array.shape, [array.tobytes()])
        if self.families:
            outcome.details["lattices"] = self.families
