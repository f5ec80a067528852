"""Bins that suit a sample, whatever its units and tails."""

import math

import numpy as np

from sdeint_cli.statistics.sketch import Distribution

_MOST_BINS, _SKEWED = 128, 1000


def _by_octaves(sample: Distribution) -> np.ndarray:
    """For positive values that span many orders of magnitude."""
    first, last = (math.frexp(x)[1] for x in (sample.low[0], sample.high[-1]))
    wanted = min(_MOST_BINS / 2, 2 * sample.size ** (1 / 3))
    stride = 2.0 ** math.ceil(math.log2((last - first + 1) / wanted))
    powers = np.arange((first - 1) // stride, -(-last // stride) + 1) * stride
    return np.array([2.0 ** min(k, 1023.99) for k in powers.tolist()])


def edges(sample: Distribution) -> np.ndarray:
    """Even ones over the bulk, by the rule of Freedman and Diaconis; in far tails they double.

    The width is a power of two, so an edge seldom cuts through a cell of the sketch.
    """
    least, most = float(sample.low[0]), float(sample.high[-1])
    if least == most:
        return np.array([least, most])
    if least > 0 and (ends := sample.quantiles(np.array([0.02, 0.98])))[1] / _SKEWED > ends[0]:
        return _by_octaves(sample)
    for tail in (0.25, 0.1, 0.01, 0.001, 0):  # most values may be equal
        a, b = (x / 4 for x in sample.quantiles(np.array([tail, 1 - tail])).tolist())
        if a < b:
            break
    # In quarters, so that nothing overflows.
    low, high = max(least / 4, a - 4 * (b - a)), min(most / 4, b + 4 * (b - a))
    width = min(2 * (b - a) / sample.size ** (1 / 3), (high - low) / min(sample.size, 24) * 1.4)
    width = max(width, (high - low) / _MOST_BINS * 1.4, math.ulp(max(-low, high)))
    width = 2.0 ** round(math.log2(width))
    found = [k * width for k in range(math.floor(low / width), math.floor(high / width) + 2)]
    for sign, end in ((-1, least / 4), (1, most / 4)):
        found, step = found[::-1], width
        while sign * found[-1] <= sign * end and not (sign < 0 and found[-1] == end):
            found.append(found[-1] + sign * (step := 2 * step))
    with np.errstate(over="ignore"):
        return np.nan_to_num(4 * np.array(found))


def bins(sample: Distribution) -> list[dict[str, float]]:
    """Each holds the values with low ≤ value < high; a lone bin of no width holds them all."""
    if not sample.size:
        return []
    ends = edges(sample)
    below = [0, *sample.count_below(ends[1:-1]).tolist(), sample.size]
    rows = zip(ends.tolist(), ends[1:].tolist(), np.diff(below).tolist(), strict=False)
    return [{"low": low, "high": high, "count": count} for low, high, count in rows]
