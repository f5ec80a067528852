"""Stored states: what a measure may wish for, and what it then gets for each window."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdeint_cli.problems.grid import Thinning
from sdeint_cli.problems.increments import Increments


class Wish(NamedTuple):
    """The states of a chunk's first paths at some times."""

    times: Thinning
    paths: int
    with_w: bool = False
    with_steps: bool = False  # the state before each of those, and the noise between


class TakenSteps(NamedTuple):
    """Single steps of any paths, side by side along the last axis."""

    path: np.ndarray  # its place in the chunk
    n: np.ndarray  # the steps that it has taken after this one
    before: np.ndarray  # (d, steps)
    after: np.ndarray
    noise: Increments[np.ndarray]  # (noises, steps)

    def where(self, which: np.ndarray | slice) -> "TakenSteps":
        return TakenSteps(
            path=self.path[which],
            n=self.n[which],
            before=self.before[:, which],
            after=self.after[:, which],
            noise=self.noise.mapped(lambda part: part[:, which]),
        )

    @classmethod
    def joined(cls, many: list["TakenSteps"]) -> "TakenSteps":
        return cls(
            path=np.hstack([steps.path for steps in many]),
            n=np.hstack([steps.n for steps in many]),
            before=np.hstack([steps.before for steps in many]),
            after=np.hstack([steps.after for steps in many]),
            noise=Increments.joined([steps.noise for steps in many]),
        )


@dataclass(frozen=True)
class Snapshots:
    """For one wish and one window, in which at least one of its times and paths lies."""

    n: np.ndarray  # (times,): the steps that lead to each state
    places: slice  # of these times, among all that were wished for
    paths: np.ndarray  # their places in the chunk, in rising order
    states: np.ndarray  # (times, parts, d, padded paths)
    memory: np.ndarray  # (times, memories, padded paths)
    ended: np.ndarray  # (paths,): as in `Tallies`
    is_lost: np.ndarray  # (paths,): by the window's end
    # Only on request. At t0, the state before is the state itself, and there is no noise.
    w: np.ndarray  # (times, noises, paths)
    before: np.ndarray  # (times, d, paths)
    noise: Increments[np.ndarray]  # (times, noises, paths)

    @property
    def alive(self) -> np.ndarray:
        """(times, paths)"""
        return ~self.is_lost | (self.n[:, None] <= self.ended)

    def by_path(self) -> np.ndarray:
        """(parts, paths, times, d); NaN once a path is lost."""
        states = self.states[..., : len(self.paths)]
        if self.is_lost.any():
            states = np.where(self.alive[:, None, None], states, np.nan)
        return states.transpose(1, 3, 0, 2)

    def whole_steps(self) -> TakenSteps:
        """Those that have led to these states, and in which no path was stopped or lost."""
        count = len(self.paths)

        def side_by_side(values: np.ndarray) -> np.ndarray:
            return values[..., :count].swapaxes(0, 1).reshape(values.shape[1], -1)

        steps = TakenSteps(
            path=np.tile(self.paths, len(self.n)),
            n=self.n.repeat(count),
            before=side_by_side(self.before),
            after=side_by_side(self.states[:, 0]),
            noise=self.noise.mapped(side_by_side),
        )
        if self.n[-1] > self.ended.min():
            return steps.where(((self.n[:, None] > 0) & (self.n[:, None] <= self.ended)).ravel())
        return steps.where(slice(count if self.n[0] == 0 else 0, None))
