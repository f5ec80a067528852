"""Bins that suit a sample, whatever its units and tails."""

import math
import sys

import numpy as np

from sdeint_cli.statistics.sketch import Distribution

_MOST_BINS, _SKEWED = 128, 1000
_ATOM_SHARE = 0.02  # ten times what the sketch may join, so such a value keeps a cell of its own

Bin = dict[str, float]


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


def bins(sample: Distribution) -> list[Bin]:
    """In rising order. Each holds the values with low ≤ value < high, or with low = value = high.

    An atom is a value that a notable share of the sample has. It gets a bin of no width, and the
    other bins then end where the values between two atoms do.
    """
    if not sample.size:
        return []
    is_atom = (sample.low == sample.high) & (sample.counts >= max(2, _ATOM_SHARE * sample.size))
    if not is_atom.any():
        return _counted(sample, edges(sample))
    if is_atom.all():
        return _points(sample)
    grid = edges(sample.part(~is_atom))
    found: list[Bin] = []
    start = 0
    for atom in np.flatnonzero(is_atom).tolist():
        found += _between_atoms(sample.part(slice(start, atom)), grid)
        found += _points(sample.part(slice(atom, atom + 1)))
        start = atom + 1
    return found + _between_atoms(sample.part(slice(start, None)), grid)


def _counted(sample: Distribution, ends: np.ndarray) -> list[Bin]:
    below = [0, *sample.count_below(ends[1:-1]).tolist(), sample.size]
    rows = zip(ends.tolist(), ends[1:].tolist(), np.diff(below).tolist(), strict=False)
    return [{"low": low, "high": high, "count": count} for low, high, count in rows]


def _points(sample: Distribution) -> list[Bin]:
    """A bin of no width for each cell."""
    rows = zip(sample.low.tolist(), sample.counts.tolist(), strict=True)
    return [{"low": value, "high": value, "count": count} for value, count in rows]


def _is_discrete(sample: Distribution) -> bool:
    """One value, or a few that repeat, as in the tail of a count."""
    values = len(sample.counts)
    repeats = values <= min(_MOST_BINS, sample.size / 2)
    return bool((sample.low == sample.high).all()) and (values == 1 or repeats)


def _between_atoms(sample: Distribution, grid: np.ndarray) -> list[Bin]:
    """The bins of the grid, cut to the range of the values."""
    if _is_discrete(sample):
        return _points(sample)
    least = float(sample.low[0])
    beyond = math.nextafter(sample.high[-1], sys.float_info.max)
    # Less than half a bin joins its neighbour, since the density of a sliver is mostly chance.
    middles = grid[:-1] / 2 + grid[1:] / 2
    is_kept = (least <= middles[:-1]) & (middles[1:] <= beyond)
    return _counted(sample, np.array([least, *grid[1:-1][is_kept], beyond]))
