"""The state from which each sample starts."""

import numpy as np

from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.normals import STARTS, Samples, normals, numbers, uniforms
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem


class Starts:
    """A draw depends on the seed, the sample, its variable and its place in that entry alone."""

    def __init__(self, problem: Problem, seed: int, extended: bool) -> None:
        self.problem, self.seed, self.extended = problem, seed, extended
        if start := problem.start:
            self._evaluate = Evaluator(problem, list(start.formulas.values()), extended)
            self._is_normal = np.array([draw.is_normal for draw in start.draws])
            self._places = np.array([[draw.variable << 24 | draw.number] for draw in start.draws])

    def batch(self, grid: Grid, samples: Samples) -> Batch:
        batch = Batch(self.problem, grid, len(samples))
        if not self.problem.start:
            return batch
        keys, is_normal = padded(numbers(samples) + STARTS), self._is_normal
        draws = np.zeros((1, 1 + self.extended, len(is_normal), len(keys)))
        if is_normal.any():
            draws[0, 0, is_normal] = normals(self.seed, keys, 2 * self._places[is_normal])
        if not is_normal.all():
            draws[0, 0, ~is_normal] = uniforms(self.seed, keys, self._places[~is_normal])
        which = list(self.problem.start.formulas)
        batch.state[:, which] = 0
        batch.state[: 1 + self.extended, which] = self._evaluate(draws)[0, ..., : len(keys)]
        batch.start = batch.state.copy()
        if (lost := ~np.isfinite(batch.state[0, :, : len(samples)]).all(axis=0)).any():
            batch.tally("cause")[lost], batch.tally("survived")[lost] = Cause.START, -1
            batch.careful = True
        return batch
