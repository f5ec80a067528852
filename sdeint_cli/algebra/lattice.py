"""The indices of a lattice, and its families of variables and parameters."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from sdeint_cli import limits
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
)
from sdeint_cli.algebra.templates import Index
from sdeint_cli.errors import InputError

T = TypeVar("T")
Site = tuple[int, ...]
OpenSite = tuple[Any, ...]  # whole numbers, or templates
Indices = Mapping[str, Any]  # the same, by name


def site_name(name: str, site: Site) -> str:
    return f"{name}[{','.join(map(str, site))}]" if site else name


def family_names(name: str, axes: Sequence[range]) -> Iterator[str]:
    return (site_name(name, site) for site in itertools.product(*axes))


def with_indices(text: str, at: Indices) -> str:
    """x[3] for x[i]. Where the index also belongs to a sum, its value is added instead."""
    if any(re.search(rf"sum\s*\(\s*{re.escape(name)}\b", text) for name in at):
        return f"{text} at {', '.join(f'{name} = {k}' for name, k in at.items())}"
    return re.sub(r"[^\W\d]\w*", lambda word: _shown(word, at), text)


def _shown(word: re.Match[str], at: Indices) -> str:
    if word[0] not in at:
        return word[0]
    before = word.string[: word.start()].rstrip()[-1:]
    is_clear = before in "[,(+*/" and at[word[0]] >= 0 or before in ("[", ",")
    return str(at[word[0]]) if is_clear else f"({at[word[0]]})"


class TooLong(Exception):
    """Written out site by site, the formulas would have more symbols than they are allowed."""


def needs_writing_out(what: str) -> InputError:
    return InputError(
        f"{what} needs the lattice written out site by site, which is done for up to "
        f"{limits.DIMENSION:,} variables and {limits.LATTICE_SYMBOLS:,} symbols. "
        "Do without it, or use fewer sites."
    )


class Unbound(InputError):
    def __init__(self, index: str) -> None:
        super().__init__(f"the index {index} has no value here. Put it in sum({index}, ...).")
        self.index = index


@dataclass
class Family:
    """The variables or the parameters that share a name."""

    members: dict[Site, Formula] = field(default_factory=dict)

    @cached_property
    def axes(self) -> list[range]:
        return [range(min(x), max(x) + 1) for x in zip(*self.members, strict=True)]

    @cached_property
    def is_state(self) -> bool:
        return any(x.varies for x in self.members.values())

    @property
    def size(self) -> int:
        return len(self.members)

    @property
    def first_variable(self) -> int:
        return min(x.value for x in self.members.values())


@dataclass
class Lattice:
    """It is *written out*: a text is read once for each value of its indices."""

    is_looped: ClassVar[bool] = False

    ranges: dict[str, range] = field(default_factory=dict)
    boundary: str | None = None
    families: dict[str, Family] = field(default_factory=dict)
    # Sums, maxima and minima over the sites, so that each is read only once.
    reduced: dict[tuple[str, tuple], Formula] = field(default_factory=dict)
    symbols: int = 0  # read so far
    allowance: int | None = None  # of symbols, beyond which loops are to be tried
    is_boundary_used: bool = False

    @property
    def has_extreme(self) -> bool:
        """Whether a formula has taken a maximum or a minimum over the sites."""
        return any(kind != "sum" for kind, _ in self.reduced)

    def spend(self, symbols: int, to_come: int = 0) -> None:
        self.symbols += symbols
        if self.allowance and self.symbols + to_come > self.allowance:
            raise TooLong
        if self.symbols + to_come > limits.LATTICE_SYMBOLS:
            raise InputError(
                f"written out for all indices, the formulas have more than "
                f"{limits.LATTICE_SYMBOLS:,} symbols. Use shorter ranges, or take what depends on "
                "an outer index out of a sum."
            )

    def inside(self, name: str, site: Site, axes: Sequence[range]) -> Site | None:
        """The site that the boundary makes of this one; None stands for the value 0."""
        if all(k in axis for k, axis in zip(site, axes, strict=True)):
            return site
        if self.boundary is None:
            raise InputError(
                f"{site_name(name, site)} is out of range. "
                "Add `boundary: periodic`, or `zero` or `no_flux`."
            )
        self.is_boundary_used = True
        if self.boundary == "zero":
            return None
        return tuple(map(self.brought_in, site, axes))

    def brought_in(self, k: Any, axis: range) -> Any:
        """For a whole number or an array of them. A mirror stands half a site beyond each end."""
        n = len(axis)
        if self.boundary == "periodic":
            return axis.start + (k - axis.start) % n
        place = (k - axis.start) % (2 * n)
        return axis.start + place - (place >= n) * (2 * (place - n) + 1)

    def member(self, name: str, site: OpenSite) -> Formula:
        family = self.families[name]
        inside = self.inside(name, site, family.axes)
        if inside and inside not in family.members:
            raise InputError(f"{site_name(name, inside)} is not defined. Give it too.")
        return family.members[inside] if inside else ZERO

    def over(
        self, kind: str, index: Index, term: Formula, left_out: Formula | int | None
    ) -> Formula:
        """A sum that keeps its index, as only a looped lattice has."""
        raise NotImplementedError

    def closed(self, x: Formula, at: Indices) -> Formula:
        """What was read with these indices, once it has no symbols for them any more."""
        return x

    def instances(self, read: Callable[[Indices], T]) -> Iterator[tuple[Indices, T]]:
        """What `read` gives for all values of the indices that it turns out to need."""
        first: dict[str, int] = {}
        while True:
            try:
                before = self.symbols
                read(first)
                break
            except Unbound as error:
                first[error.index] = self.ranges[error.index][0]
        names = [name for name in self.ranges if name in first]
        ranges = [self.ranges[name] for name in names]
        if math.prod(map(len, ranges)) > limits.DIMENSION:
            if self.allowance:
                raise TooLong
            raise InputError(f"its indices take more than {limits.DIMENSION:,} values. Use fewer.")
        self.symbols = before
        for values in itertools.product(*ranges):
            at = dict(zip(names, values, strict=True))
            yield at, read(at)
