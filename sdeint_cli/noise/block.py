"""The noise of some consecutive steps of some paths."""

from typing import NamedTuple

import numpy as np

from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.layout import laid_out
from sdeint_cli.problems.increments import Increments


class Block(NamedTuple):
    """The last axis is that of the paths, and may be longer than their number.

    A kernel reads a whole vector from any path on, so the memory goes on for `PADDING` finite
    numbers beyond each row's last path. Those may be the next rows.
    """

    steps: range
    w: np.ndarray  # (steps + 1, noises, paths): W before the first step and after each
    area: np.ndarray | None = None  # (steps, noises, paths): H of each step, if it was asked for
    middle: np.ndarray | None = None  # (steps, noises, paths): W halfway, from a `Halved` driver

    def increments(self, rows: np.ndarray | slice, paths: int) -> Increments[np.ndarray]:
        """Of these of the steps and the first paths, as (steps, noises, paths)."""
        w = self.w[..., :paths]
        area = None if self.area is None else self.area[rows, :, :paths]
        return Increments(dW=w[1:][rows] - w[:-1][rows], area=area)

    @classmethod
    def of_one_step(cls, noise: Increments[np.ndarray], is_padded: bool = True) -> "Block":
        """From increments of the shape (noises, paths)."""
        copied = padded if is_padded else laid_out
        w = copied(np.array([0 * noise.dW, noise.dW]))
        area = None if noise.area is None else copied(noise.area[None])
        return cls(steps=range(1), w=w, area=area)
