"""What a study that watches the paths is shown."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.watch import Readings
from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.noise.driver import Block


class Skimmed(NamedTuple):
    """What a kernel has noted of steps whose states it did not store."""

    readings: Readings
    places: slice  # of its sums, among all measured times
    again: Callable[[np.ndarray], Iterator["Stretch"]]  # all those states, for a few paths


class Stretch(NamedTuple):
    """Consecutive states of some paths of one run. Arrays of states have padded paths."""

    run: int
    n: np.ndarray  # (times,): the steps taken so far
    paths: np.ndarray  # their places in the chunk, in rising order
    states: np.ndarray  # (times, parts, d, paths)
    before: np.ndarray  # (d, paths): the state from which the first of these steps was taken
    start: np.ndarray  # (high and low, d, paths): x0, if that is random
    block: Block  # the noise that led to the states; at t0 it has no steps
    # For each path, how many of the states it reaches: alive, and also without a stop.
    lives: np.ndarray
    moves: np.ndarray
    leaving: np.ndarray | None = None  # columns that have stopped, and come in no later stretch
    skimmed: Skimmed | None = None  # then only some of the states are here, and no noise

    @property
    def alive(self) -> np.ndarray:
        """(times, paths)"""
        return np.arange(len(self.n))[:, None] < self.lives[: len(self.paths)]

    def in_full(self, paths: np.ndarray) -> Iterator["Stretch"]:
        """Stretches that have every state of at least these paths."""
        return self.skimmed.again(paths) if self.skimmed else iter([self])

    @property
    def w(self) -> np.ndarray:
        """(times, noises, paths)"""
        return self.block.w[-len(self.n) :, :, : len(self.paths)]

    def by_path(self, kept: np.ndarray, count: int | None = None) -> np.ndarray:
        """Some states of the first paths, as (parts, paths, times, d); NaN once a path is lost."""
        alive = kept[:, None] < self.lives[: len(self.paths)][:count]
        states = self.states[..., : alive.shape[1]][kept]
        return np.where(alive[:, None, None], states, np.nan).transpose(1, 3, 0, 2)


def at_start(run: int, batch: Batch, parts: int, noises: int) -> Stretch:
    x0, lives = batch.state[None, :parts].copy(), counts(batch.tally("cause") == 0)
    n, block = np.zeros(1, dtype=int), Block(range(0), np.zeros((1, noises, x0.shape[-1])))
    return Stretch(run, n, np.arange(batch.count), x0, x0[0, 0], batch.start, block, lives, lives)


def counts(values: np.ndarray) -> np.ndarray:
    """As `lives` holds them: padded with zeros."""
    result = np.zeros(-(-len(values) // PADDING) * PADDING, dtype=np.int64)
    result[: len(values)] = values
    return result
