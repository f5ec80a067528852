"""The times of one step size."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdeint_cli.algebra import precise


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

    def precise_times(self, n: np.ndarray, extended: bool) -> np.ndarray:
        """As pairs (high, low)."""
        if not extended:
            return np.column_stack([self.times(n), np.zeros(len(n))])
        exact = (self.t_end if k >= self.steps else self.t0 + k * self.h for k in n.tolist())
        return np.array(list(map(precise.split, exact)))

    def times(self, n: np.ndarray) -> np.ndarray:
        """The time after n steps."""
        top, bottom = self.h.as_integer_ratio()
        if max(top * self.steps, bottom) < 2**53:  # one rounding: 3 × 0.1 gives 0.3
            elapsed = n * float(top) / bottom
        else:
            elapsed = n * float(self.h)
        return np.where(n >= self.steps, float(self.t_end), float(self.t0) + elapsed)


class Thinning:
    """Every k-th of a grid's times, and its last."""

    def __init__(self, steps: int, k: int) -> None:
        self.steps, self.k, self.count = steps, k, -(-steps // k) + 1

    def pick(self, n: np.ndarray) -> tuple[np.ndarray, slice]:
        """Which of these consecutive step numbers are kept, and their places among the kept."""
        kept = np.flatnonzero((n % self.k == 0) | (n == self.steps))
        first = -(-int(n[0]) // self.k)
        return kept, slice(first, first + len(kept))

    def numbers(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return np.minimum(
            np.arange(start, min(stop or self.count, self.count)) * self.k, self.steps
        )
