"""From the numbers or names in a file to the sites of an index, counted from 0."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files.keys import Key, numbers_of, spelled

Where = Callable[[int, int], str]  # the place in the file, from an entry and an axis
_LIST_THEM = "`nodes:`, a file whose first column lists all nodes in the order of the sites"


class Nodes(NamedTuple):
    name: str
    sites: dict[Key, int]


class Sites(NamedTuple):
    along: list[np.ndarray]  # for each axis
    reading: str


def _origins(axes: Sequence[range]) -> list[tuple[int, ...]]:
    """Where the file's numbers may start: as the indices do, or at 0 or 1."""
    own = tuple(axis.start for axis in axes)
    others = [(x,) * len(axes) for x in (0, 1)] if set(own) <= {0, 1} else []
    return list(dict.fromkeys([own, *others]))


def _fits(numbers: np.ndarray, origin: int, axis: range) -> np.ndarray:
    return (numbers >= origin) & (numbers < origin + len(axis)) & (numbers == np.floor(numbers))


def fitting_origins(keys: Sequence[np.ndarray], axes: Sequence[range]) -> list[tuple[int, ...]]:
    numbers = list(map(numbers_of, keys))
    return [
        origin
        for origin in _origins(axes)
        if all(_fits(*each).all() for each in zip(numbers, origin, axes, strict=True))
    ]


def as_sites(keys: np.ndarray, axis: range) -> np.ndarray | None:
    """The sites, if the keys number each of them once."""
    numbers = numbers_of(keys)
    for (origin,) in _origins([axis]):
        if np.array_equal(np.sort(numbers), origin + np.arange(len(axis))):
            return (numbers - origin).astype(np.int64)
    return None


def counts_up(keys: np.ndarray) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = numbers_of(keys)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def first_repeat(places: np.ndarray) -> tuple[int, int] | None:
    """Two entries with the same place, in the order of the file."""
    if np.diff(np.sort(places)).all():
        return None
    order = np.argsort(places, kind="stable")
    equal = np.flatnonzero(np.diff(places[order]) == 0)
    at = equal[order[equal + 1].argmin()]
    return int(order[at]), int(order[at + 1])


def _first(wrong: Sequence[np.ndarray]) -> tuple[int, int]:
    entry, axis = np.argwhere(np.column_stack(wrong))[0]
    return int(entry), int(axis)


def _misfit(keys: Sequence[np.ndarray], axes: Sequence[range], where: Where) -> InputError:
    numbers = list(map(numbers_of, keys))
    misfits = (
        [~_fits(*each) for each in zip(numbers, origin, axes, strict=True)]
        for origin in _origins(axes)
    )
    entry, axis = _first(min(misfits, key=lambda wrong: np.sum(wrong)))
    key, index = keys[axis][entry], axes[axis]
    if key == "":
        return InputError(f"{where(entry, axis)}: the node is missing. Write it there.")
    span = ""
    if not np.isnan(numbers).any():
        span = f", and the file's numbers run from {np.min(numbers):g} to {np.max(numbers):g}"
    return InputError(
        f"{where(entry, axis)}: {quote(spelled(key))} is no number of a site. The index runs from "
        f"{index[0]} to {index[-1]}{span}. Correct one of them. Names and ids need {_LIST_THEM}."
    )


def _named(keys: Sequence[np.ndarray], nodes: Nodes, where: Where) -> list[np.ndarray]:
    along = [
        np.fromiter(map(nodes.sites.get, x.tolist(), itertools.repeat(-1)), dtype=np.int64)
        for x in keys
    ]
    if any((sites < 0).any() for sites in along):
        entry, axis = _first([sites < 0 for sites in along])
        if keys[axis][entry] == "":
            raise InputError(f"{where(entry, axis)}: the node is missing. Write it there.")
        hint = " If this line holds headings, write `source` and `target`." * (entry == 0)
        raise InputError(
            f"{where(entry, axis)}: the node {quote(spelled(keys[axis][entry]))} is not in "
            f"{quote(nodes.name)}. Correct it, or list it there.{hint * (len(keys) == 2)}"
        )
    return along


def find_sites(
    keys: Sequence[np.ndarray], axes: Sequence[range], nodes: Nodes | None, where: Where
) -> Sites:
    if nodes:
        reading = f"nodes in the order of {quote(nodes.name)}"
        return Sites(along=_named(keys, nodes, where), reading=reading)
    origins = fitting_origins(keys, axes)
    if not origins:
        raise _misfit(keys, axes, where)
    if len(origins) > 1:
        raise InputError(
            f"its nodes may be numbered from 0 or from 1, since neither 0 nor {len(axes[0])} is "
            f"among them. Give {_LIST_THEM}, or add a line with the value 0 for node 0 or "
            f"node {len(axes[0])}, whichever exists."
        )
    (origin,) = origins
    along = [(numbers_of(x) - at).astype(np.int64) for x, at in zip(keys, origin, strict=True)]
    starts = " and ".join(map(str, dict.fromkeys(origin)))
    return Sites(along=along, reading=f"nodes numbered from {starts}")
