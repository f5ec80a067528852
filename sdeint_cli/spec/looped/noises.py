"""The Wiener processes that the differentials of a looped lattice name, in their fixed order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.boxes import Inside, flat_places
from sdeint_cli.algebra.formula import ONE, lift
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.loops import LoopedLattice, frame_of
from sdeint_cli.algebra.noises import Noise, ordered
from sdeint_cli.algebra.terms import Differential
from sdeint_cli.errors import InputError
from sdeint_cli.spec.looped.lines import Line

_MOST_NAMED = 9


class Use(NamedTuple):
    """One differential of one line, at all sites of that line's family."""

    kind: Noise  # whose site only tells the number of indices
    site: list[np.ndarray]  # by axis; a single entry serves all sites
    exists: np.ndarray  # by site: the line holds there, and the noise is not beyond a boundary

    @classmethod
    def of(cls, lattice: LoopedLattice, differential: Differential, line: Line) -> "Use":
        noise = differential.noise
        assert noise
        frame = frame_of(line.at)
        site = [lattice.lowering.whole_numbers(lift(k), frame) for k in noise.site]
        exists = line.holds
        if differential.axes:
            pairs = zip(differential.axes, site, strict=True)
            axes = [axis or range(k.min(), k.max() + 1) for axis, k in pairs]
            site, weight = Inside.of(lattice, f"d{noise.letter}", site, axes, line.holds)
            exists = exists & (
                True if weight is ONE else lattice.lowering.numbers(weight, frame) > 0
            )
        return cls(kind=noise._replace(site=(0,) * len(site)), site=site, exists=exists)

    def used_sites(self) -> list[np.ndarray]:
        return [k if len(k) == 1 else k[self.exists] for k in np.broadcast_arrays(*self.site)]


class _Group(NamedTuple):
    """The processes of one name."""

    first: int
    axes: list[range]
    places: np.ndarray  # within the box, in rising order


class Processes:
    """Numbered as those of a lattice that is written out, so that a seed gives the same noise."""

    def __init__(self, uses: Sequence[Use], variables: int) -> None:
        self._groups: dict[Noise, _Group] = {}
        self.count = 0
        kinds = list(dict.fromkeys(use.kind for use in uses))
        for kind in ordered(kinds):
            by_axis = zip(*(use.used_sites() for use in uses if use.kind == kind), strict=True)
            site = [np.concatenate(own) for own in by_axis]
            axes = [range(k.min(), k.max() + 1) for k in site]
            places = np.sort(flat_places(site, axes))
            places = places[np.append(True, np.diff(places) > 0)]  # np.unique takes far longer
            self._groups[kind] = _Group(first=self.count, axes=axes, places=places)
            self.count += len(places)
        if self.count > limits.SITES:
            raise InputError(f"more than {limits.SITES:,} noises. Use fewer.")
        if variables <= limits.DIMENSION and self._would_interleave():
            raise needs_writing_out("this mix of noises")

    def _would_interleave(self) -> bool:
        """As dW[i] and dB[j] do when written out, if they have no site in common."""
        shapes: dict[str, set] = {}
        for kind, group in self._groups.items():
            if kind.site:
                shapes.setdefault(kind.label, set()).add(tuple(x.start for x in group.axes))
        return any(len(own) > 1 for own in shapes.values())

    def numbers(self, use: Use) -> np.ndarray:
        """By site. Where the noise does not exist, it is any of its group."""
        group = self._groups[use.kind]
        found = group.places.searchsorted(flat_places(use.site, group.axes))
        return np.broadcast_to(group.first + found.clip(max=len(group.places) - 1), len(use.exists))

    def some_names(self) -> list[str]:
        """Those of the first few, and of the last."""
        names = list(self._names())
        return names if self.count <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], names[-1]]

    def _names(self) -> Iterator[str]:
        for kind, group in self._groups.items():
            for place in dict.fromkeys([*group.places[:_MOST_NAMED], group.places[-1]]):
                site = np.unravel_index(place, list(map(len, group.axes))) if kind.site else ()
                yield kind._replace(site=tuple(map(range.__getitem__, group.axes, site))).name
