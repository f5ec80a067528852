"""A batch of paths of one method, and the loop that feeds noise to batches."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.engine.stepping import TALLIES
from sdeint_cli.jit.compiler import rows
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem

_BLOCK_VALUES = 1 << 18  # of noise or recorded states: 2 MB, so they stay in the cache


class Batch:
    """The last axis of every array is the padded one of the paths."""

    def __init__(self, problem: Problem, grid: Grid, count: int, dual: bool = False) -> None:
        self.grid, self.count = grid, count
        # The high and low parts of the state, then those of its tangent.
        self.state = rows(4 if dual else 2, problem.d, count)
        self.state[:] = 0
        self.state[:2] = np.array([precise.split(x) for x in problem.x0]).T[:, :, None]
        self.tallies = rows(len(TALLIES), count)
        self.tallies[:] = 0
        self.careful = False

    def tally(self, name: str) -> np.ndarray:
        return self.tallies[TALLIES.index(name), : self.count]


class Solver(Protocol):
    def advance(self, batch: Batch, w: np.ndarray, steps: range, record: bool) -> np.ndarray:
        """Take these steps along w. With `record`, return the state after each of them.

        The record has the shape (steps, parts, d, paths); it has a low part if extended.
        """


class Driver(Protocol):
    def block(self, grid: Grid, samples: range, steps: range, start: np.ndarray) -> np.ndarray:
        """W before the first of these steps, which is `start`, and after each of them."""

    def first_passage(
        self, problem: Problem, grid: Grid, samples: range, low: float, high: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time from t0 at which μ leaves (low, high), or infinity; and whether upward."""


class Cancelled(Exception):
    """The run is over, and the chunk is no longer wanted."""


@dataclass
class Job:
    """A thread's link to whoever waits for it."""

    steps: int = 0
    cancelled: bool = False

    def is_wanted(self) -> bool:
        return not self.cancelled


worker = threading.local()  # a thread of a pool keeps its current `job` here


def stop_if_unwanted() -> None:
    if not getattr(worker, "job", Job()).is_wanted():
        raise Cancelled


def blocks(
    driver: Driver, grid: Grid, samples: range, width: int = 1
) -> Iterator[tuple[range, np.ndarray]]:
    """The steps of the grid with their W, in blocks that hold `width` values per path and step."""
    length = max(8, _BLOCK_VALUES // (max(len(samples), 32) * width))
    last, job = np.zeros(1), getattr(worker, "job", Job())
    for first in range(0, grid.steps, length):
        stop_if_unwanted()
        steps = range(first, min(first + length, grid.steps))
        w = driver.block(grid, samples, steps, last)
        last = w[-1]
        yield steps, w
        job.steps += len(steps)
