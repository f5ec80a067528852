"""The one thing that tracing may leave behind: the formulas whose values a kernel will read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction

from sdeint_cli.algebra.formula import Formula, _node, nodes

_USED: ContextVar[set["Slots"] | None] = ContextVar("used", default=None)


class Slots:
    """Numbers formulas in the order in which tracing meets them. Kernels may share one."""

    def __init__(self) -> None:
        self._numbers: dict[Formula, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def formulas(self) -> list[Formula]:
        return list(self._numbers)

    def number(self, formula: Formula) -> int:
        if (used := _USED.get()) is not None:
            used.add(self)
        return self._numbers.setdefault(formula, len(self._numbers))

    def can_hold(self, formulas: list[Formula]) -> bool:
        """Whether these can have the numbers 0, 1, ... without any other losing its own."""
        return all(a is b for a, b in zip(self._numbers, formulas, strict=False))


@contextmanager
def noting_use() -> Iterator[set[Slots]]:
    """A set that gathers the slots which are asked for a number meanwhile."""
    used: set[Slots] = set()
    token = _USED.set(used)
    try:
        yield used
    finally:
        _USED.reset(token)


def encoded(formulas: list[Formula]) -> dict[str, list]:
    """As plain data. A node names its arguments by their places among the nodes."""
    places = {x: k for k, x in enumerate(nodes(formulas, constants_too=True))}
    rows = []
    for x in places:
        value = x.value.as_integer_ratio() if x.op == "literal" else x.value
        rows.append([x.op, value, [places[arg] for arg in x.args]])
    return {"nodes": rows, "roots": [places[x] for x in formulas]}


def decoded(data: dict[str, list]) -> list[Formula]:
    """The very same formulas, so no node is simplified on the way."""
    found: list[Formula] = []
    for op, value, places in data["nodes"]:
        args = [found[k] for k in places]
        found.append(_node(op, *args, value=Fraction(*value) if op == "literal" else value))
    return [found[k] for k in data["roots"]]
