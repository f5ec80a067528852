"""95% intervals from sums over groups of paths.

All step sizes share their paths, so the jackknife leaves out whole groups. High-order errors are
heavy-tailed, so the multiplier grows when few groups carry the variance. Bootstrap intervals,
studentized or not, cover less here; docs/intervals.md has the coverage.

Logarithms, exponentials and powers avoid NumPy's, whose last bit changes with AVX-512.
"""

import math
from typing import Any, NamedTuple

import numpy as np

Z = 1.959963984540054


class Estimate(NamedTuple):
    value: float
    low: float = math.nan
    high: float = math.nan


def log(x: np.ndarray) -> np.ndarray:
    values = [math.log(v) if v > 0 else -math.inf if v == 0 else math.nan for v in x.flat]
    return np.reshape(values, x.shape)


def wilson(count: int, n: int) -> tuple[float, float]:
    """The interval of a share."""
    centre, spread = count + Z * Z / 2, Z * math.sqrt(count * (n - count) / n + Z * Z / 4)
    low, high = (centre - spread) / (n + Z * Z), (centre + spread) / (n + Z * Z)
    return (low if count else 0.0), (high if count < n else 1.0)


def student_series(nu: Any) -> Any:
    """The 97.5% point of Student's t for ν ≥ 2, to 1% (Abramowitz and Stegun, 26.7.5).

    Importing SciPy for it would take a third of the time of the paper's study.
    """
    terms = [1, (Z**2 + 1) / 4, (5 * Z**4 + 16 * Z**2 + 3) / 96]
    terms += [(3 * Z**6 + 19 * Z**4 + 17 * Z**2 - 15) / 384]
    terms += [(79 * Z**8 + 776 * Z**6 + 1482 * Z**4 - 1920 * Z**2 - 945) / 92160]
    return Z * sum(term / math.prod([nu] * k) for k, term in enumerate(terms))


def _means(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: the mean, and how it changes when each group is left out."""
    n = counts.sum(axis=-1, keepdims=True)
    mean = sums.sum(axis=-1, keepdims=True) / n
    return mean, (mean * counts - sums) / (n - counts)


class _Spread(NamedTuple):
    error: float  # the standard error
    carriers: float = math.inf  # how many groups carry the variance
    skewness: float = 0.0

    @classmethod
    def of(cls, changes: np.ndarray) -> "_Spread":
        """From how an estimate changes when each group is left out."""
        largest = float(abs(changes).max())
        if not math.isfinite(largest):
            return cls(math.nan)
        influence = (changes.mean() - changes) / (largest or 1)
        if not influence.any():  # all paths agree, as for σ = 0
            return cls(0.0)
        square = influence * influence
        m2, m3, m4 = (float((square * factor).sum()) for factor in (1, influence, square))
        return cls(largest * math.sqrt(m2 * (1 - 1 / len(changes))), m2 * m2 / m4, m3 / m2**1.5)

    @property
    def either_way(self) -> float:
        return student_series(max(self.carriers, 2)) * self.error

    @property
    def missed_tail(self) -> float:
        """How far upward the log of a root mean square may be, as samples tend to miss its tail."""
        # Three times the Cornish–Fisher term, since samples understate their own skewness.
        reach = student_series(2 * self.carriers) + max(self.skewness, 0) * (2 * Z * Z + 1) / 2
        # Only a path far out in the tail gives more, and then the tail has not been missed.
        return min(reach * self.error, math.log(5))


def _plain(groups: int) -> float:
    return student_series(max(groups - 1, 2))


def mean(sums: np.ndarray, counts: np.ndarray) -> Estimate:
    with np.errstate(all="ignore"):
        value, changes = _means(sums, counts)
        centre, reach = value.item(), _Spread.of(changes).either_way
        return Estimate(centre, centre - reach, centre + reach)


def root_mean(sums: np.ndarray, counts: np.ndarray, unit: float = 1.0) -> Estimate:
    """The root of a mean of squares, which are in units of unit²."""
    with np.errstate(all="ignore"):
        square, changes = _means(sums, counts)
        value = float(np.sqrt(square.item())) * unit
        if not 0 < value < math.inf:
            return Estimate(value, value, value)
        spread = _Spread.of(log(1 + changes / square) / 2)
        down = _plain(len(sums)) * spread.error
        return Estimate(value, value * math.exp(-down), value * math.exp(spread.missed_tail))


def log_combination(k: np.ndarray, sums: np.ndarray, counts: np.ndarray, squares: bool) -> Estimate:
    """Σ k_h log|mean_h|, or of the roots of means of squares: the slope of a regression."""
    with np.errstate(all="ignore"):
        means, changes = _means(sums, counts)
        logs = log(abs(np.hstack([means, 1 + changes / means]))) / (2 if squares else 1)
        total = (k[:, None] * logs).sum(axis=0)
        value, spread = float(total[0]), _Spread.of(total[1:])
        if not squares:
            return Estimate(value, value - spread.either_way, value + spread.either_way)
        # Each point may be too low, which moves the sum in the direction of its k.
        plain, points = _plain(sums.shape[1]), map(_Spread.of, logs[:, 1:])
        excess = k * [math.sqrt(max(x.missed_tail**2 - (plain * x.error) ** 2, 0)) for x in points]
        down, up = (math.hypot(plain * spread.error, *excess[side]) for side in (k < 0, k > 0))
        return Estimate(value, value - down, value + up)


def absolute(signed: Estimate) -> Estimate:
    if math.isnan(signed.low):
        return Estimate(abs(signed.value))
    ends = abs(signed.low), abs(signed.high)
    return Estimate(
        abs(signed.value), 0.0 if signed.low <= 0 <= signed.high else min(ends), max(ends)
    )


def effective_paths(sums: np.ndarray) -> float:
    """How many equal terms would give a sum as steady as this one."""
    with np.errstate(all="ignore"):
        terms = abs(sums) / abs(sums).max()
        return float(terms.sum() ** 2 / (terms**2).sum())
