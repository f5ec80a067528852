"""What each run costs, when it is walked alone."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.walk import Walk

REPEATS = 2  # the first may have to compile


class Spent(NamedTuple):
    costs: np.ndarray  # (runs, seconds and evaluations)


class Costs(Measure[range, Spent]):
    summary_type = Spent

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.runs)
        self._walks = {run: Walk(ensemble, [run]) for run in self.runs}

    def begin(self, chunk: Chunk, part: Part) -> range:
        return chunk.samples

    def summarise(self, notes: range, ends: Sequence[End]) -> Spent:
        costs = [[self._seconds(run, notes), self._evaluations(run, notes)] for run in self.runs]
        return Spent(np.array(costs))

    def _seconds(self, run: Run, samples: range) -> float:
        """Of this thread's processor time, with the noise."""
        times = []
        for _ in range(REPEATS):
            start = time.thread_time()
            self._walks[run].ends(samples)
            times.append(time.thread_time() - start)
        return min(times)

    def _evaluations(self, run: Run, samples: range) -> float:
        if not run.mover.is_traced:
            return np.nan
        return self._walks[run].ends(samples, careful=True)[run].batch.tally.evaluations.sum()

    def merge(self, earlier: Spent, later: Spent) -> Spent:
        return Spent(earlier.costs + later.costs)
