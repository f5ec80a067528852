"""A formula whose indices are still symbols, as it was typed: x[i + 1] and sum(j, ...)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from sdeint_cli.algebra.formula import Formula, lift, marked
from sdeint_cli.algebra.sites import OPEN, Marked


class _Open(Marked):
    def reads(self, of_args: int) -> int:
        return of_args | OPEN


@dataclass(frozen=True)
class Index(_Open):
    name: str
    values: range

    @property
    def formula(self) -> Formula:
        return marked("index", self)


@dataclass(frozen=True)
class Member(_Open):
    """The arguments of its node are what the family holds, and then a formula for each axis."""

    name: str

    def at(self, content: Formula, site: Sequence[Formula | int]) -> Formula:
        return marked("member", self, content, *map(lift, site))


@dataclass(frozen=True)
class Over(_Open):
    """The arguments of its node are the term, and perhaps the value that the index leaves out."""

    kind: str  # sum, max or min
    index: Index

    def of(self, term: Formula, left_out: Formula | int | None = None) -> Formula:
        return marked("over", self, term, *([] if left_out is None else [lift(left_out)]))


def is_open(x: Formula | int) -> bool:
    return isinstance(x, Formula) and bool(x.reads & OPEN)


@lru_cache(maxsize=1 << 14)
def free_indices(x: Formula) -> frozenset[Index]:
    """Those that no sum binds."""
    found: set[Index] = set()
    seen: set[Formula] = set()
    waiting = [x]
    while waiting:
        y = waiting.pop()
        if y in seen or not is_open(y):
            continue
        seen.add(y)
        if y.op == "index":
            found.add(y.value)
        elif y.op == "over":
            found |= free_indices(y.args[0]) - {y.value.index}
            waiting += y.args[1:]
        else:
            waiting += y.args
    return frozenset(found)
