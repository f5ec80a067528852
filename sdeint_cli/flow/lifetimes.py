"""The paths on which the exact solution ceases to exist."""

import math
import threading
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import degree
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.flow.exact import Flow
from sdeint_cli.noise.driver import Corridor, Driver
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.grid import Grid


class Lost(NamedTuple):
    """For each path."""

    time: np.ndarray  # infinity if it is not lost
    cause: np.ndarray
    end: np.ndarray | None = None  # (d, paths): where its exact solution ends, if that does

    @classmethod
    def never(cls, paths: int) -> "Lost":
        return cls(time=np.full(paths, np.inf), cause=np.zeros(paths, dtype=int))


class Lifetimes:
    """When each exact path is lost: at the first time that μ(t) reaches an end of the flow.

    With a flow that the study needs anyway, it is followed as far as any path goes. Otherwise
    the search for an end has a budget, and beyond it only the methods' own failures show.
    """

    def __init__(self, equation: Equation, grid: Grid, largest_w: float, flow: Flow | None) -> None:
        self.grid, self.flow, self.thorough = grid, flow, flow is not None
        known = equation.has_one_curve and not equation.problem.has_functions
        self.equation = equation if known and isinstance(equation, SingleIntegrand) else None
        self.range = (
            self.equation.mu_range(float(grid.span), largest_w) if self.equation else (0, 0)
        )
        self._lock, self._searched = threading.Lock(), False

    def _search(self, equation: SingleIntegrand) -> Flow | None:
        with self._lock:
            if self._searched:
                return self.flow
            may_end = not self.thorough and degree(equation.problem.f) > 1
            if may_end and Flow(equation, Precision.DOUBLE, rough=True).search(*self.range):
                self.flow = Flow(equation, Precision.DOUBLE)
            if self.flow:
                self.flow.search(*self.range)
            self._searched = True
        return self.flow

    def find(self, driver: Driver, samples: Samples) -> Lost:
        flow = self._search(self.equation) if self.equation else None
        while flow:
            state = [(side.end, float(side.reach)) for side in flow.sides]
            walls = [
                reach if end or (self.thorough and reach < abs(limit)) else math.inf
                for (end, reach), limit in zip(state, self.range, strict=True)
            ]
            if min(walls) == math.inf:
                break
            lam, sigmas = float(flow.equation.lam), np.array(flow.equation.sigmas, dtype=float)
            corridor = Corridor(lam, sigmas, -walls[0], walls[1])
            time, upper = driver.first_passage(corridor, self.grid, samples)
            reached = [(np.isfinite(time) & (upper == k)).any() for k in (0, 1)]
            further = [
                1.25 * r * (hit and not end) for (end, r), hit in zip(state, reached, strict=True)
            ]
            if not any(further):
                causes = np.where(upper, *(end for end, _ in reversed(state)))
                ends = np.array([side.y for side in flow.sides], dtype=float)
                return Lost(float(self.grid.t0) + time, causes, ends[upper.astype(int)].T)
            flow.cover(-further[0], further[1])
        return Lost.never(len(samples))
