"""How far the invariants drift, over every step of every path."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.engine.reductions import LANES, Maxima
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.stretch import Stretch

_TIMES = 128


class Drift:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.experiment = ensemble, ensemble.experiment
        problem = self.experiment.problem
        self.names = list(problem.invariants)
        changes = [x - problem.at_x0(x) for x in problem.invariants.values()]
        self._maxima = Maxima(problem, changes, self.experiment.extended)

    def watch(self, stretches: Iterable[Stretch], part: Part) -> Iterator[Stretch]:
        """The stretches, with their drift noted in `part` on the way."""
        runs = self.ensemble.runs
        bits = np.zeros((len(runs), _TIMES, len(self.names), LANES), dtype=np.int64)
        for stretch in stretches:
            if self.names and stretch.block.steps:
                bins = (stretch.n - 1) * _TIMES // max(runs[stretch.run].grid.steps, _TIMES)
                self._maxima.add(
                    bits[stretch.run], stretch.states, bins, stretch.moves, stretch.start
                )
            yield stretch
        part.summary["drift"] = np.nan_to_num(
            bits.max(axis=-1).view(float), nan=np.inf, posinf=np.inf
        )

    def merge(self, total: Summary, part: Summary) -> None:
        total["drift"] = np.maximum(total.get("drift", 0), part["drift"])

    def finish(self, total: Summary, outcome: Outcome) -> None:
        grid = self.ensemble.runs[0].grid
        drift = np.split(total["drift"], len(self.experiment.methods))
        bins = np.arange(min(grid.steps, _TIMES)) + 1
        times = grid.times(-(-bins * grid.steps // len(bins))).tolist()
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
