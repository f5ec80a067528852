"""A run is one integrator with one step size. This is how its paths end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import STOPPED, Batch
from sdeint_cli.engine.movers import Mover
from sdeint_cli.engine.plugs import Plug
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.noise.driver import Driver
from sdeint_cli.problems.grid import Grid


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    grid: Grid
    mover: Mover
    driver: Driver
    is_reported: bool = True  # whether its lost paths count as failures
    check: "Run | None" = None  # for a reference: the run that shows its error

    @property
    def integrator(self) -> Integrator:
        return self.mover.integrator


@dataclass(frozen=True, eq=False)
class End:
    """The paths of one run after their walk, in the order of their samples."""

    batch: Batch  # with the last state of each
    exact: Lost  # the losses of the exact solution
    w: np.ndarray  # (noises, paths): at t_end, for the paths that were walked so far
    # A path that has ended leaves the walk, and the measures see none of its later times.
    shown_until: np.ndarray  # (paths,): the steps up to which they saw it

    @cached_property
    def lost(self) -> Lost:
        """Each path's first loss, by the method or by the exact solution."""
        batch = self.batch
        status = batch.tally.status
        time = np.where(batch.is_lost, batch.grid.times(batch.tally.ended + 1), np.inf)
        is_exact = batch.is_lost & (self.exact.time <= time)
        time = np.where(is_exact, self.exact.time, time)
        cause = np.where(is_exact, self.exact.cause, status)
        # The exact flow is NaN where it could not be followed.
        is_broken = ~batch.is_lost & ~np.isfinite(batch.state[0, :, : batch.count]).all(axis=0)
        time[is_broken] = float(batch.grid.t_end)
        cause[is_broken] = Cause.NOT_FINITE
        return Lost(time=time, cause=cause)

    @property
    def alive(self) -> np.ndarray:
        """(paths,): a path that has stopped is alive too."""
        return np.isinf(self.lost.time)

    @property
    def is_stopped(self) -> np.ndarray:
        return self.batch.tally.status == STOPPED

    @property
    def is_resting(self) -> np.ndarray:
        """Whether a path has stopped and left the walk before t_end."""
        return self.is_stopped & (self.shown_until < self.batch.grid.steps)

    def count_alive(self, n: np.ndarray) -> np.ndarray:
        """How many paths are alive after these numbers of steps."""
        is_lost = self.batch.is_lost
        ended = np.sort(self.batch.tally.ended[is_lost])
        return self.batch.count - ended.searchsorted(n)

    def kept(self, plug: Plug) -> np.ndarray:
        """(its numbers, paths)"""
        return self.batch.kept[plug][:, : self.batch.count]
