"""What a path remembers of its past, for observables such as integral(x) or x(0.5).

Each memory is one more variable of the observables. They come after the state and the time, and a
memory's own formula may use those before it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, nodes, variable


@dataclass(frozen=True)
class Memory:
    f: Formula = ZERO
    mark: Fraction | None = None  # the time at which it is taken, or from which it counts


class Integral(Memory):
    """∫ f dt from the mark on, and up to a stop."""


class Maximum(Memory):
    """The largest f from the mark on, and up to a stop. Until the mark, it is f itself."""


class ValueAt(Memory):
    """f at the mark. Until then, it is f itself."""


class StopTime(Memory):
    """The time of the stop, or t while the path runs."""


@dataclass(frozen=True, kw_only=True)
class Stopped(Memory):
    """1 once this event has stopped the path, or any event if there is none."""

    event: int | None


@dataclass(frozen=True, kw_only=True)
class Wiener(Memory):
    """W_j(t) − W_j(t0). Like the time, it runs on after a stop."""

    noise: int


class Memories:
    """Those of all observables of an equation with d variables."""

    def __init__(self, d: int) -> None:
        self.time = d
        self.numbers: dict[Memory, int] = {}  # of their variables, in rising order
        self._by_number: dict[int, Memory] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def variable(self, memory: Memory) -> Formula:
        """It is added if it is new."""
        number = self.numbers.setdefault(memory, self.time + 1 + len(self))
        self._by_number[number] = memory
        return variable(number)

    def named_in(self, formulas: Iterable[Formula]) -> list[Memory]:
        return [self._by_number[j] for j in sorted(variables_in(formulas)) if j > self.time]

    def behind(self, formula: Formula) -> set[Memory]:
        """Those that it names, and those that they need."""
        named = self.named_in([formula])
        return set(named).union(*(self.behind(memory.f) for memory in named))

    def latest_mark(self, formula: Formula) -> Fraction | None:
        """Before this time the formula has no meaning. An integral is simply 0 before its own."""
        waiting = (x for x in self.behind(formula) if not isinstance(x, Integral))
        return max((x.mark for x in waiting if x.mark is not None), default=None)

    def runs_on(self, formula: Formula) -> bool:
        """Whether it may change after a stop, because t and W do."""
        return self.time in variables_in([formula]) or any(
            isinstance(x, Wiener) or (isinstance(x, ValueAt) and self.runs_on(x.f))
            for x in self.named_in([formula])
        )

    def of_noise(self, formula: Formula) -> list[Memory]:
        return [x for x in self.behind(formula) if isinstance(x, Wiener)]

    def is_condition(self, formula: Formula) -> bool:
        """Whether it is always 0 or 1."""
        if formula.op == "if_positive":
            return all(map(self.is_condition, formula.args[1:]))
        memory = self._by_number.get(formula.value) if formula.op == "variable" else None
        if isinstance(memory, ValueAt):
            return self.is_condition(memory.f)
        return isinstance(memory, Stopped) or formula in (ZERO, ONE)

    def between_steps(self, formula: Formula, t0: Fraction, h: Fraction) -> set[object]:
        """What it needs of the bridges within the steps: maxima, and marks off the grid."""
        behind = self.behind(formula)
        marks = {x.mark for x in behind if x.mark is not None and (x.mark - t0) % h}
        return {*marks, *(x for x in behind if isinstance(x, Maximum))}

    def order(self, formula: Formula, t0: Fraction, h: Fraction, is_noisy: bool) -> float:
        """The weak order that its memories allow, whatever the method."""
        orders = [math.inf]
        for memory in self.behind(formula):
            if isinstance(memory, Maximum):
                orders.append(1 if is_noisy else 2)
            if isinstance(memory, Integral):
                orders.append(1 if has_steps([memory.f]) else 2 if is_noisy else 4)
            if memory.mark is not None and (memory.mark - t0) % h:
                orders.append(2)
        return min(orders)


def has_steps(formulas: Iterable[Formula]) -> bool:
    """Whether they may jump, as a comparison does. The kinks of max and min do not count."""
    switches = (x.args for x in nodes(formulas) if x.op == "if_positive")
    return any(condition not in (a - b, b - a) for condition, a, b in switches)
