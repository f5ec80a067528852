"""The paths on which the exact solution ceases to exist."""

import math
import threading

import numpy as np

from sdeint_cli.algebra.calculus import degree
from sdeint_cli.engine.batch import Driver
from sdeint_cli.flow.exact import Flow
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem


class Lifetimes:
    """When each exact path is lost: at the first time that μ(t) reaches an end of the flow.

    With a flow that the study needs anyway, it is followed as far as any path goes. Otherwise
    the search for an end has a budget, and beyond it only the methods' own failures show.
    """

    def __init__(self, problem: Problem, span: float, largest_w: float, flow: Flow | None) -> None:
        self.problem, self.flow, self.thorough = problem, flow, flow is not None
        self.range = problem.mu_range(span, largest_w)
        self._lock, self._searched = threading.Lock(), False

    def _search(self) -> Flow | None:
        with self._lock:
            if self._searched:
                return self.flow
            unknown = not (self.thorough or isinstance(self.problem, FunctionProblem))
            may_end = unknown and degree(self.problem.f) > 1
            if may_end and Flow(self.problem, False, rough=True).search(*self.range):
                self.flow = Flow(self.problem, False)
            if self.flow:
                self.flow.search(*self.range)
            self._searched = True
        return self.flow

    def find(self, driver: Driver, grid: Grid, samples: range) -> tuple[np.ndarray, np.ndarray]:
        """For each sample the time from t0 at which it is lost, or infinity, and the cause."""
        flow = self._search()
        while flow:
            state = [(side.end, float(side.reach)) for side in flow.sides]
            walls = [
                reach if end or (self.thorough and reach < abs(limit)) else math.inf
                for (end, reach), limit in zip(state, self.range, strict=True)
            ]
            if min(walls) == math.inf:
                break
            time, upper = driver.first_passage(self.problem, grid, samples, -walls[0], walls[1])
            reached = [(np.isfinite(time) & (upper == k)).any() for k in (0, 1)]
            further = [
                1.25 * r * (hit and not end) for (end, r), hit in zip(state, reached, strict=True)
            ]
            if not any(further):
                return time, np.where(upper, state[1][0], state[0][0])
            flow.cover(-further[0], further[1])
        return np.full(len(samples), np.inf), np.zeros(len(samples), dtype=int)
