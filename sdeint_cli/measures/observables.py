"""The observables at stored states."""

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.walk.run import End


class Observables:
    """Their t is always the time of the grid, so it runs on after a path has stopped."""

    def __init__(self, experiment: Experiment, grid: Grid) -> None:
        self.texts = list(experiment.observables)
        self.formulas = list(experiment.observables.values())
        self.count = len(self.texts)
        self.grid = grid
        time = experiment.equation.d
        self.timed = [
            text for text, x in experiment.observables.items() if time in variables_in([x])
        ]
        self._experiment = experiment
        self._evaluate = Evaluator(experiment.problem, self.formulas, experiment.precision, time)

    def times(self, n: np.ndarray) -> np.ndarray:
        """After these numbers of steps, as pairs (high, low)."""
        return self.grid.precise_times(n, self._experiment.precision)

    def at(self, states: np.ndarray, n: np.ndarray, paths: int) -> np.ndarray:
        """(times, parts, observables, paths), for states (times, parts, d, padded paths)."""
        parts = self._experiment.precision.parts
        return self._evaluate(states[:, :parts], self.times(n))[..., :paths]

    def at_end(self, end: End) -> np.ndarray:
        """(parts, observables, paths), at each path's last state and at t_end."""
        return self.at(end.batch.state[None], np.array([self.grid.steps]), end.batch.count)[0]
