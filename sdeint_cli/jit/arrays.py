"""The back end that runs at once on NumPy arrays, for functions that cannot be traced."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sdeint_cli.algebra import floats
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.jit.machine import Kind, Value

_COMPARISONS = {"lt": np.less, "le": np.less_equal, "eq": np.equal}
_BITS = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "shr": np.right_shift}
_TYPES: dict[Kind, Any] = {"real": np.float64, "mask": np.bool_, "flag": np.bool_}


class _Cell:
    def __init__(self, value: Value) -> None:
        self._value = value

    def get(self) -> Value:
        return self._value

    def set(self, value: Scalar) -> None:
        self._value = self._value.machine.constant(value, self._value.kind)


class _Buffer:
    def __init__(self) -> None:
        self._values: dict[int, Value] = {}

    def __getitem__(self, index: Scalar) -> Value:
        return self._values[int(index.data if isinstance(index, Value) else index)]

    def __setitem__(self, index: Scalar, value: Scalar) -> None:
        self._values[int(index.data if isinstance(index, Value) else index)] = value


class ArrayMachine:
    """A `Machine` whose lanes are the entries of an array."""

    def constant(self, x: Scalar, kind: Kind = "real") -> Value:
        return x if isinstance(x, Value) else Value(self, kind, _TYPES.get(kind, np.int64)(x))

    def operate(self, op: str, *operands: Scalar) -> Value:
        typed = operands[1:] if op == "select" else operands
        kind: Kind = next((x.kind for x in typed if isinstance(x, Value)), "real")
        args = [self.constant(x, kind).data for x in operands]
        if op in _COMPARISONS:
            return Value(self, "mask", _COMPARISONS[op](*args))
        if op == "to_real":
            return Value(self, "real", args[0] * 1.0)
        if op == "select":
            return Value(self, kind, np.where(*args))
        return Value(self, kind, _BITS[op](*args) if op in _BITS else floats.operate(op, *args))

    def cell(self, value: Value) -> _Cell:
        return _Cell(value)

    def buffer(self, length: int, kind: Kind = "real") -> _Buffer:
        return _Buffer()

    def range(self, start: Scalar, stop: Scalar, step: Scalar = 1) -> Iterator[Value]:
        bounds = (int(self.constant(x, "index").data) for x in (start, stop, step))
        return (self.constant(i, "index") for i in range(*bounds))

    def while_(self, condition: Callable[[], Value]) -> Iterator[None]:
        while np.any(condition().data):
            yield

    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        if np.any(condition.data):
            yield
