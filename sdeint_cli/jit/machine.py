"""What the engine needs from a back end: lane-wise values, variables and control flow.

Control flow is written with `for`. The tracer passes through a body once and records it; the
NumPy back end really repeats or skips it. So a value that changes in a body, or outlives it,
must be kept in a cell.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, Protocol

from sdeint_cli.algebra.numbers import Number, Scalar

# Per lane: real, bits (64-bit integers) and mask. Shared by all lanes: index, flag and pointer.
Kind = Literal["real", "bits", "mask", "index", "flag", "pointer"]


def _lanewise(op: str, reflected: bool = False) -> Callable[["Value", Scalar], "Value"]:
    def method(self: "Value", other: Scalar) -> "Value":
        return self.machine.operate(op, *((other, self) if reflected else (self, other)))

    return method


class Value(Number):
    """One value of a back end. `product` holds the factors that a later sum may fuse."""

    __slots__ = ("data", "kind", "machine", "product")
    rank = 1

    def __init__(self, machine: "Machine", kind: Kind, data: Any) -> None:
        self.machine = machine
        self.kind = kind
        self.data = data
        self.product: tuple[Value, Value] | None = None

    def operate(self, op: str, *args: Scalar) -> "Value":
        return self.machine.operate(op, *args)

    __lt__, __gt__ = _lanewise("lt"), _lanewise("lt", reflected=True)
    __le__, __ge__ = _lanewise("le"), _lanewise("le", reflected=True)
    __and__ = _lanewise("and")
    __or__ = _lanewise("or")
    __xor__ = _lanewise("xor")
    __lshift__, __rlshift__ = _lanewise("shl"), _lanewise("shl", reflected=True)
    __rshift__ = _lanewise("shr")
    equals = _lanewise("eq")

    def __invert__(self) -> "Value":
        return self.machine.operate("xor", self, True)

    def __bool__(self) -> bool:
        raise TypeError("a lane-wise value has no truth value; use select or Machine.when")

    def rounded(self) -> "Value":
        """The same value, but never fused into a sum."""
        return Value(self.machine, self.kind, self.data)


class Cell(Protocol):
    """A variable that keeps its value from one pass through a body to the next."""

    def get(self) -> Value: ...

    def set(self, value: Scalar) -> None: ...


class Buffer(Protocol):
    """Values under an index that need not be known until the code runs."""

    def __getitem__(self, index: Scalar) -> Value: ...

    def __setitem__(self, index: Scalar, value: Scalar) -> None: ...


class Machine(Protocol):
    def operate(self, op: str, *args: Scalar) -> Value: ...

    def constant(self, x: Scalar, kind: Kind = "real") -> Value: ...

    def cell(self, value: Value) -> Cell: ...

    def buffer(self, length: int, kind: Kind = "real") -> Buffer: ...

    def range(self, start: Scalar, stop: Scalar, step: Scalar = 1) -> Iterator[Value]: ...

    def while_(self, condition: Callable[[], Value]) -> Iterator[None]:
        """Repeat the body while the condition holds in any lane."""

    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        """Run the body if the condition holds in any lane. `rare` code is kept out of the way."""


def select(condition: Value, a: Scalar, b: Scalar) -> Scalar:
    top = max((condition, a, b), key=lambda x: getattr(x, "rank", 0))
    return top.operate("select", condition, a, b)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    return select(a < b, a, b)


def maximum(a: Scalar, b: Scalar) -> Scalar:
    return select(a > b, a, b)


def is_finite(x: Value) -> Value:
    return abs(x) < float("inf")
