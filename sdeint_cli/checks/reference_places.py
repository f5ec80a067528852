"""A method that converges to another process shows it by its errors. A reference cannot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.checks.rough_places import RoughPlaces
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.snapshots import TakenSteps, Wish

_PATHS = 64
_VALUES = 1 << 18


class Places(NamedTuple):
    rough_places: np.ndarray


class ReferencePlaces(Measure[list[TakenSteps] | None, Places]):
    """Looks for rough places on the first paths of a reference's run."""

    summary_type = Places
    has_wishes = True

    def __init__(self, run: Run) -> None:
        super().__init__([run])
        self._rough = RoughPlaces([run])
        steps = run.grid.steps
        self._times = Thinning(steps, k=1 + steps * _PATHS * run.integrator.equation.d // _VALUES)

    def begin(self, chunk: Chunk, part: Part) -> list[TakenSteps] | None:
        return None if chunk.number else []

    def wish(self, notes: list[TakenSteps] | None, run: int) -> Wish | None:
        return None if notes is None else Wish(times=self._times, paths=_PATHS, with_steps=True)

    def see(self, notes: list[TakenSteps] | None, window: Window) -> None:
        if notes is not None and window.snapshots:
            notes.append(window.snapshots.whole_steps())

    def summarise(self, notes: list[TakenSteps] | None, ends: Sequence[End]) -> Places | None:
        if not notes:
            return None
        met = self._rough.none_met()
        self._rough.look(met, 0, TakenSteps.joined(notes))
        return Places(met)

    def finish(self, total: Places, report: Report) -> None:
        report.outcome.warn(*self._rough.warnings(total.rough_places, method_key="reference"))
