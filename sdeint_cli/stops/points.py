"""Points (x, t) in memory, one in each lane.

Each operation is a loop over the coordinates, so the same machine code serves every equation.
"""

from collections.abc import Callable

from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.jit.machine import Value, is_finite, maximum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array

Point = Array  # (d + 1,): the state, then the time
MOST_POINTS = 64


class Points:
    """Hands out the room in `memory` (MOST_POINTS, d + 1), a point for each place in the code."""

    def __init__(self, tracer: Tracer, memory: Array) -> None:
        self._tracer = tracer
        self._memory = memory
        self._used = 0
        self.size = memory.shape[1]

    def of(self, coordinate: Callable[[Value], Scalar]) -> Point:
        assert self._used < MOST_POINTS
        point = self._memory.part(self._used)
        self._used += 1
        for j in self._tracer.range(0, self.size):
            point[j] = coordinate(j)
        return point

    def copy(self, point: Point) -> Point:
        return self.of(point.at)

    def between(self, start: Point, end: Point, share: Scalar) -> Point:
        return self.of(lambda j: start[j] + share * (end[j] - start[j]))

    def moved(self, point: Point, direction: Point, length: Value) -> Point:
        return self.of(lambda j: point[j] + length * direction[j])

    def assign(self, target: Point, source: Point, where: Value | None = None) -> None:
        for j in self._tracer.range(0, self.size):
            target[j] = source[j] if where is None else select(where, source[j], target[j])

    def time(self, point: Point) -> Value:
        return point[self.size - 1]

    def is_finite(self, point: Point) -> Value:
        so_far = self._tracer.cell(self._tracer.constant(True, "mask"))
        for j in self._tracer.range(0, self.size):
            so_far.set(so_far.get() & is_finite(point[j]))
        return so_far.get()

    def gap(self, a: Point, b: Point) -> Value:
        """The largest difference of their coordinates."""
        largest = self._tracer.cell(self._tracer.constant(0))
        for j in self._tracer.range(0, self.size):
            largest.set(maximum(abs(a[j] - b[j]), largest.get()))
        return largest.get()
