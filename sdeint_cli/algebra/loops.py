"""A lattice whose formulas are read once, with their indices as symbols."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from sdeint_cli.algebra.boxes import Box, Frame
from sdeint_cli.algebra.formula import Formula, constant_value, lift, table
from sdeint_cli.algebra.lattice import Indices, Lattice, OpenSite, Unbound
from sdeint_cli.algebra.lowering import Lowering
from sdeint_cli.algebra.templates import Index, Member, Over

T = TypeVar("T")

_BY_SITE = table(np.arange(2))  # stands for any table, and is cheap to compare


class Binding(dict[str, Formula]):
    """The symbol of each index that is free in a text, and the sites at which that is taken."""

    def __init__(self, indices: Sequence[Index], frame: Frame) -> None:
        super().__init__({index.name: index.formula for index in indices})
        self.indices = list(indices)
        self.frame = frame


@dataclass
class LoopedLattice(Lattice):
    is_looped = True

    families: dict[str, Box] = field(default_factory=dict)  # type: ignore[assignment]
    values: Mapping[str, Fraction] = field(default_factory=dict)  # of the plain parameters

    @cached_property
    def lowering(self) -> Lowering:
        return Lowering(self, self.families, partial(constant_value, parameters=self.values))

    def instances(self, read: Callable[[Indices], T]) -> Iterator[tuple[Indices, T]]:
        """A single one, which stands for all sites."""
        indices: list[Index] = []
        while True:
            ordered = self.lowering.in_order(indices)
            at = Binding(ordered, Frame.of(ordered))
            try:
                return iter([(at, read(at))])
            except Unbound as error:
                indices.append(Index(error.index, self.ranges[error.index]))

    def member(self, name: str, site: OpenSite) -> Formula:
        box = self.families[name]
        return Member(name).at(box.content if box.is_state else _BY_SITE, site)

    def over(
        self, kind: str, index: Index, term: Formula, left_out: Formula | int | None
    ) -> Formula:
        x = self.reduced[kind, (index, term, left_out)] = Over(kind, index).of(term, left_out)
        return x

    def closed(self, x: Formula, at: Indices) -> Formula:
        return lift(self.lowering.lowered(x, frame_of(at)))


def frame_of(at: Indices) -> Frame:
    return at.frame if isinstance(at, Binding) else Frame()
