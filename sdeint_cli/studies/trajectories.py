"""Studies that watch every step of every path: the shared loop, and the drift of invariants."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.engine.batch import Batch, blocks
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Study, Summary, by_noise

_DRIFT_TIMES = 128


class Stretch(NamedTuple):
    """Consecutive states of one run, after n steps each."""

    run: int
    n: np.ndarray  # (times,)
    states: np.ndarray  # (times, parts, d, padded paths)
    w: np.ndarray  # (times, paths)
    alive: np.ndarray  # (times, paths)

    def by_path(self, kept: np.ndarray) -> np.ndarray:
        """The states at these indices as (parts, paths, times, d); NaN once a path is lost."""
        alive = self.alive[kept]
        states = np.where(alive[:, None, None], self.states[kept, ..., : alive.shape[1]], np.nan)
        return states.transpose(1, 3, 0, 2)


class TrajectoryStudy(Study):
    overhead = 1.5

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        problem = self.problem
        changes = [x - problem.at_x0(x) for x in problem.invariants.values()]
        self.change = Evaluator(problem, changes, experiment.extended)

    def watch(self, samples: range, part: Part) -> Iterator[Stretch]:
        """Take all steps, starting with the state at t0. Drift and failures go to `part`."""
        count, parts, exact = len(samples), 1 + self.experiment.extended, self.exact_losses(samples)
        batches = [Batch(self.problem, run.grid, count) for run in self.runs]
        drift = np.zeros((len(self.runs), _DRIFT_TIMES, len(self.problem.invariants)))
        for i, batch in enumerate(batches):
            start, zeros = batch.state[None, :parts].copy(), np.zeros((1, count))
            yield Stretch(i, np.zeros(1, dtype=int), start, zeros, zeros == 0)
        for (driver, grid), sharing in by_noise(self.runs).items():
            for steps, w in blocks(driver, grid, samples, width=parts * self.problem.d):
                n = np.arange(steps.start, steps.stop) + 1
                for i in sharing:
                    states = self.runs[i].solver.advance(batches[i], w, steps, True)
                    alive = grid.times(n)[:, None] < self.losses(batches[i], exact[driver])[0]
                    if self.problem.invariants:
                        change = abs(self.change(states)[:, 0, :, :count])
                        worst = change.max(axis=2, where=alive[:, None], initial=0)
                        bins = (n - 1) * _DRIFT_TIMES // max(grid.steps, _DRIFT_TIMES)
                        np.maximum.at(drift[i], bins, np.where(np.isnan(worst), np.inf, worst))
                    yield Stretch(i, n, states, w[1:, :count], alive)
        self.account(part, samples, batches, exact)
        part.summary["drift"] = drift

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        super().merge(total, chunk, part)
        total["drift"] = np.maximum(total.get("drift", 0), part["drift"])

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        outcome, grid = super().finish(total, streams), self.runs[0].grid
        drift = np.split(total["drift"], len(self.experiment.methods))
        bins = np.arange(min(grid.steps, _DRIFT_TIMES)) + 1
        times = grid.times(-(-bins * grid.steps // len(bins))).tolist()
        largest: list[Row] = []
        over_time: list[Row] = []
        for label, by_step_size in zip(self.experiment.methods, drift, strict=True):
            for j, name in enumerate(self.problem.invariants):
                which = {"method": label, "invariant": name}
                worst = float(by_step_size[..., j].max())
                largest.append(which | {"max_drift": worst})
                points = zip(times, by_step_size[0, :, j].tolist(), strict=False)
                over_time += [which | {"t": t, "max_drift": value} for t, value in points]
                if worst == np.inf:
                    outcome.warnings.append(f"{label} left the domain where {name} is defined.")
                bound = self.experiment.spec.expect.max_drift.get(name)
                if bound and not worst <= parse_number(bound):
                    outcome.unmet.append(
                        f"{label}: {name} drifts by {worst:.3g}; expected ≤ {bound}."
                    )
        outcome.tables |= {"invariants": largest, "drift": over_time}
        return outcome
