"""Which line holds at which site of a family. Of dx[i] and dx[1], the narrower one does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.boxes import Frame, flat_places, size_of
from sdeint_cli.algebra.formula import Formula, lift, table
from sdeint_cli.algebra.lattice import Indices, OpenSite, needs_writing_out, site_name
from sdeint_cli.algebra.loops import Binding, LoopedLattice, frame_of
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.templates import Index
from sdeint_cli.errors import InputError, quote

_WIDEST = 100  # the breadth of a name without brackets, which stands for all sites


class Head(NamedTuple):
    """A name such as x[i], as it was read."""

    key: str | int
    text: str
    at: Indices
    site: OpenSite


class Line(NamedTuple):
    key: str | int
    head: str
    at: Indices  # its indices, with their values at all sites of the family
    holds: np.ndarray  # by site


class Lines(NamedTuple):
    """Those of one family, or of a plain name, which has no axes. The widest comes first."""

    axes: list[range]
    lines: list[Line]

    @property
    def size(self) -> int:
        return len(self.lines[0].holds)

    def joined(self, lattice: LoopedLattice, formulas: Sequence[Formula]) -> Formula:
        """One formula for all sites, from one for each line."""
        widest = whole = formulas[0]
        for line, x in zip(self.lines[1:], formulas[1:], strict=True):
            if x is not widest:
                whole = lift(apply("if_positive", table(line.holds), x, whole))
        return lattice.closed(whole, {})


def shared_out(
    lattice: LoopedLattice, name: str, heads: Sequence[Head], axes: list[range] | None = None
) -> Lines:
    """Without `axes`, the family has the box that the heads fill."""
    sites = [_coordinates(lattice, head) for head in heads]
    counts = {len(site) for site in sites if site or axes is None}
    if len(counts | ({len(axes)} if axes is not None else set())) > 1:
        raise InputError(f"{name} has another number of indices above. Rename one.")
    if axes is None:
        by_axis = (np.concatenate(own) for own in zip(*sites, strict=True))
        axes = [range(values.min(), values.max() + 1) for values in by_axis]
    size = size_of(axes)
    places = [_places(name, site, axes) if site else np.arange(size) for site in sites]
    breadths = [len(head.at) if head.site else _WIDEST for head in heads]
    for breadth in set(breadths):
        peers = [own for own, other in zip(places, breadths, strict=True) if other == breadth]
        if (counted := np.bincount(np.concatenate(peers))).max() > 1:
            twice = quote(_name_at(name, int(counted.argmax()), axes))
            raise InputError(f"the name {twice} is used twice. Narrow or rename one of the two.")
    order = sorted(range(len(heads)), key=lambda k: (-breadths[k], -len(places[k])))
    owner = np.full(size, -1)
    for k in order:
        owner[places[k]] = k
    if owner.min() < 0:
        missing = quote(_name_at(name, int(owner.argmin()), axes))
        raise InputError(f"has nothing for {missing}. Give it too.")
    lines = [_line(heads[k], places[k], holds=owner == k) for k in order]
    return Lines(axes=axes, lines=[line for line in lines if line.holds.any()])


def _coordinates(lattice: LoopedLattice, head: Head) -> list[np.ndarray]:
    frame = frame_of(head.at)
    found = (lattice.lowering.whole_numbers(lift(k), frame) for k in head.site)
    return [np.broadcast_to(values, frame.size) for values in found]


def _places(name: str, site: Sequence[np.ndarray], axes: Sequence[range]) -> np.ndarray:
    for k, axis in zip(site, axes, strict=True):
        if len(outside := np.flatnonzero((k < axis.start) | (k >= axis.stop))):
            wrong = site_name(name, tuple(int(values[outside[0]]) for values in site))
            raise InputError(f"{quote(wrong)} is no variable. Check the index.")
    return flat_places(site, axes)


def _name_at(name: str, place: int, axes: Sequence[range]) -> str:
    site = np.unravel_index(place, list(map(len, axes))) if axes else ()
    return site_name(name, tuple(axis[k] for k, axis in zip(site, axes, strict=True)))


def _line(head: Head, places: np.ndarray, holds: np.ndarray) -> Line:
    if not head.at:
        return Line(key=head.key, head=head.text, at={}, holds=holds)
    if len(holds) == 1:
        raise needs_writing_out("an index with a single value")
    values: dict[Index, np.ndarray] = {}
    for index, own in frame_of(head.at).values.items():
        values[index] = np.full(len(holds), own[0])
        values[index][places] = own
    frame = Frame(size=len(holds), values=values, is_used=None if holds.all() else holds)
    return Line(key=head.key, head=head.text, at=Binding(list(values), frame), holds=holds)
