"""Whether a sample's tail is too heavy for the usual interval of its mean.

A sample that has missed the far tail looks harmless by its variance and by its largest value.
The spacing of its few hundred largest values still gives it away.
"""

import math

import numpy as np

KEPT = 256  # values at each end of a sample
FEWEST_EVENTS = 15  # paths that differ from all the others


def outermost(ordered: np.ndarray) -> np.ndarray:
    """The first and last KEPT values of sorted rows, each only once. NaN stands for no value."""
    count, k = (~np.isnan(ordered)).sum(axis=-1, keepdims=True), np.arange(2 * KEPT)
    places = np.where(k < KEPT, k, k + np.maximum(count - 2 * KEPT, 0))
    found = np.take_along_axis(ordered, np.minimum(places, ordered.shape[-1] - 1), axis=-1)
    return np.where(places < count, found, np.nan)


def _tail_length(top: np.ndarray, n: int) -> int:
    """How many of the largest distances show the tail; 0 if too few do."""
    events = np.count_nonzero(top)
    k = int(min(3 * math.sqrt(n), n / 5, KEPT - 1, events / 3 if events < KEPT else KEPT))
    return k if k >= 5 and top[0] > top[k] else 0


def _hill(top: np.ndarray, k: int) -> float:
    return sum(map(math.log, top[:k].tolist())) / k - math.log(top[k])


def unseen(top: np.ndarray, n: int) -> float:
    """How much the far tail may add to the sum of n values, from the same distances.

    A sample that has missed that tail has a small largest value too. So the largest is foretold
    from the power of the tail, which also says how much lies beyond it.
    """
    if not (k := _tail_length(top, n)):
        return float(top[0])
    power = min(_hill(top, k), 0.8)
    return float(max(top[0], top[k] * k**power)) / (1 - power) ** 2


def is_heavy(top: np.ndarray, n: int, root: float) -> bool:
    """From the largest distances of n values from their median, in falling order, and the root
    of their sum of squared deviations. `make coverage` measures how often it errs.
    """
    if n >= 100 and top[0] > 0.8 * root:  # one path carries two thirds of the variance
        return True
    if not (k := _tail_length(top, n)):
        return False
    # Two estimates of 1/α for a tail like x^-α; the variance is infinite from 1/2. Hill's is the
    # steadier. That by L-moments is not misled by a second, bounded cluster of values.
    hill = _hill(top, k)
    excess = (top[:k] - top[k]) / top[0]
    spread = (excess * (k - 1 - 2 * np.arange(k))).sum() / (k - 1)
    shape = 2 - excess.sum() / spread if spread > 0 else 0
    return bool(shape > 0.3 and (2 * hill + shape) / 3 > 0.475 + 1.4 / math.sqrt(k))
