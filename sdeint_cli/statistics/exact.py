"""95% intervals that hold for rare events and skewed samples."""

import math
from collections.abc import Sequence

import numpy as np

from sdeint_cli.statistics import intervals


def student(nu: np.ndarray) -> np.ndarray:
    """The 97.5% point of Student's t. From ν = 150 on, the series has 11 digits."""
    if nu.min() >= 150:
        return intervals.student_series(nu)
    from scipy.special import stdtrit

    return stdtrit(nu, 0.975)


def chance_beyond(score: float, freedom: int) -> float:
    """That Student's t is further from 0 than this."""
    from scipy.special import stdtr

    return float(2 * stdtr(freedom, -score))


def share(count: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's."""
    from scipy.special import betaincinv

    low = betaincinv(np.maximum(count, 1), n - count + 1, 0.025)
    high = betaincinv(count + 1, np.maximum(n - count, 1), 0.975)
    return np.where(count > 0, low, 0), np.where(count < n, high, 1)


def quantile_ranks(levels: Sequence[float], n: int) -> tuple[np.ndarray, np.ndarray]:
    """How many of n values lie below those that enclose each quantile; −1 or n if none does."""
    from scipy.special import betainc

    def lower(p: float) -> int:
        low, high = 0, n + 1  # the k-th value is below the quantile with the chance I_p(k, n−k+1)
        while high - low > 1:
            k = (low + high) // 2
            low, high = (k, high) if betainc(k, n - k + 1, p) >= 0.975 else (low, k)
        return low - 1

    ranks = [(lower(p), n - 1 - lower(1 - p)) for p in levels]
    return tuple(np.array(ranks, dtype=float).reshape(-1, 2).T)  # type: ignore[return-value]


def bounded_mean(n: int, mean: float, root: float, low: float, high: float) -> tuple[float, float]:
    """For n values from low to high, with this root of the sum of their squared deviations.

    Each end adds one value at its bound, and weights all at random (Gaffke, 2005). The law of that
    mean is taken to be a beta law. For values that are 0 or 1, this is `share`.
    """
    from scipy.special import betaincinv

    if not high > low:
        return mean, mean
    centre, squares, ends = (mean - low) / (high - low), (root / (high - low)) ** 2, []
    for bound, level in ((0, 0.025), (1, 0.975)):
        m = (n * centre + bound) / (n + 1)
        variance = (squares + n / (n + 1) * (centre - bound) ** 2) / (n + 1) / (n + 2)
        size = m * (1 - m) / variance - 1 if variance > 0 else math.inf
        is_sure = not 0 < size < 1e15
        ends.append(m if is_sure else float(betaincinv(m * size, (1 - m) * size, level)))
    return min(mean, low + (high - low) * ends[0]), max(mean, low + (high - low) * ends[1])
