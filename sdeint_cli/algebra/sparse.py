"""Vectors of formulas that are mostly zero, as the field of one noise in a lattice is."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

from sdeint_cli.algebra.formula import ZERO, Formula, lift, variable
from sdeint_cli.algebra.numbers import Scalar


class Sparse(Sequence[Formula]):
    def __init__(self, length: int, entries: Mapping[int, Scalar]) -> None:
        lifted = ((i, lift(x)) for i, x in entries.items())
        self._length, self.entries = length, {i: x for i, x in lifted if x is not ZERO}

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Formula]:
        return (self.entries.get(i, ZERO) for i in range(self._length))

    def __getitem__(self, i: Any) -> Any:
        return tuple(self)[i] if isinstance(i, slice) else self.entries.get(i, ZERO)

    @cached_property
    def moves(self) -> int:
        """The variables whose entries are not zero, in the form of `Formula.reads`."""
        return reduce(operator.or_, (variable(i).reads for i in self.entries), 0)

    def mapped(self, function: Callable[[Iterable[Formula]], Iterable[Scalar]]) -> "Sparse":
        """By a function of all entries at once, which leaves zeros as they are."""
        values = function(self.entries.values())
        return Sparse(len(self), dict(zip(self.entries, values, strict=True)))


def sparse(field: Sequence[Formula]) -> Sparse:
    return field if isinstance(field, Sparse) else Sparse(len(field), dict(enumerate(field)))


def nonzero(fields: Iterable[Sequence[Formula]]) -> list[Formula]:
    return [x for field in fields for x in sparse(field).entries.values()]


def combination(terms: Iterable[tuple[Scalar, Sequence[Formula]]], d: int) -> tuple[Formula, ...]:
    """Σ weight × field."""
    total = [ZERO] * d
    for weight, field in terms:
        for i, x in sparse(field).entries.items():
            total[i] = lift(total[i] + weight * x)
    return tuple(total)


def movers(fields: Iterable[Sequence[Formula]]) -> dict[int, list[int]]:
    """For each variable that is moved, the numbers of the fields that move it."""
    found: dict[int, list[int]] = {}
    for j, field in enumerate(fields):
        for i in sparse(field).entries:
            found.setdefault(i, []).append(j)
    return found
