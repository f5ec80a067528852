"""The built-in methods by name."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from sdeint_cli import limits
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.methods import (
    averaged,
    derivative,
    energy_preserving,
    explicit,
    flow,
    implicit,
    splitting,
    taylor,
)
from sdeint_cli.methods.base import Method

_STAGES = range(1, limits.COLLOCATION_STAGES + 1)


@dataclass(frozen=True)
class MethodFamily:
    """Methods named by a stem and a number."""

    stem: str
    symbol: str
    numbers: range
    order: str
    stochastic_order: str
    build: Callable[[int], Method]


FAMILIES = [
    MethodFamily("EPs", "s", _STAGES, "2s", "s", energy_preserving.eps),
    MethodFamily("gauss", "s", _STAGES, "2s", "s", implicit.gauss),
    MethodFamily("avf", "s", _STAGES, "2s", "s", averaged.avf),
    MethodFamily("radau_iia", "s", _STAGES, "2s-1", "s-1", implicit.radau_iia),
    MethodFamily("lobatto_iiia", "s", _STAGES[1:], "2s-2", "s-1", implicit.lobatto_iiia),
    MethodFamily("lobatto_iiic", "s", _STAGES[1:], "2s-2", "s-1", implicit.lobatto_iiic),
    MethodFamily(
        "taylor", "p", range(1, limits.TAYLOR_ORDER + 1), "p", "floor(p/2)", taylor.taylor
    ),
    MethodFamily("hermite", "q", _STAGES, "2q", "q", derivative.hermite),
]
SINGLE: list[Method] = [
    *explicit.METHODS,
    implicit.midpoint,
    derivative.tdrk4,
    splitting.verlet,
    splitting.strang,
    flow.flow,
]


def names() -> Iterator[str]:
    yield from (method.name for method in SINGLE)
    yield from (f"{family.stem}{n}" for family in FAMILIES for n in family.numbers)


def find(name: str, others: Iterable[str] = ()) -> Method:
    """The method of this name, in any letter case. `others` are more names to suggest."""
    wanted = name.strip().casefold().replace("-", "_")
    if "," in name:
        raise InputError(f"a list needs brackets. Write {quote(f'[{name}]')}.")
    for method in SINGLE:
        if method.name == wanted:
            return method
    for family in FAMILIES:
        if match := re.fullmatch(f"{family.stem.casefold()}([0-9]{{1,30}})", wanted):
            if int(match[1]) in family.numbers:
                return family.build(int(match[1]))
            first, last = (f"{family.stem}{family.numbers[i]}" for i in (0, -1))
            raise InputError(f"{quote(name)} is past the limit. Choose from {first} to {last}.")
    raise InputError(
        f"unknown method {quote(name)}. {suggest(name, [*names(), *others])} "
        "`sdeint-cli list methods` shows them all."
    )
