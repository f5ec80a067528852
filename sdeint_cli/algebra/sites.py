"""Operations on a number that has a value at each site of a lattice.

Arithmetic works site by site, and a plain number counts as the same at all sites. Only the
operations here join different sites. They know no indices: a table says where each site reads.
"""

import hashlib
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sdeint_cli.algebra.numbers import Number, Scalar, apply

# Bits of `Formula.reads`, beyond those of the variables.
BY_SITE = 1 << 1021  # it holds a table
BY_PARTNER = 1 << 1022  # it has a value for each pair of a site and a partner, until `Across`
OPEN = 1 << 1023  # it is a template, which still has indices

_SPARE = 8


class Marked:
    """The value of a node that changes the `reads` of its arguments."""

    def reads(self, of_args: int) -> int:
        return of_args | BY_SITE


class Table(Marked):
    """Constant numbers, one for each site. Tables with the same content are equal."""

    def __init__(self, array: np.ndarray) -> None:
        # A kernel reads whole vectors, so the memory goes on beyond the end.
        self.array = np.concatenate([array, np.zeros(_SPARE, array.dtype)])[: len(array)]
        self._digest = self.array.dtype.kind + hashlib.sha256(self.array.data).hexdigest()

    def __len__(self) -> int:
        return len(self.array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return self._digest


class SiteOp(Marked):
    """It is called with any kind of number, and is linear unless it says otherwise."""

    name: ClassVar[str]
    size: int  # of what it is given

    def __call__(self, x: Scalar) -> Scalar:
        return x.over_sites(self) if isinstance(x, Number) else self.of_uniform(x)

    @property
    def is_linear(self) -> bool:
        return True

    def of_uniform(self, x: Scalar) -> Scalar:
        """The result for a number that is the same at all sites."""
        return x

    def tangent(self, x: Scalar, result: Scalar, dx: Scalar) -> Scalar:
        """How the result changes if x changes by dx."""
        return self(dx)


@dataclass(frozen=True)
class Gather(SiteOp):
    """Site s gets x[places[s]]. With `shifts`, its partner k gets x[places[s] + shifts[k]]."""

    name = "gather"

    size: int
    places: Table  # a single entry serves all sites
    shifts: Table | None = None
    label: str = field(default="", compare=False, repr=False)  # such as x[i + 1], for messages

    def reads(self, of_args: int) -> int:
        return of_args | BY_SITE | (BY_PARTNER if self.shifts else 0)


@dataclass(frozen=True)
class Scatter(SiteOp):
    """Entry l is added to the site places[l], as a link is to its node."""

    name = "scatter"

    size: int
    places: Table
    sites: int

    def of_uniform(self, x: Scalar) -> Scalar:
        """Only 0 comes here, since a formula that is scattered has a table as a factor."""
        return x


@dataclass(frozen=True)
class Total(SiteOp):
    """The sum over all sites, or the largest value."""

    name = "total"

    size: int
    is_max: bool = False

    @property
    def is_linear(self) -> bool:
        return not self.is_max

    def __call__(self, x: Scalar) -> Scalar:
        return x if self.size == 1 and self.name == "total" else super().__call__(x)

    def of_uniform(self, x: Scalar) -> Scalar:
        return x if self.is_max else self.size * x

    def tangent(self, x: Scalar, result: Scalar, dx: Scalar) -> Scalar:
        return at_peak(self.size, rank=x, value=dx) if self.is_max else self(dx)


@dataclass(frozen=True)
class Peak(SiteOp):
    """1 at the first site that has the largest value, and 0 at all others."""

    name = "peak"

    size: int

    @property
    def is_linear(self) -> bool:
        return False

    def of_uniform(self, x: Scalar) -> Scalar:
        return apply("div", 1, self.size)

    def tangent(self, x: Scalar, result: Scalar, dx: Scalar) -> Scalar:
        return 0


@dataclass(frozen=True)
class Across(Total):
    """For each site, the sum over its `size` partners, or the largest value."""

    name = "across"

    def reads(self, of_args: int) -> int:
        return of_args & ~BY_PARTNER | BY_SITE

    def tangent(self, x: Scalar, result: Scalar, dx: Scalar) -> Scalar:
        if not self.is_max:
            return self(dx)
        summed = Across(self.size)
        is_peak = apply("if_positive", result - x, 0, 1)
        return summed(apply("if_positive", is_peak, dx, 0)) / summed(is_peak)


def at_peak(size: int, rank: Scalar, value: Scalar) -> Scalar:
    """The value at the site with the highest rank. That of other sites may be undefined."""
    peak = Peak(size)(rank)
    return Total(size)(apply("if_positive", peak, peak * value, 0))


def gathered(x: Scalar, size: int, places: np.ndarray, label: str = "") -> Scalar:
    """x[places], which is x itself if they name all its sites in their order."""
    if size == 1 or (len(places) == size and (places == np.arange(size)).all()):
        return x
    if (places == places[0]).all():
        places = places[:1]
    return Gather(size=size, places=Table(places), label=label)(x)


def scattered(x: Scalar, places: np.ndarray, sites: int) -> Scalar:
    """For each site, the sum of the entries of x that name it as their place."""
    if sites == 1:
        return Total(len(places))(x)
    if len(places) == sites and np.bincount(places).max() == 1:
        return gathered(x, sites, places.argsort())
    return Scatter(size=len(places), places=Table(places), sites=sites)(x)


@dataclass(frozen=True)
class Layout:
    """How many sites each of some numbers has, and so which rows of an array it takes.

    A number beyond the listed ones has one row. So the empty layout is that of plain variables.
    """

    sizes: tuple[int, ...] = ()

    def size(self, j: int) -> int:
        return self.sizes[j] if j < len(self.sizes) else 1

    def rows(self, count: int) -> int:
        """Of the first so many numbers together."""
        return sum(self.sizes[:count]) + max(0, count - len(self.sizes))

    def span(self, j: int) -> slice:
        return slice(self.rows(j), self.rows(j + 1))

    def total(self, j: int, x: Scalar) -> Scalar:
        """The sum of x over the sites of number j."""
        return Total(self.size(j))(x) if self.sizes else x


PLAIN = Layout()
