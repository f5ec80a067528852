"""How far the invariants drift, over every step of every path."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.engine.reductions import LANES, Maxima
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.problems.problem import Problem
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.stretch import Stretch

BINS = 128


def changes(problem: Problem) -> list[Formula]:
    return [x - problem.at_x0(x) for x in problem.invariants.values()]


def bins(n: np.ndarray, steps: int) -> np.ndarray:
    """Of time, for the states after n steps."""
    return (n - 1) * BINS // max(steps, BINS)


class Drift:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.experiment = ensemble, ensemble.experiment
        problem = self.experiment.problem
        self.names = list(problem.invariants)
        self._maxima = Maxima(problem, changes(problem), self.experiment.extended)

    def watch(self, stretches: Iterable[Stretch], part: Part) -> Iterator[Stretch]:
        """The stretches, with their drift noted in `part` on the way."""
        runs = self.ensemble.runs
        bits = np.zeros((len(runs), BINS, len(self.names), LANES), dtype=np.int64)
        for stretch in stretches:
            own = bits[stretch.run]
            if stretch.skimmed:
                np.maximum(
                    own, stretch.skimmed.readings.maxima.max(axis=-1, keepdims=True), out=own
                )
            elif self.names and stretch.block.steps:
                places = bins(stretch.n, runs[stretch.run].grid.steps)
                self._maxima.add(own, stretch.states, places, stretch.moves, stretch.start)
            yield stretch
        part.summary["drift"] = np.nan_to_num(
            bits.max(axis=-1).view(float), nan=np.inf, posinf=np.inf
        )

    def merge(self, total: Summary, part: Summary) -> None:
        total["drift"] = np.maximum(total.get("drift", 0), part["drift"])

    def finish(self, total: Summary, outcome: Outcome) -> None:
        grid = self.ensemble.runs[0].grid
        drift = np.split(total["drift"], len(self.experiment.methods))
        ends = np.arange(min(grid.steps, BINS)) + 1
        times = grid.times(-(-ends * grid.steps // len(ends))).tolist()
        largest: list[Row] = []
        over_time: list[Row] = []
        for label, by_step_size in zip(self.experiment.methods, drift, strict=True):
            for j, name in enumerate(self.names):
                which = {"method": label, "invariant": name}
                worst = float(by_step_size[..., j].max())
                largest.append(which | {"max_drift": worst})
                points = zip(times, by_step_size[0, :, j].tolist(), strict=False)
                over_time += [which | {"t": t, "max_drift": value} for t, value in points]
                if worst == np.inf:
                    outcome.warn(f"{label} left the domain where {name} is defined.")
                bound = self.experiment.spec.expect.max_drift.get(name)
                if bound and not worst <= parse_number(bound):
                    outcome.fail(f"{label}: {name} drifts by {worst:.3g}; expected ≤ {bound}.")
        outcome.tables |= {"invariants": largest, "drift": over_time}
