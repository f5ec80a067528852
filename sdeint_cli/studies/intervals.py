"""95% intervals from sums over groups of paths.

All step sizes share their paths, so the jackknife leaves out whole groups. High-order errors are
heavy-tailed, so the multiplier grows when few groups carry the variance. Bootstrap intervals,
studentized or not, cover less here; docs/intervals.md has the coverage.
"""

import math
from typing import NamedTuple

import numpy as np

Z = 1.959963984540054


class Estimate(NamedTuple):
    value: float
    low: float = math.nan
    high: float = math.nan


def wilson(count: int, n: int) -> tuple[float, float]:
    """The interval of a share."""
    centre, spread = count + Z * Z / 2, Z * math.sqrt(count * (n - count) / n + Z * Z / 4)
    low, high = (centre - spread) / (n + Z * Z), (centre + spread) / (n + Z * Z)
    return (low if count else 0.0), (high if count < n else 1.0)


def student(nu: float) -> float:
    """The 97.5% point of Student's t for ν ≥ 2, to 1% (Abramowitz and Stegun, 26.7.5).

    Importing SciPy for it would take a third of the time of the paper's study.
    """
    terms = [1, (Z**2 + 1) / 4, (5 * Z**4 + 16 * Z**2 + 3) / 96]
    terms += [(3 * Z**6 + 19 * Z**4 + 17 * Z**2 - 15) / 384]
    terms += [(79 * Z**8 + 776 * Z**6 + 1482 * Z**4 - 1920 * Z**2 - 945) / 92160]
    return Z * sum(term / nu**k for k, term in enumerate(terms))


def _means(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: the mean, and how it changes when each group is left out."""
    n = counts.sum(axis=-1, keepdims=True)
    mean = sums.sum(axis=-1, keepdims=True) / n
    return mean, (mean * counts - sums) / (n - counts)


def _jackknife(value: float, changes: np.ndarray, skewed: bool = False) -> Estimate:
    """`skewed` is for a mean of squares, which a sample tends to underestimate."""
    largest = float(abs(changes).max())
    if not (math.isfinite(largest) and math.isfinite(value)):
        return Estimate(value)
    influence = (changes.mean() - changes) / (largest or 1)
    if not influence.any():  # all paths agree, as for σ = 0
        return Estimate(value, value, value)
    m2, m3, m4 = (float((influence**k).sum()) for k in (2, 3, 4))
    error = largest * math.sqrt(m2 * (1 - 1 / len(changes)))
    carriers = m2 * m2 / m4  # how many groups carry the variance
    if skewed:
        # Three times the Cornish–Fisher term, since samples understate their own skewness.
        reach = student(2 * carriers) + max(m3, 0) / m2**1.5 * (2 * Z * Z + 1) / 2
        below = max(Z, student(max(len(changes) - 1, 2)))
        return Estimate(value, value - below * error, value + reach * error)
    reach = student(max(carriers, 2))
    return Estimate(value, value - reach * error, value + reach * error)


def mean(sums: np.ndarray, counts: np.ndarray) -> Estimate:
    with np.errstate(all="ignore"):
        value, changes = _means(sums, counts)
        return _jackknife(value.item(), changes)


def log_combination(k: np.ndarray, sums: np.ndarray, counts: np.ndarray, squares: bool) -> Estimate:
    """Σ k_h log|mean_h|, such as the slope of a regression."""
    with np.errstate(all="ignore"):
        means, changes = _means(sums, counts)
        terms = k[:, None] * np.log(abs(np.hstack([means, 1 + changes / means])))
        value, *moved = terms.sum(axis=0)
        value, _, high = _jackknife(float(value), np.array(moved))
        # Each mean of squares may be too low, which moves the sum in the direction of its k.
        _, below, above = np.array(
            [_jackknife(0, x, squares) for x in terms[:, 1:] * np.sign(k)[:, None]]
        ).T
        excess = np.nan_to_num(above + below)
        down, up = (math.hypot(high - value, *excess[side]) for side in (k < 0, k > 0))
        return Estimate(value, value - down, value + up)


def root_mean(sums: np.ndarray, counts: np.ndarray) -> Estimate:
    """The root of a mean of squares."""
    with np.errstate(all="ignore"):
        square, changes = _means(sums, counts)
        value = float(np.sqrt(square.item()))
        if not 0 < value < math.inf:
            return Estimate(value, value, value)
        log = _jackknife(0.0, np.log1p(changes / square) / 2, skewed=True)
        return Estimate(*(value * np.exp(log)).tolist())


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
