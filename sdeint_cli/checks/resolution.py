"""Whether the steps resolve the equation: some of them are taken again as two halves.

A statistic goes wrong through a few paths that are thrown far out, or through many that err a
little. So the steps of each window's outermost paths are repeated, and those of about 2√N others:
enough to meet a share of bad paths that could move a mean out of its interval.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdeint_cli.checks.rough_places import RoughPlaces
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import maximum
from sdeint_cli.jit.views import Array
from sdeint_cli.measures.observables import Observables
from sdeint_cli.outcome import Outcome
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import TakenSteps, Wish

_HELD_VALUES = 1 << 18
_CHECKED_VALUES = 1 << 14  # at a time, so that they stay in the cache
_FREE_STEPS = 1 << 18  # that may be checked in any run
_SHARE = 0.03  # of all steps, beyond that
_MOST_OF_A_PATH = 1 << 17
_MOST_OUTERMOST = 8
_WATCHED_VARIABLES = 16
# In standard deviations. The largest of many moves has a longer tail than a state.
_FAR_STATE = 5
_FAR_MOVE = 12


class _LargestMove(Tap):
    """Of each of the first variables in one step. It shows a path that is thrown out and back."""

    def __init__(self, variables: int) -> None:
        self.kept = variables

    def after_step(self, step: Step, kept: Array, arrays: tuple) -> None:
        for j, (before, after) in enumerate(
            zip(step.before[: self.kept], step.state, strict=False)
        ):
            kept[j] = maximum(abs(leading(after) - leading(before)), kept[j])


class BadSteps(NamedTuple):
    unresolved: np.ndarray  # (runs, 2): the paths that have a bad step, and the first bad time
    rough_places: np.ndarray | None = None  # as `RoughPlaces` has them


@dataclass
class _Notes:
    """The first three are by run."""

    held: list[list[TakenSteps]]  # until there are enough to be checked together
    is_bad: np.ndarray  # (runs, paths)
    first_bad_time: np.ndarray
    rough_places: np.ndarray
    ordinary: int  # so many of the chunk's first paths are checked, if any


class Resolution(Measure[_Notes, BadSteps]):
    """The same steps show whether the paths meet a rough place. The exact flow needs no check."""

    summary_type = BadSteps
    has_wishes = True

    def __init__(self, ensemble: Ensemble, observables: Observables | None = None) -> None:
        super().__init__(ensemble.runs)
        self._equation = ensemble.equation
        self._observables = observables
        self._grid = ensemble.finest
        self._rough = RoughPlaces(self.runs)
        self._halves = [
            None if ensemble.is_flow(run) else SingleSteps(run.mover) for run in self.runs
        ]
        self.tap = _LargestMove(min(self._equation.d, _WATCHED_VARIABLES))

        samples = ensemble.experiment.samples
        steps = self._grid.steps
        self._ordinary = min(samples, max(32, math.ceil(2 * math.sqrt(samples))))
        affordable = max(_FREE_STEPS, _SHARE * samples * steps) / self._ordinary
        every = math.ceil(steps / min(affordable, _MOST_OF_A_PATH))
        self._times = Thinning(steps, k=every | 1)  # odd, so that it keeps time with no period

    def begin(self, chunk: Chunk, part: Part) -> _Notes:
        return _Notes(
            held=[[] for _ in self.runs],
            is_bad=np.zeros((len(self.runs), len(chunk.samples)), dtype=bool),
            first_bad_time=np.full(len(self.runs), np.inf),
            rough_places=self._rough.none_met(),
            ordinary=self._ordinary - chunk.samples.start,
        )

    def wish(self, notes: _Notes, run: int) -> Wish | None:
        if notes.ordinary <= 0 or not self._halves[run]:
            return None
        return Wish(times=self._times, paths=notes.ordinary, with_steps=True)

    def see(self, notes: _Notes, window: Window) -> None:
        if not self._halves[window.run]:
            return
        held = notes.held[window.run]
        if window.snapshots:
            held.append(window.snapshots.whole_steps())
        if len(far := self._outermost(window)):
            held.append(window.again(far).whole_steps())
        window.kept[:] = 0
        if sum(2 * steps.before.size + 3 * len(steps.n) for steps in held) > _HELD_VALUES:
            self._check(notes, window.run)

    def _outermost(self, window: Window) -> np.ndarray:
        """The columns of the paths that end the window far from all others, or moved far."""
        batch = window.after
        if batch.count < 2:
            return np.zeros(0, dtype=int)
        values = [batch.state[0, :, : batch.count]]
        if self._observables:
            values.append(self._observables.of_batch(batch, window.steps.stop)[0])
        is_lost = batch.is_lost
        far = [_outliers(rows, is_lost, _FAR_STATE) for rows in values]
        far.append(_outliers(window.kept, is_lost, _FAR_MOVE))
        return np.unique(np.concatenate(far))[:_MOST_OUTERMOST]

    def summarise(self, notes: _Notes, ends: Sequence[End]) -> BadSteps:
        for run in range(len(self.runs)):
            self._check(notes, run)
        unresolved = np.column_stack([notes.is_bad.sum(axis=1), notes.first_bad_time])
        return BadSteps(unresolved=unresolved, rough_places=notes.rough_places)

    def _check(self, notes: _Notes, run: int) -> None:
        """The steps that are held."""
        held = [steps for steps in notes.held[run] if len(steps.n)]
        notes.held[run] = []
        if not held:
            return
        steps = TakenSteps.joined(held) if len(held) > 1 else held[0]
        self._rough.look(notes.rough_places, run, steps)
        width = _range(steps)
        size = max(PADDING, _CHECKED_VALUES // len(width))
        some_steps = (steps.where(slice(k, k + size)) for k in range(0, len(steps.n), size))
        is_bad = np.hstack([self._differs_from_halves(run, some, width) for some in some_steps])
        if is_bad.any():
            notes.is_bad[run, steps.path[is_bad]] = True
            first = float(self._grid.times(steps.n[is_bad].min()))
            notes.first_bad_time[run] = min(notes.first_bad_time[run], first)

    def _differs_from_halves(self, run: int, steps: TakenSteps, width: np.ndarray) -> np.ndarray:
        single_steps = self._halves[run]
        assert single_steps
        grid = self._grid
        halves = single_steps.ends(steps.before, grid.h, steps.noise, cut=2)
        is_last = steps.n == grid.steps
        if grid.last_step != grid.h and is_last.any():
            last = steps.where(is_last)
            halves[:, is_last] = single_steps.ends(last.before, grid.last_step, last.noise, cut=2)
        with np.errstate(all="ignore"):
            moved = np.maximum(abs(steps.after - steps.before), abs(halves - steps.before))
            # Halves of ΔW have half its square, which changes an Itô step by itself.
            share = 1 / 8 if self.runs[run].integrator.is_maruyama else 1 / 50
            allowed = np.maximum(moved / 4, share * width) + 1e-12 * abs(steps.before)
            return ~(abs(halves - steps.after) <= allowed).all(axis=0)

    def merge(self, earlier: BadSteps, later: BadSteps) -> BadSteps:
        paths = earlier.unresolved[:, 0] + later.unresolved[:, 0]
        first_time = np.minimum(earlier.unresolved[:, 1], later.unresolved[:, 1])
        return BadSteps(
            unresolved=np.column_stack([paths, first_time]),
            rough_places=RoughPlaces.merged(earlier.rough_places, later.rough_places),
        )

    def finish(self, total: BadSteps, report: Report) -> None:
        found = [*self._rough.warnings(total.rough_places), *self._warnings(total, report.outcome)]
        report.outcome.warn(*found)
        report.blames_steps = bool(found)

    def _warnings(self, total: BadSteps, outcome: Outcome) -> Iterator[str]:
        """A smaller step is advised only where no cause is known that it would not cure."""
        remedies = ["`method: flow`, which is exact"] if self._equation.has_exact_flow else []
        if not outcome.equation_loses_paths:
            remedies.append("a smaller step size")
        remedy = ", or ".join(remedies)
        for index, (paths, t) in enumerate(total.unresolved):
            if paths and remedy and not any(self._rough.met(total.rough_places, index)):
                yield (
                    f"{self.runs[index].label}: the steps do not resolve the equation on at least "
                    f"{paths:,.0f} of the paths, first at t = {t:g}. Two half steps end far from "
                    "one whole step there, so the results may be far off, and more samples will "
                    f"not help. Use {remedy}."
                )


def _range(steps: TakenSteps) -> np.ndarray:
    """(d, 1): the width of the middle 90% of each variable."""
    stride = len(steps.n) // 4096 | 1
    ordered = np.sort(np.hstack([steps.before[:, ::stride], steps.after[:, ::stride]]))
    last = ordered.shape[1] - 1
    return ordered[:, [round(0.95 * last)]] - ordered[:, [round(0.05 * last)]]


def _outliers(values: np.ndarray, is_lost: np.ndarray, deviations: float) -> np.ndarray:
    """The paths that lie so many standard deviations from all the others in some row."""
    with np.errstate(all="ignore"):
        count = values.shape[1]
        distance = abs(values - values.mean(axis=1, keepdims=True))
        if is_lost.any() or np.isnan(distance[:, 0]).any():
            is_known = ~np.isnan(values) & ~is_lost
            count = is_known.sum(axis=1)
            mean = values.sum(axis=1, where=is_known) / count
            distance = np.where(is_known, abs(values - mean[:, None]), 0)
        paths = distance.argmax(axis=1)
        largest = distance[np.arange(len(paths)), paths]
        distance *= 1 / np.maximum(largest[:, None], 1e-300)
        others = np.square(distance, out=distance).sum(axis=1) - 1
        is_far = ~(others > count / deviations**2) & (largest != 0)
    return paths[is_far]
