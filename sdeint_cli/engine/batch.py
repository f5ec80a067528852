"""A batch of paths of one method, and what advances it."""

import copy
from typing import Protocol

import numpy as np

from sdeint_cli.engine.stepping import TALLIES
from sdeint_cli.jit.compiler import padded, rows
from sdeint_cli.noise.driver import Block
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem


class Batch:
    """The last axis of every array is the padded one of the paths."""

    def __init__(self, problem: Problem, grid: Grid, count: int, dual: bool = False) -> None:
        self.grid, self.count = grid, count
        # The high and low parts of the state, then those of its tangent.
        self.state = rows(4 if dual else 2, problem.d, count)
        self.state[:] = 0
        self.state[:2] = problem.x0_parts[:, :, None]
        self.start, self.is_random = self.state, bool(problem.start)  # only a random one is read
        self.tallies = rows(len(TALLIES), count)
        self.tallies[:] = 0
        self.careful = False

    def place(self, y: np.ndarray) -> None:
        """Go on from the points (d, paths). For a random start, they are that too."""
        self.state[0], self.state[1] = padded(y), 0
        self.start = self.state.copy()

    def copy(self) -> "Batch":
        other = copy.copy(self)
        other.state = self.state.copy()
        return other

    def view(self, paths: slice) -> "Batch":
        """Of paths from a multiple of the padding on. Its steps are this batch's too."""
        part = copy.copy(self)
        part.state, part.start = self.state[..., paths], self.start[..., paths]
        part.tallies, part.count = self.tallies[:, paths], len(range(self.count)[paths])
        return part

    def of_paths(self, paths: np.ndarray) -> "Batch":
        part = copy.copy(self)
        part.state, part.tallies = padded(self.state[..., paths]), padded(self.tallies[:, paths])
        part.start = padded(self.start[..., paths]) if self.is_random else part.state
        part.count, part.careful = len(paths), bool(part.tallies.any())
        return part

    def take_over(self, paths: np.ndarray, part: "Batch") -> None:
        self.state[..., paths] = part.state[..., : part.count]
        self.tallies[:, paths] = part.tallies[:, : part.count]

    def tally(self, name: str) -> np.ndarray:
        return self.tallies[TALLIES.index(name), : self.count]


class Solver(Protocol):
    def advance(self, batch: Batch, block: Block, record: bool = False, cut: int = 1) -> np.ndarray:
        """Take the block's steps. With `record`, return the state after each of them.

        The record has the shape (steps, parts, d, paths); it has a low part if extended.
        With `cut`, each of the method's steps is taken as that many equal ones.
        """
