"""Noise for steps that are compared with their halves, and must cross where those do."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from sdeint_cli.noise.block import Block
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.driver import Corridor, Driver
from sdeint_cli.noise.layout import laid_out
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid


class Halved(Driver):
    """The same Brownian path, whose blocks also have W in the middle of each step.

    Its H is independent of that, as it is of the draws of a step's own bridge.
    """

    def __init__(self, brownian: Brownian) -> None:
        self._brownian = brownian
        self.noises = brownian.noises
        self.sobol = brownian.sobol

    def block(
        self, grid: Grid, samples: Samples, steps: range, start: np.ndarray, areas: bool
    ) -> Block:
        fine = replace(grid, h=grid.h / 2)
        halves = range(2 * steps.start, min(2 * steps.stop, fine.steps))
        w = self._brownian.w(fine, samples, halves, start)
        if len(halves) % 2:  # the last step is shorter than a half
            w = laid_out(np.concatenate([w, w[-1:]]))
        area = self._brownian.area(grid, samples, steps) if areas else None
        return Block(steps=steps, w=w[::2], area=area, middle=w[1::2])

    def w_after(self, time: Fraction, samples: np.ndarray) -> np.ndarray:
        return self._brownian.w_after(time, samples)

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._brownian.first_passage(corridor, grid, samples)
