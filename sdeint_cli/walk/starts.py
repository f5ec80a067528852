"""The state from which each sample starts."""

import numpy as np

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.noise.normals import normals, uniforms
from sdeint_cli.noise.sobol import RANDOM, Sobol
from sdeint_cli.noise.streams import Position, Stream
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem


class Starts:
    """A draw depends on the seed, the sample, its variable and its place in that entry alone."""

    def __init__(self, problem: Problem, seed: int, precision: Precision) -> None:
        self._problem = problem
        self._seed = seed
        self._parts = precision.parts
        self.draws = 0  # for one path
        if start := problem.start:
            layout = problem.layout
            spans = {j: np.r_[layout.span(j)] for j in start.formulas}
            rows = [spans[draw.variable] for draw in start.draws]
            sizes = list(map(len, rows))
            self._evaluate = Evaluator(
                problem,
                list(start.formulas.values()),
                precision,
                inputs=Layout(layout.sizes and tuple(sizes)),
                outputs=Layout(layout.sizes and tuple(map(len, spans.values()))),
            )
            self._random_rows = np.concatenate(list(spans.values()))
            self._is_normal = np.repeat([draw.is_normal for draw in start.draws], sizes)
            numbers = np.repeat([draw.number for draw in start.draws], sizes)
            self._positions = Position.of_start(np.concatenate(rows), numbers)[:, None]
            self.draws = len(numbers)

    def batch(self, grid: Grid, samples: np.ndarray, sobol: Sobol = RANDOM) -> Batch:
        batch = Batch.at_x0(self._problem, grid, samples)
        if not self._problem.start:
            return batch
        values = self._evaluate(self._draws(batch.samples, sobol))[0]
        state = batch.state[..., : batch.count]
        state[:, self._random_rows] = 0
        state[: self._parts, self._random_rows] = values[..., : batch.count]
        batch = batch.starting_from(state)

        is_lost = ~np.isfinite(state[0]).all(axis=0)
        batch.tally.status[is_lost] = Cause.START
        batch.tally.ended[is_lost] = -1
        return batch

    def _draws(self, samples: np.ndarray, sobol: Sobol) -> np.ndarray:
        """As one state of an `Evaluator`."""
        keys = Stream.STARTS.key(samples)
        is_normal = self._is_normal
        draws = np.zeros((1, self._parts, len(is_normal), len(keys)))
        if is_normal.any():
            draws[0, 0, is_normal] = normals(self._seed, keys, 2 * self._positions[is_normal])
        if not is_normal.all():
            draws[0, 0, ~is_normal] = uniforms(self._seed, keys, self._positions[~is_normal])
        for kind in set(is_normal.tolist()):
            given = sobol.table(Stream.STARTS, samples, is_normal=kind)
            first = self._positions[:, 0].argsort(kind="stable")[: len(given)]
            is_own = is_normal[first] == kind
            draws[0, 0, first[is_own]] = given.reshape(len(given), len(samples))[is_own]
        return draws
