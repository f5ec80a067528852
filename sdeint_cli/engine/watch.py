"""Sums and maxima that a kernel takes while it steps, so that no state need be stored.

Path i adds to slot i mod 16, in the order of i, so the bits do not depend on the CPU's vectors.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import Vector, apply
from sdeint_cli.engine.evaluator import StateReader
from sdeint_cli.jit.compiler import aligned, rows
from sdeint_cli.jit.machine import Value, maximum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem

SLOTS = 16


class Readings(NamedTuple):
    """For some steps. A value's deviation d is its distance from that of the first path."""

    places: np.ndarray  # (steps,): in `origins` and `sums`, or −1
    times: np.ndarray  # (steps, 2)
    bins: np.ndarray  # (steps,): in `maxima`
    origins: np.ndarray  # (places, observables)
    sums: np.ndarray  # (places, observables, Σ d and Σ d², SLOTS)
    maxima: np.ndarray  # (bins, changes, SLOTS): of |change|, as bits; NaN has the largest
    ranks: np.ndarray  # (paths,): 1, 2, ..., and 0 in the padding
    farthest: np.ndarray  # (observables, paths): the largest |d|

    def of_paths(self, paths: slice) -> "Readings":
        return self._replace(ranks=self.ranks[paths], farthest=self.farthest[:, paths])


class Watch:
    def __init__(
        self, problem: Problem, observables: Sequence[Formula], changes: Sequence[Formula]
    ) -> None:
        self._shape = len(observables), len(changes)
        self._values = StateReader(problem, observables, False)
        self._changes = StateReader(problem, changes, False, problem.per_path)
        none = np.zeros(0, dtype=int)
        self._idle = self.readings(none, np.zeros((0, 2)), none, 0, 0)

    def readings(
        self, places: np.ndarray, times: np.ndarray, bins: np.ndarray, size: int, paths: int
    ) -> Readings:
        """Empty ones, with `size` bins."""
        (observables, changes), count = self._shape, int((places >= 0).sum())
        farthest, ranks = rows(observables, paths), rows(paths).view(np.int64)
        sums, maxima = aligned(count, observables, 2, SLOTS), aligned(size, changes, SLOTS)
        for array in (farthest, ranks, sums, maxima):
            array[:] = 0
        ranks[:paths] = np.arange(1, paths + 1)
        origins, maxima = np.zeros((count, observables)), maxima.view(np.int64)
        return Readings(places, times, bins, origins, sums, maxima, ranks, farthest)

    def arguments(self, readings: Readings | None) -> dict:
        tables = {"values_table": self._values.table, "changes_table": self._changes.table}
        return (readings or self._idle)._asdict() | tables

    @contextmanager
    def tracing(
        self, tracer: Tracer, i: Value, start: Array, given: dict[str, Array]
    ) -> Iterator[Callable[[Value, Vector], None]]:
        """What the vector of paths from i on is to call with each step's number and state."""
        is_on, slot = given["places"].shape[0] > 0, i & (SLOTS - 1)
        farthest = [tracer.cell(tracer.constant(0)) for _ in range(self._shape[0])]

        def see(n: Value, y: Vector) -> None:
            for _ in tracer.when(is_on):
                row = given["maxima"].part(given["bins"].shared(n)).lanes(slot)
                changes = self._changes.values(
                    tracer, given["changes_table"], lambda _, j: y[j], start=start.lanes(i)
                )
                for j, x in enumerate(changes):
                    bits, most = apply("as_bits", abs(tracer.constant(x))), row[j]
                    row[j] = select(bits > most, bits, most)
                for _ in tracer.when((place := given["places"].shared(n)) >= 0):
                    add(n, y, given["origins"].part(place), given["sums"].part(place).lanes(slot))

        def add(n: Value, y: Vector, origins: Array, sums: Array) -> None:
            table, times, ranks = given["values_table"], given["times"], given["ranks"]
            found = self._values.values(tracer, table, lambda _, j: y[j], times, n)
            values = [tracer.constant(x).rounded() for x in found]
            for _ in tracer.when(ranks.shared(i).equals(1)):
                for j, x in enumerate(values):
                    origins.put(x, j)
            counted = ranks[i] > 0
            for j, (x, cell) in enumerate(zip(values, farthest, strict=True)):
                d = select(counted, x - origins.shared(j), 0)
                sums[j, 0], sums[j, 1] = sums[j, 0] + d, sums[j, 1] + d * d
                cell.set(maximum(abs(d), cell.get()))

        yield see
        for _ in tracer.when(is_on):
            for j, cell in enumerate(farthest):
                given["farthest"][j, i] = maximum(cell.get(), given["farthest"][j, i])
