"""The observables at stored states."""

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.problems.grid import Grid
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.remembering import memory_of
from sdeint_cli.walk.run import End
from sdeint_cli.walk.snapshots import Snapshots


class Observables:
    """Their t is always the time of the grid, so it runs on after a path has stopped."""

    def __init__(self, ensemble: Ensemble) -> None:
        experiment = ensemble.experiment
        self.texts = list(experiment.observables)
        self.formulas, self.layout = experiment.observed
        self.count = len(self.texts)
        self.grid = ensemble.finest
        self.remembering = ensemble.remembering
        self.running_on = experiment.running_on
        self._marks = [experiment.memories.latest_mark(x) for x in experiment.observables.values()]
        self._precision = experiment.precision
        self._rows = experiment.equation.rows
        self._evaluate = Evaluator(
            experiment.problem,
            self.formulas,
            self._precision,
            time=experiment.equation.d,
            outputs=self.layout,
        )

    def times(self, n: np.ndarray) -> np.ndarray:
        """After these numbers of steps, as pairs (high, low)."""
        return self.grid.precise_times(n, self._precision)

    def are_known(self, n: np.ndarray) -> np.ndarray:
        """(times, observables): x(0.5) has no meaning before 0.5."""
        grid = self.grid
        first = [0 if x is None else -((grid.t0 - x) // grid.h) for x in self._marks]
        return n[:, None] >= np.minimum(first, grid.steps)

    def _at(self, states: np.ndarray, memory: np.ndarray, times: np.ndarray) -> np.ndarray:
        states = states[:, : self._precision.parts]
        return self._evaluate(with_memories(states, memory, self._rows), times)

    def of_snapshots(self, stored: Snapshots, grid: Grid) -> np.ndarray:
        """(times, parts, observables, paths)"""
        times = grid.precise_times(stored.n, self._precision)
        return self._at(stored.states, stored.memory, times)[..., : len(stored.paths)]

    def of_batch(self, batch: Batch, n: int) -> np.ndarray:
        """(parts, observables, paths), at each path's last state and the time after n steps."""
        times = batch.grid.precise_times(np.array([n]), self._precision)
        memory = memory_of(batch, self.remembering)
        return self._at(batch.state[None], memory[None], times)[0, ..., : batch.count]

    def at_end(self, end: End) -> np.ndarray:
        return self.of_batch(end.batch, end.batch.grid.steps)


def with_memories(states: np.ndarray, memory: np.ndarray, d: int) -> np.ndarray:
    """From (times, parts, variables, paths) and (times, memories, paths). Row d is the time's."""
    if not memory.shape[1]:
        return states
    times, parts, _, paths = states.shape
    both = np.zeros((times, parts, d + 1 + memory.shape[1], paths))
    both[:, :, :d] = states[:, :, :d]
    both[:, 0, d + 1 :] = memory
    return both
