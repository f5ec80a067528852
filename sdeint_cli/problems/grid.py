"""The times of one step size."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.precision import Precision


@dataclass(frozen=True)
class Grid:
    """Steps of h from t0; the last one is cut short to end at t_end."""

    t0: Fraction
    t_end: Fraction
    h: Fraction

    @property
    def span(self) -> Fraction:
        return self.t_end - self.t0

    @cached_property
    def steps(self) -> int:
        # The slack keeps a step size typed with 16 digits from leaving a sliver of a step.
        return max(1, math.ceil(self.span / self.h * (1 - Fraction(1, 10**14))))

    @property
    def last_step(self) -> Fraction:
        return self.span - (self.steps - 1) * self.h

    def precise_times(self, n: np.ndarray, precision: Precision) -> np.ndarray:
        """As pairs (high, low)."""
        if not precision.has_low_part:
            return np.column_stack([self.times(n), np.zeros(len(n))])
        exact = (self.t_end if k >= self.steps else self.t0 + k * self.h for k in n.tolist())
        return np.array(list(map(precise.split, exact))).reshape(-1, 2)

    @cached_property
    def ratio(self) -> tuple[float, float]:
        """h as top/bottom. Where it can, n·top is exact: then 3 steps of 0.1 end at 0.3."""
        top, bottom = self.h.as_integer_ratio()
        if max(top * self.steps, bottom) < 2**53:
            return float(top), float(bottom)
        return float(self.h), 1.0

    def times(self, n: np.ndarray) -> np.ndarray:
        """The time after n steps."""
        top, bottom = self.ratio
        return np.where(n >= self.steps, float(self.t_end), float(self.t0) + n * top / bottom)

    def steps_before(self, t: np.ndarray) -> np.ndarray:
        """How many steps end before each of these times, of which none is after t_end."""
        n = np.floor((t - float(self.t0)) / float(self.h))
        n += self.times(n + 1) < t
        n -= self.times(n) >= t
        return n.clip(0, self.steps - 1)


class Thinning:
    """Every k-th of a grid's times, from t0 on, and its last. Each has its *place* among them."""

    def __init__(self, steps: int, k: int) -> None:
        self.steps = steps
        self.k = k
        self.count = -(-steps // k) + 1

    @classmethod
    def to_at_most(cls, steps: int, times: int) -> "Thinning":
        """So many times after t0."""
        return cls(steps, k=-(-steps // times))

    def places(self, window: range) -> slice:
        """Of the times at which one of these steps ends. The first window also has t0."""
        start = window.start // self.k + 1 if window.start else 0
        stop = self.count if window.stop == self.steps else window.stop // self.k + 1
        return slice(start, stop)

    def numbers(self, places: slice = slice(None)) -> np.ndarray:
        """How many steps lead to each of these times."""
        return np.minimum(np.arange(*places.indices(self.count)) * self.k, self.steps)
