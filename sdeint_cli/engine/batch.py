"""A batch: some paths of one run, as arrays whose last axis is the padded one of the paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sdeint_cli.jit.compiler import padded, rows
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem

Entry = TypeVar("Entry")

# The status of a path. That of a lost one is its `Cause`, which is positive.
STOPPED = -1
MOVING = 0
_PADDING = 99  # a spare lane counts as lost, so that no measure sees it


class Tallies(NamedTuple, Generic[Entry]):
    """What is kept for each path beside its state, as doubles."""

    status: Entry
    ended: Entry  # the whole steps that it took before it was stopped or lost, or infinity
    newton_steps: Entry
    halved_steps: Entry
    evaluations: Entry
    # A loss that is known in advance, such as that of the exact solution.
    doomed_after: Entry  # so many steps, or infinity
    doom: Entry  # its cause


_AT_START = Tallies(
    status=MOVING,
    ended=np.inf,
    newton_steps=0,
    halved_steps=0,
    evaluations=0,
    doomed_after=np.inf,
    doom=0,
)


@dataclass(frozen=True, eq=False)
class Batch:
    """The time loop changes the arrays in place."""

    grid: Grid
    count: int
    samples: np.ndarray  # (paths,): their numbers
    state: np.ndarray  # (high and low, rows, paths), and then the same for a tangent
    start: np.ndarray  # (high and low, d, paths); without variables unless x0 is random
    tallies: np.ndarray  # (`Tallies`, paths)
    doom_point: np.ndarray  # (d + 1, paths): the exact solution's last state and time; or no rows
    # For each plug of the time loop: (its numbers, paths).
    kept: Mapping[object, np.ndarray] = field(default_factory=dict)
    is_padded: bool = True  # a looped lattice is not, as its paths are taken one at a time

    @classmethod
    def at_x0(cls, problem: Problem, grid: Grid, samples: np.ndarray) -> "Batch":
        count = len(samples)
        is_padded = not problem.is_looped
        unset = partial(rows, is_padded=is_padded)
        state = unset(2, problem.rows, count)
        state[:] = problem.x0_parts[:, :, None]
        tallies = unset(len(_AT_START), count)
        tallies[:] = np.array(_AT_START)[:, None]
        return cls(
            grid=grid,
            count=count,
            samples=padded(samples, is_padded),
            state=state,
            start=unset(2, 0, count),
            tallies=tallies,
            doom_point=unset(0, count),
            is_padded=is_padded,
        )._with_idle_padding()

    @property
    def tally(self) -> Tallies[np.ndarray]:
        """Views, without the padding."""
        return Tallies(*self.tallies[:, : self.count])

    @property
    def is_lost(self) -> np.ndarray:
        return self.tally.status > 0

    @property
    def changing(self) -> list[np.ndarray]:
        """The arrays that steps change."""
        return [self.state, self.tallies, *self.kept.values()]

    def starting_from(self, state: np.ndarray) -> "Batch":
        """With this state (parts, d, paths), which is the paths' own x0 too."""
        return replace(self, state=self._padded(state), start=self._padded(state[:2]))

    def zeros(self, count: int) -> np.ndarray:
        """So many numbers for each path."""
        array = rows(count, self.count, is_padded=self.is_padded)
        array[:] = 0
        return array

    def copy(self) -> "Batch":
        kept = {plug: array.copy() for plug, array in self.kept.items()}
        return replace(self, state=self.state.copy(), tallies=self.tallies.copy(), kept=kept)

    def view(self, tile: slice) -> "Batch":
        """Of the paths from a multiple of the padding on. Its steps are this batch's too."""
        return self._mapped(lambda array: array[..., tile], count=len(range(self.count)[tile]))

    def of_paths(self, columns: np.ndarray) -> "Batch":
        """A copy of these paths, packed side by side."""
        packed = self._mapped(
            lambda array: self._padded(array.take(columns, -1)), count=len(columns)
        )
        return packed._with_idle_padding()

    def take_over(self, places: np.ndarray, other: "Batch", columns: np.ndarray) -> None:
        """Put these columns of the other batch into these places."""
        for own, theirs in zip(self.changing, other.changing, strict=True):
            own[..., places] = theirs.take(columns, -1)

    def _mapped(self, function: Callable[[np.ndarray], np.ndarray], count: int) -> "Batch":
        return Batch(
            grid=self.grid,
            count=count,
            samples=function(self.samples),
            state=function(self.state),
            start=function(self.start),
            tallies=function(self.tallies),
            doom_point=function(self.doom_point),
            kept={plug: function(array) for plug, array in self.kept.items()},
            is_padded=self.is_padded,
        )

    def _padded(self, array: np.ndarray) -> np.ndarray:
        return padded(array, self.is_padded)

    def _with_idle_padding(self) -> "Batch":
        Tallies(*self.tallies).status[self.count :] = _PADDING
        return self
