"""The defects of single steps, taken at a few times of the first paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.geometry.defects import StepMap, Steps
from sdeint_cli.geometry.probes import Probes
from sdeint_cli.geometry.structure import Structure
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Wish

_TIMES = 8
_PATHS = 32
_MOST_VALUES = 256  # of the paths' states at one time

_Picked = dict[str, list[Steps]]  # by method


class DefectTable(NamedTuple):
    defects: np.ndarray  # (methods, properties, the findings of `Probes`)


class StepDefects(Measure[_Picked | None, DefectTable]):
    summary_type = DefectTable
    has_wishes = True

    def __init__(self, ensemble: Ensemble, structure: Structure) -> None:
        super().__init__(ensemble.runs)
        self._methods = ensemble.experiment.methods
        self._structure = structure
        self._paths = max(1, min(_PATHS, _MOST_VALUES // ensemble.experiment.problem.d))

    def begin(self, chunk: Chunk, part: Part) -> _Picked | None:
        return None if chunk.number else {label: [] for label in self._methods}

    def wish(self, notes: _Picked | None, run: int) -> Wish | None:
        if notes is None:
            return None
        every_step = Thinning(self.runs[run].grid.steps, k=1)
        return Wish(times=every_step, paths=self._paths, with_steps=True)

    def see(self, notes: _Picked | None, window: Window) -> None:
        if notes is None or not window.snapshots:
            return
        run = self.runs[window.run]
        grid = run.grid
        taken = window.snapshots.whole_steps()
        for n in np.unique(np.linspace(0, grid.steps - 1, _TIMES).astype(int) + 1):
            if n - 1 in window.steps:
                own = taken.where(taken.n == n)
                h = grid.last_step if n == grid.steps else grid.h
                notes[run.label].append(Steps(y=own.before, h=h, noise=own.noise))

    def summarise(self, notes: _Picked | None, ends: Sequence[End]) -> DefectTable | None:
        if notes is None:
            return None
        findings = []
        for label, integrator in self._methods.items():
            probes = Probes(StepMap(self._structure, integrator), self.runs[0].grid)
            findings.append(probes.examine(notes[label]))
        return DefectTable(np.array(findings))
