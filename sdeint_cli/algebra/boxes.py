"""The sites of a family as a box, and the places within it that indices lead to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.formula import ZERO, Formula, lift, table
from sdeint_cli.algebra.lattice import Lattice
from sdeint_cli.algebra.templates import Index
from sdeint_cli.errors import InputError


def size_of(axes: Sequence[range]) -> int:
    size = math.prod(map(len, axes))
    if size > limits.TABLE_ENTRIES:
        raise InputError(
            f"its indices take {size:,} values together, and {limits.TABLE_ENTRIES:,} is the most. "
            "Use shorter ranges, or give a sparse matrix as a file."
        )
    return size


def coordinates(axes: Sequence[range]) -> list[np.ndarray]:
    """For each axis, its value at every site. The last one changes fastest."""
    size_of(axes)
    grids = np.meshgrid(*(np.arange(axis.start, axis.stop) for axis in axes), indexing="ij")
    return [grid.ravel() for grid in grids]


def flat_places(site: Sequence[np.ndarray | int], axes: Sequence[range]) -> np.ndarray:
    places = np.zeros(1, dtype=np.int64)
    for k, axis in zip(site, axes, strict=True):
        places = places * len(axis) + (k - axis.start)
    return places


class Links(NamedTuple):
    """The entries of a parameter that are not 0."""

    places: np.ndarray  # in rising order
    weights: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        if not len(self.places):
            return np.zeros(len(places))
        found = self.places.searchsorted(places).clip(max=len(self.places) - 1)
        return np.where(self.places[found] == places, self.weights[found], 0.0)


@dataclass
class Box:
    """A family that is one array: a variable, a table or the same number at all sites."""

    axes: list[range]
    content: Formula = ZERO
    links: Links | None = None  # in the place of the content
    is_state: bool = False

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def first_variable(self) -> int:
        return self.content.value


@dataclass(frozen=True)
class Frame:
    """The sites at which a formula is taken, each with its values of the indices."""

    size: int = 1
    values: Mapping[Index, np.ndarray] = field(default_factory=dict)
    is_used: np.ndarray | None = None  # by site, if a narrower line takes some
    partners: Mapping[Index, np.ndarray] = field(default_factory=dict)  # the same for each site
    is_of_pairs: bool = False  # it has partners, or its sites are links

    @classmethod
    def of(cls, indices: Sequence[Index]) -> "Frame":
        axes = [index.values for index in indices]
        return cls(size=size_of(axes), values=dict(zip(indices, coordinates(axes), strict=True)))


class Inside(NamedTuple):
    """Where the boundary takes some sites."""

    site: list[np.ndarray]
    weight: Formula  # 0 beyond a zero boundary, and otherwise 1

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        name: str,
        site: Sequence[np.ndarray],
        axes: Sequence[range],
        is_used: np.ndarray | None = None,
    ) -> "Inside":
        site = np.broadcast_arrays(*site)
        is_outside = np.zeros(len(site[0]), dtype=bool)
        for k, axis in zip(site, axes, strict=True):
            is_outside |= (k < axis.start) | (k >= axis.stop)
        if not is_outside.any():
            return cls(site=list(site), weight=lift(1))
        matters = np.flatnonzero(is_outside if is_used is None else is_outside & is_used)
        if len(matters):  # which notes the boundary's use, or refuses
            lattice.inside(name, tuple(int(k[matters[0]]) for k in site), axes)
        brought_in = [lattice.brought_in(k, axis) for k, axis in zip(site, axes, strict=True)]
        is_zero = lattice.boundary == "zero" and len(matters)
        return cls(site=brought_in, weight=table(~is_outside) if is_zero else lift(1))
