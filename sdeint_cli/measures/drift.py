"""How far the invariants drift, over every step of every path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import Vector, apply, vector
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.compiler import aligned
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import select
from sdeint_cli.jit.views import Array
from sdeint_cli.outcome import Row
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End

_BINS = 128  # of time


class _Arrays(NamedTuple):
    bins: Any  # (steps,): of each step's end, counted from the window's first bin
    maxima: Any  # (bins, invariants, slots), as the bits of doubles; those of NaN are the largest


class _LargestChange(Tap):
    """The state at a stop is drawn from a bridge, and so is left out."""

    accumulated = ("maxima",)

    def __init__(self, changes: Sequence[Formula]) -> None:
        self._changes = changes

    def changes(self, step: Step, kept: Array) -> Vector:
        return step.values(self._changes, step.state)

    def after_step(self, step: Step, kept: Array, arrays: _Arrays) -> None:
        maxima = step.own_slots(arrays.maxima.part(arrays.bins.shared(step.clock.row)))
        is_moving = step.lanes.is_moving
        for j, change in enumerate(self.changes(step, kept)):
            size = select(is_moving, abs(step.tracer.constant(leading(change))), 0)
            bits = apply("as_bits", size)
            so_far = maxima[j]
            maxima[j] = select(bits > so_far, bits, so_far)


class _LargestChangeOfSites(_LargestChange):
    """A looped lattice has too many sites for x0 to be constants, so each path keeps its values."""

    def __init__(self, invariants: Sequence[Formula]) -> None:
        super().__init__(invariants)
        self.kept = len(invariants)

    def changes(self, step: Step, kept: Array) -> Vector:
        for _ in step.tracer.when(step.clock.number.equals(0), rare=True):
            for j, value in enumerate(step.values(self._changes, step.before)):
                kept[j] = value
        return super().changes(step, kept) - vector(map(kept.at, range(self.kept)))


class Drifts(NamedTuple):
    drift: np.ndarray  # (runs, bins, invariants)


class Drift(Measure[np.ndarray, Drifts]):
    """Its notes are the drifts as bits."""

    summary_type = Drifts

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.runs)
        self._experiment = ensemble.experiment
        problem = self._experiment.problem
        self._names = list(problem.invariants)
        if self._names and problem.is_looped:
            self.tap = _LargestChangeOfSites(list(problem.invariants.values()))
        elif self._names:
            self.tap = _LargestChange([x - problem.at_x0(x) for x in problem.invariants.values()])

    def begin(self, chunk: Chunk, part: Part) -> np.ndarray:
        return np.zeros((len(self.runs), _BINS, len(self._names)), dtype=np.int64)

    def _bins(self, run: int, steps: range) -> tuple[range, np.ndarray]:
        """Those that these steps end in, and how many end in each."""
        total = max(self.runs[run].grid.steps, _BINS)
        bins = range(steps.start * _BINS // total, (steps.stop - 1) * _BINS // total + 1)
        first_steps = -(-np.arange(bins.start, bins.stop + 1) * total // _BINS)
        return bins, np.diff(first_steps.clip(steps.start, steps.stop))

    def arrays(self, notes: np.ndarray, run: int, steps: range, slots: int) -> _Arrays:
        bins, counts = self._bins(run, steps)
        maxima = aligned(len(bins), len(self._names), slots).view(np.int64)
        maxima[:] = 0
        return _Arrays(bins=np.arange(len(bins)).repeat(counts), maxima=maxima)

    def see(self, notes: np.ndarray, window: Window) -> None:
        bins, _ = self._bins(window.run, window.steps)
        own = notes[window.run, bins.start : bins.stop]
        np.maximum(own, window.arrays.maxima.max(axis=-1), out=own)

    def summarise(self, notes: np.ndarray, ends: Sequence[End]) -> Drifts:
        return Drifts(np.nan_to_num(notes.view(float), nan=np.inf, posinf=np.inf))

    def merge(self, earlier: Drifts, later: Drifts) -> Drifts:
        return Drifts(np.maximum(earlier.drift, later.drift))

    def finish(self, total: Drifts, report: Report) -> None:
        outcome = report.outcome
        methods = self._experiment.methods
        grid = self.runs[0].grid
        bins = min(grid.steps, _BINS)
        times = grid.times(-(-np.arange(1, bins + 1) * grid.steps // bins)).tolist()
        largest: list[Row] = []
        over_time: list[Row] = []
        for label, by_step_size in zip(methods, np.split(total.drift, len(methods)), strict=True):
            for j, name in enumerate(self._names):
                which = {"method": label, "invariant": name}
                worst = float(by_step_size[..., j].max())
                largest.append(which | {"max_drift": worst})
                points = zip(times, by_step_size[0, :, j].tolist(), strict=False)
                over_time += [which | {"t": t, "max_drift": value} for t, value in points]
                if worst == np.inf:
                    outcome.warn(f"{label} left the domain where {name} is defined.")
                bound = self._experiment.spec.expect.max_drift.get(name)
                if bound and not worst <= parse_number(bound):
                    outcome.fail(f"{label}: {name} drifts by {worst:.3g}; expected ≤ {bound}.")
        outcome.tables |= {"invariants": largest, "drift": over_time}
