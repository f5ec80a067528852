"""The values in a scheme: formulas with an index for the component and for up to two noises."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from sdeint_cli.algebra.formula import ZERO, Formula, lift
from sdeint_cli.errors import InputError

COMPONENT, J, K = range(3)
Index = tuple[int, ...]  # (i, j, k), with 0 for an index that the value does not have
_LISTED_AT_ONCE, _MOST_ENTRIES = 20_000, 300_000


@dataclass(frozen=True)
class Tensor:
    """Zeros are not stored, so diagonal noise stays cheap."""

    sizes: Mapping[int, int]  # of the indices that it has
    entries: Mapping[Index, Formula]
    random: frozenset[int] = frozenset()  # the indices that come from dW, H or dZ

    def __getitem__(self, index: Index) -> Formula:
        own = tuple(n if axis in self.sizes else 0 for axis, n in enumerate(index))
        return self.entries.get(own, ZERO)

    def spread(self, sizes: Mapping[int, int]) -> Iterator[Index]:
        """Where it is not zero, once it has these indices too."""
        new = {axis: n for axis, n in sizes.items() if axis not in self.sizes}
        for index in self.entries:
            yield from (tuple(map(max, index, other)) for other in every(new))

    def summed(self, axes: frozenset[int]) -> "Tensor":
        totals: dict[Index, Formula] = {}
        for index, x in sorted(self.entries.items(), key=lambda entry: entry[0]):
            rest = tuple(0 if axis in axes else n for axis, n in enumerate(index))
            totals[rest] = lift(totals.get(rest, ZERO) + x)
        sizes = {axis: n for axis, n in self.sizes.items() if axis not in axes}
        return Tensor(sizes, totals, self.random - axes)

    def for_noise_k(self) -> "Tensor":
        """With the two noises swapped."""
        swap = COMPONENT, K, J
        return Tensor(
            {swap[axis]: n for axis, n in self.sizes.items()},
            {(i, k, j): x for (i, j, k), x in self.entries.items()},
            frozenset(swap[axis] for axis in self.random),
        )


def check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise InputError("it has too many terms for an equation of this size. Use rk4.")


def listed(indices: Iterator[Index]) -> list[Index]:
    check_size(len(found := list(itertools.islice(indices, _MOST_ENTRIES + 1))))
    return found


class _OnDemand(Mapping[Index, Formula]):
    """Many entries, such as those of dW*dW_k, of which a sparse factor may need only a few."""

    def __init__(
        self, sizes: Mapping[int, int], indices: Iterator[Index], entry: Callable[[Index], Formula]
    ) -> None:
        self._length, self._entry = math.prod(sizes.values()), cache(entry)
        self._indices = cache(lambda: dict.fromkeys(listed(indices)))

    def __getitem__(self, index: Index) -> Formula:
        return self._entry(index)

    def __iter__(self) -> Iterator[Index]:
        return iter(self._indices())

    def __len__(self) -> int:
        return self._length


def every(sizes: Mapping[int, int]) -> Iterator[Index]:
    return itertools.product(*(range(sizes.get(axis, 1)) for axis in range(3)))


def scalar(x: Formula) -> Tensor:
    return tabulated({}, every({}), lambda _: x)


def tabulated(
    sizes: Mapping[int, int],
    indices: Iterator[Index],
    entry: Callable[[Index], Formula],
    random: frozenset[int] = frozenset(),
) -> Tensor:
    wanted = list(itertools.islice(indices, _LISTED_AT_ONCE + 1))
    if len(wanted) > _LISTED_AT_ONCE:
        return Tensor(sizes, _OnDemand(sizes, itertools.chain(wanted, indices), entry), random)
    entries = {index: entry(index) for index in dict.fromkeys(wanted)}
    return Tensor(sizes, {index: x for index, x in entries.items() if x is not ZERO}, random)


def combined(op: str, operate: Callable[[list[Formula]], Formula], args: list[Tensor]) -> Tensor:
    """An operation on each entry. An argument without some index is repeated along it."""
    sizes = {axis: n for x in args for axis, n in x.sizes.items()}
    indices: Iterator[Index]
    if op == "add" and not any(isinstance(x.entries, _OnDemand) for x in args):
        indices = itertools.chain(*(x.spread(sizes) for x in args))
    elif op in ("mul", "div"):
        sparsest = min(args if op == "mul" else args[:1], key=_density)
        is_listed = not isinstance(sparsest.entries, _OnDemand)
        indices = sparsest.spread(sizes) if is_listed else every(sizes)
    else:
        indices = every(sizes)
    random = frozenset[int]().union(*(x.random for x in args))
    return tabulated(sizes, indices, lambda index: operate([x[index] for x in args]), random)


def _density(x: Tensor) -> float:
    share = float(len(x.entries))
    for n in x.sizes.values():
        share /= n
    return share
