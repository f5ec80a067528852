"""A sample's distribution in little memory, in a form that can be merged.

A sketch is a sorted list of cells: a least value, a largest value, and the exact count between.
Doubles are ordered as integers, and a cell is what lies in one interval of their binary
subdivision, so cells of two sketches are nested or apart. Neighbours are joined while they hold at
most 1/512 of the sample and 1/32 of the tail beyond them. Only ranks decide, so units, offsets and
heavy tails make no difference.
"""

import numpy as np

_CELLS, _IN_A_TAIL = 512, 32
_LOW, _HIGH, _COUNT = range(3)
EMPTY = np.zeros((3, 0), dtype=np.int64)


def _ordered(bits: np.ndarray) -> np.ndarray:
    """From the bits of doubles to integers in the same order, and back."""
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


def _grouped(cells: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """`apart` says which of the gaps between the cells remain."""
    last = np.append(np.flatnonzero(apart), len(apart))
    first, ranks = np.append(0, last[:-1] + 1), cells[_COUNT].cumsum()[last]
    return np.array([cells[_LOW, first], cells[_HIGH, last], np.diff(ranks, prepend=0)])


def _coarsened(cells: np.ndarray) -> np.ndarray:
    low, high, count = cells
    if count.sum() < 2 * _CELLS:
        return cells
    ranks = np.append(0, count.cumsum())
    # The smallest interval around each gap: the bits above the highest one that differs.
    mask = high[:-1] ^ low[1:]
    for shift in (1, 2, 4, 8, 16, 32):
        mask |= mask >> shift
    below = ranks[low.searchsorted(low[1:] & ~mask)]
    up_to = ranks[low.searchsorted(low[1:] | mask, "right")]
    most = np.minimum(ranks[-1] / _CELLS, np.minimum(below, ranks[-1] - up_to) / _IN_A_TAIL)
    return _grouped(cells, (mask < 0) | (up_to - below > most))


def of(ordered: np.ndarray) -> np.ndarray:
    """The sketch of finite values in rising order. It is finer, as merging can only coarsen it."""
    if not len(ordered):
        return EMPTY
    x = _ordered((ordered + 0.0).view(np.int64))
    bits = x.view(np.uint64)
    gaps, k = bits[:-1] ^ bits[1:], len(x) // (8 * _CELLS)
    apart = gaps > 0
    if k > 1:  # a gap with wider ones within k values on both sides parts at most 2k values
        edge, spans = 8 * _IN_A_TAIL * k, bits[:-k] ^ bits[k:]
        wider = np.minimum(spans[edge - k : -edge - 1], spans[edge + 1 : k - edge])
        apart[edge:-edge] &= gaps[edge:-edge] >= wider
    last = np.append(np.flatnonzero(apart), len(apart))
    return np.array([x[np.append(0, last[:-1] + 1)], x[last], np.diff(last, prepend=-1)])


def joined(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    cells = np.hstack([a, b])
    if cells.shape[1] < 2:
        return cells
    cells = cells[:, cells[_LOW].argsort(kind="stable")]
    cells[_HIGH] = np.maximum.accumulate(cells[_HIGH])
    apart = cells[_HIGH, :-1] < cells[_LOW, 1:]
    return _coarsened(cells if apart.all() else _grouped(cells, apart))


class Distribution:
    """Reads a sketch. Within a cell, values are taken to be evenly spread."""

    def __init__(self, cells: np.ndarray) -> None:
        self._cells = cells
        self.low, self.high = _ordered(cells[:_COUNT]).view(np.float64)
        self.counts, self._ranks = cells[_COUNT], np.append(0, cells[_COUNT].cumsum())
        self.size = int(self._ranks[-1])

    def part(self, which: slice | np.ndarray) -> "Distribution":
        """The values in some of the cells."""
        return Distribution(self._cells[:, which])

    def _value(self, rank: np.ndarray) -> np.ndarray:
        k = self._ranks.searchsorted(rank, "right") - 1
        share = (rank - self._ranks[k]) / np.maximum(self.counts[k] - 1, 1)
        return _between(self.low[k], self.high[k], share)

    def ranked(self, rank: np.ndarray) -> np.ndarray:
        """The values with so many below them; NaN beyond the sample."""
        if not self.size:
            return np.full(len(rank), np.nan)
        below = np.floor(rank).clip(0, self.size - 1)
        above = np.minimum(below + 1, self.size - 1)
        values = _between(self._value(below), self._value(above), (rank - below).clip(0, 1))
        return np.where((rank >= 0) & (rank <= self.size - 1), values, np.nan)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """As NumPy defines them."""
        return self.ranked(levels * (self.size - 1))

    def count_below(self, x: np.ndarray) -> np.ndarray:
        if not self.size:
            return np.zeros(len(x), dtype=np.int64)
        k = self.high.searchsorted(x).clip(0, len(self.high) - 1)
        with np.errstate(all="ignore"):
            share = (x / 2 - self.low[k] / 2) / (self.high[k] / 2 - self.low[k] / 2)
        inside = np.ceil(np.nan_to_num(share).clip(0, 1) * (self.counts[k] - 1)).astype(np.int64)
        return np.where(x > self.high[-1], self.size, self._ranks[k] + inside)


def _between(a: np.ndarray, b: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where(share >= 1, b, a + 2 * share * (b / 2 - a / 2))


def packed(sketches: list[np.ndarray]) -> np.ndarray:
    """Many sketches as one array, each after a column that holds its length."""
    heads = (np.full((3, 1), x.shape[1]) for x in sketches)
    return np.hstack([x for pair in zip(heads, sketches, strict=True) for x in pair])


def unpacked(array: np.ndarray) -> list[np.ndarray]:
    sketches, k = [], 0
    while k < array.shape[1]:
        sketches.append(array[:, k + 1 : (k := k + 1 + int(array[0, k]))])
    return sketches


def merged(total: np.ndarray | None, more: np.ndarray, count: int) -> np.ndarray:
    """So many packed sketches, joined in turn with each further set of as many in `more`."""
    sketches = [EMPTY] * count if total is None else unpacked(total)
    for k, cells in enumerate(unpacked(more)):
        sketches[k % count] = joined(sketches[k % count], cells)
    return packed(sketches)
