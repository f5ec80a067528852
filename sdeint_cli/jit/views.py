"""A NumPy array as a kernel sees it. An entry is a vector of neighbours along the last axis."""

from collections.abc import Sequence
from typing import Any

from sdeint_cli.algebra.numbers import Scalar, dot
from sdeint_cli.jit.machine import Kind, Value
from sdeint_cli.jit.tracer import Memory


class Array:
    def __init__(
        self, pointer: Value, kind: Kind, shape: Sequence[Value], strides: Sequence[Scalar]
    ) -> None:
        self.shape = shape
        self.pointer = pointer
        self._kind = kind
        self._strides = strides  # in words

    def _at(self, index: Any, kind: Kind) -> tuple[Memory, Scalar]:
        index = index if isinstance(index, tuple) else (index,)
        assert len(index) == len(self.shape)
        return Memory(self.pointer, kind), dot(index, self._strides)

    def __getitem__(self, index: Any) -> Value:
        memory, offset = self._at(index, self._kind)
        return memory[offset]

    def __setitem__(self, index: Any, value: Scalar) -> None:
        memory, offset = self._at(index, self._kind)
        memory[offset] = value

    def shared(self, *index: Scalar) -> Value:
        """One entry for all lanes: a double, or an integer that may serve as an index."""
        if self._kind == "real":
            memory, offset = self._at(index, "real")
            return memory.shared(offset)
        memory, offset = self._at(index, "index")
        return memory[offset]

    def at(self, *index: Scalar) -> Value:
        return self[index]

    def held_pointer(self) -> Value:
        """The one whose bits the first entry holds."""
        tracer: Any = self.pointer.machine
        template = "load ptr, ptr {}"
        name = tracer.builder.compute("ptr", template, (self.pointer.data,), touches_memory=True)
        return Value(tracer, "pointer", name)

    def put(self, value: Scalar, *index: Scalar) -> None:
        """Set one entry, from a value that is the same in all lanes."""
        if self._kind == "real":
            memory, offset = self._at(index, "real")
            memory.put(offset, value)
        else:
            memory, offset = self._at(index, "index")
            memory[offset] = value

    def part(self, first: Scalar, axis: int = 0) -> "Array":
        """The array without this axis. Along the last one, its entries are lanes from `first`."""
        tracer: Any = self.pointer.machine
        others = [k for k in range(len(self.shape)) if k != axis % len(self.shape)]
        pointer = tracer.offset(self.pointer, first * self._strides[axis])
        shape = [self.shape[k] for k in others]
        strides = [self._strides[k] for k in others]
        return Array(pointer, self._kind, shape, strides)

    def lanes(self, first: Scalar) -> "Array":
        return self.part(first, -1)
