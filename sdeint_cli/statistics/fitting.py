"""From the errors of one method and quantity to an order: which points count, and the slope."""

import math
from dataclasses import dataclass

import numpy as np

from sdeint_cli.statistics import intervals
from sdeint_cli.statistics.intervals import Estimate

MARGIN = 5  # a point counts if it is this far above what limits it
ROUND_OFF, REFERENCE, NOISE, NO_VALUE = "round-off", "reference error", "noise", "no value"


@dataclass
class Line:
    """The errors of one method and quantity, by step size."""

    h: np.ndarray
    sums: np.ndarray  # (step sizes, groups): of squared errors, or of signed differences
    counts: np.ndarray
    units: np.ndarray | None  # of the errors that were squared, by step size; None if signed
    round_off: float = 0.0
    reference_error: float | np.ndarray = 0.0

    def __post_init__(self) -> None:
        rows = zip(self.sums, self.counts, strict=True)
        if self.units is None:
            self.signed = [intervals.mean(*row) for row in rows]
        else:
            found = zip(rows, self.units.tolist(), strict=True)
            self.signed = [intervals.root_mean(*row, unit) for row, unit in found]
        self.errors = [intervals.absolute(x) for x in self.signed]

    @property
    def squared(self) -> bool:
        return self.units is not None

    def doubts(self) -> list[str]:
        """For each point, why it would bend a fit; empty if it would not."""
        limits = np.broadcast_to(self.reference_error, len(self.h))
        return [self._doubt(*pair) for pair in zip(self.errors, limits, strict=True)]

    def _doubt(self, error: Estimate, reference_error: float) -> str:
        if not math.isfinite(error.value):
            return NO_VALUE
        if error.value <= MARGIN * self.round_off:
            return ROUND_OFF
        if error.value <= MARGIN * reference_error:
            return REFERENCE
        return NOISE if error.low == 0 else ""

    def used(self, keep_all: bool) -> np.ndarray:
        if keep_all:
            return np.array([0 < error.value < math.inf for error in self.errors])
        return np.array([not doubt for doubt in self.doubts()])

    def order(self, used: np.ndarray) -> Estimate | None:
        """The least-squares slope. Two points left over from more are too thin a basis."""
        if used.sum() < (2 if used.all() else 3):
            return None
        x = intervals.log(self.h[used])
        x -= x.mean()
        k = x / (x * x).sum()
        slope = intervals.log_combination(k, self.sums[used], self.counts[used], self.squared)
        shift = 0 if self.units is None else float((k * intervals.log(self.units[used])).sum())
        return Estimate(*(x + shift for x in slope))

    def changes_sign(self, used: np.ndarray) -> bool:
        return len({x.value > 0 for x, use in zip(self.signed, used, strict=True) if use}) > 1
