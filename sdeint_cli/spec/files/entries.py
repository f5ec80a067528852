"""Entries at given sites: repeats, and whether a link goes both ways."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.errors import InputError
from sdeint_cli.spec.files.request import Values, counted, shown
from sdeint_cli.spec.files.sites import Sites, first_repeat


class Entries(NamedTuple):
    sites: Sites
    values: np.ndarray
    unit: str  # what the file has one of for each entry: a line or a row
    numbers: np.ndarray  # of those
    node: Callable[[int, int], str]  # as the file has it, from an entry and an axis

    def pair(self, first: int, second: int) -> str:
        return f"{self.unit}s {self.numbers[first]} and {self.numbers[second]}"

    def link(self, entry: int) -> str:
        return f"({', '.join(self.node(entry, axis) for axis in range(len(self.sites.along)))})"


def sparse(places: np.ndarray, values: np.ndarray, reading: str) -> Values:
    order = np.argsort(places)
    order = order[values[order] != 0]
    return Values(places=places[order], values=values[order], reading=reading)


def is_square(shape: Sequence[int]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1]


def _reverses(places: np.ndarray, size: int) -> np.ndarray:
    """For each entry, the one that goes the other way, or -1."""
    mirrored = places % size * size + places // size
    order, asked = np.argsort(places), np.argsort(mirrored)
    found = np.empty_like(order)
    # A search for sorted places stays in the cache, and is several times as fast.
    found[asked] = order[np.searchsorted(places[order], mirrored[asked]) % max(1, len(places))]
    return np.where(places[found] == mirrored, found, -1)


def _is_one_sided(values: np.ndarray, reverses: np.ndarray) -> np.ndarray:
    return values != np.where(reverses < 0, 0, values[reverses])


def check_matrix(matrix: Values, axes: Sequence[range], directed: bool | None) -> Values:
    """A matrix gives both directions itself, so `directed: false` can only be checked."""
    if directed is not False:
        return matrix
    size = len(axes[0])
    if matrix.places is None:
        square = matrix.values.reshape(size, size)
        wrong = np.flatnonzero(square != square.T)
    else:
        wrong = matrix.places[_is_one_sided(matrix.values, _reverses(matrix.places, size))]
    if len(wrong):
        row, column = divmod(int(wrong[0]), size)
        i, j = axes[0][row], axes[1][column]
        raise InputError(
            f"is a matrix whose entries [{i},{j}] and [{j},{i}] differ, but the spec says "
            "`directed: false`. Remove that, or save a symmetric matrix."
        )
    return matrix


def from_entries(
    entries: Entries, axes: Sequence[range], directed: bool | np.ndarray | None
) -> Values:
    """`directed` may be given for each entry. A link from a to b sets [a,b]."""
    shape, values = [len(axis) for axis in axes], entries.values
    places = np.ravel_multi_index(tuple(entries.sites.along), shape).astype(np.int64)
    if repeat := first_repeat(places):
        raise InputError(
            f"{entries.pair(*repeat)} both give {entries.link(repeat[0])}. "
            "Keep one, with the sum of the values if they should add up."
        )
    numbering = entries.sites.reading
    if not is_square(shape) or (directed is None and len(places) == shape[0] * shape[1]):
        reading = f"a long table with {len(places):,} of {shown(shape)} values, {numbering}"
        return sparse(places, values, reading)
    reverses = _reverses(places, shape[0])
    if directed is None and (one_sided := _is_one_sided(values, reverses)).any():
        at = int(one_sided.argmax())
        raise InputError(
            f"{entries.unit} {entries.numbers[at]} has the link {entries.link(at)}, but no equal "
            "link leads back. Add `directed: true` if a link from a to b sets only [a,b], "
            "or `directed: false` if it sets [b,a] too."
        )
    is_mutual = ~np.broadcast_to(False if directed is None else directed, places.shape)
    if (differs := is_mutual & (reverses >= 0) & (values != values[reverses])).any():
        at = int(differs.argmax())
        raise InputError(
            f"{entries.pair(at, reverses[at])} give the undirected link {entries.link(at)} the "
            f"weights {values[at]} and {values[reverses[at]]}. "
            "Keep one, or make the links directed with `directed: true`."
        )
    is_added = is_mutual & (reverses < 0)
    is_second = is_mutual & (reverses >= 0) & (reverses < np.arange(len(places)))
    links = counted(int(np.count_nonzero(values[~is_second])), "link")
    ways = "in both directions" if is_mutual.all() else "in one direction each"
    if is_mutual.any() and not is_mutual.all():
        ways = "in one direction or both, by their type"
    sources, targets = entries.sites.along
    return sparse(
        places=np.concatenate([places, (targets * shape[0] + sources)[is_added]]),
        values=np.concatenate([values, values[is_added]]),
        reading=f"{links} {ways}, {numbering}",
    )
