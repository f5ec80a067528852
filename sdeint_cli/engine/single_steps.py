"""One step from each of many points, for checks that repeat a step or vary it."""

from fractions import Fraction

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.movers import Mover
from sdeint_cli.engine.site_loop import time_loop
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments


class SingleSteps:
    """With `dual`, each step also carries a tangent, and is always taken with care."""

    def __init__(self, mover: Mover, dual: bool = False) -> None:
        self.loop = time_loop(mover, can_cut=True, dual=dual)
        self._problem = mover.integrator.equation.problem
        self._dual = dual

    def take(
        self,
        y: np.ndarray,
        h: Fraction,
        noise: Increments[np.ndarray],
        cut: int = 1,
        tangent: np.ndarray | float = 0,
    ) -> Batch:
        """From the points y (d, n), with noise (noises, n), and in `cut` equal parts."""
        state = np.zeros((4 if self._dual else 2, *y.shape))
        state[0] = y
        if self._dual:
            state[2] = tangent
        grid = Grid(t0=Fraction(0), t_end=h, h=h)
        batch = Batch.at_x0(self._problem, grid, np.arange(y.shape[1])).starting_from(state)
        block = Block.of_one_step(noise, batch.is_padded)
        self.loop.advance(batch, block, cut=cut, careful=self._dual)
        return batch

    def ends(
        self, y: np.ndarray, h: Fraction, noise: Increments[np.ndarray], cut: int = 1
    ) -> np.ndarray:
        """The states (d, n) after those steps; NaN where one fails."""
        batch = self.take(y, h, noise, cut)
        return np.where(batch.is_lost, np.nan, batch.state[0, :, : batch.count])
