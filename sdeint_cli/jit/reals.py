"""The numbers that a kernel computes with: doubles or double-doubles, plain or dual."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.numbers import Scalar, Vector, each, is_constant, vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.jit.extended import Extended, leading
from sdeint_cli.jit.machine import Machine, Value, select


def rounded(x: Scalar) -> Scalar:
    """x, kept from being fused into a later sum."""
    if isinstance(x, Dual):
        return Dual(rounded(x.value), rounded(x.tangent))
    return x.rounded() if isinstance(x, Value) else x


@dataclass(frozen=True)
class Reals:
    """One type of number on one machine. It takes such numbers apart and puts them together."""

    machine: Machine
    precision: Precision = Precision.DOUBLE
    dual: bool = False

    @property
    def eps(self) -> float:
        return self.precision.round_off

    @property
    def plain(self) -> "Reals":
        return replace(self, dual=False)

    def parts(self, x: Scalar) -> list[Value]:
        """The doubles that make up x."""
        if self.dual:
            return self.plain.parts(dual.value(x)) + self.plain.parts(dual.tangent(x))
        if isinstance(x, Extended):
            return [x.high, x.low]
        parts = self.precision.split(x) if is_constant(x) else (x, 0)[: self.precision.parts]
        return [self.machine.constant(part) for part in parts]

    def join(self, parts: list[Value]) -> Scalar:
        """The inverse of `parts`."""
        if self.dual:
            half = len(parts) // 2
            return Dual(self.plain.join(parts[:half]), self.plain.join(parts[half:]))
        return Extended(*parts) if self.precision.has_low_part else parts[0]

    def size(self, x: Scalar) -> Scalar:
        """|x| as a double, for decisions; entry by entry for an array."""
        return each(lambda v: abs(self.machine.constant(leading(dual.value(v)))), x)

    def variable(self, value: Scalar) -> "Variable":
        """For a state, or for several along the first axes."""
        return Variable(self, value)

    def by_row(self, values: Sequence[Scalar] | Vector, layout: Layout) -> Iterator[tuple]:
        """Each row that these values take in an array, with its entry."""
        return enumerate(values)

    def from_rows(self, row: Callable[[Scalar], Value], j: int, layout: Layout) -> Scalar:
        """The other way round, for value number j."""
        return row(j)


class Variable:
    """Cells for a number or an array of numbers."""

    def __init__(self, reals: Reals, value: Scalar) -> None:
        self._reals = reals
        self._shape = np.shape(value)
        self._cells = [[reals.machine.cell(p) for p in reals.parts(x)] for x in np.ravel(value)]

    def get(self) -> Scalar:
        entries = vector(self._reals.join([c.get() for c in cells]) for cells in self._cells)
        return entries.reshape(self._shape)[()]

    def set(self, value: Scalar, where: Value | None = None) -> None:
        for cells, x in zip(self._cells, np.ravel(value), strict=True):
            for cell, part in zip(cells, self._reals.parts(x), strict=True):
                cell.set(part if where is None else select(where, part, cell.get()))
