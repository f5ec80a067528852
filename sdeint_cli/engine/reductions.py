"""Sums and maxima of formulas over the paths, for each of many times.

A path counts in its first `rows[path]` states. The results do not depend on the CPU's vectors.
"""

from collections.abc import Sequence

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.engine.evaluator import StateReader
from sdeint_cli.jit.compiler import Kernel, target
from sdeint_cli.jit.extended import Extended, leading
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem

LANES = 8
ORIGIN, UNIT, SUM, SQUARES = range(4)


class Sums:
    """Adds to Σ d and Σ d², where d = (value − origin)·unit and the origin is one path's value."""

    def __init__(self, problem: Problem, formulas: Sequence[Formula], extended: bool) -> None:
        self._reader = StateReader(problem, formulas, extended)
        self._kernel = Kernel(self._body, LANES // target().width)

    def _body(
        self,
        tracer: Tracer,
        *,
        sums: Array,
        counts: Array,
        states: Array,
        kept: Array,
        times: Array,
        rows: Array,
        longest: Value,
        table: Array,
    ) -> None:
        zero = tracer.constant(0)
        for k in tracer.range(0, kept.shape[0]):
            n, so_far, row = kept.shared(k), counts.shared(k), sums.part(k)
            now = states.part(n)
            first = self._reader.values(tracer, table, now.lanes(longest).shared, times, k)
            origins = [
                select(so_far > 0, row.shared(j, ORIGIN), tracer.constant(leading(x))).rounded()
                for j, x in enumerate(first)
            ]
            count, totals = tracer.cell(zero), [[tracer.cell(zero) for _ in "12"] for _ in first]
            for i in tracer.range(0, rows.shape[0], tracer.lanes):
                counted, source = rows[i] > n, now.lanes(i)
                values = self._reader.values(tracer, table, source.at, times, k)
                count.set(count.get() + select(counted, 1, 0))
                for j, (x, (total, squares)) in enumerate(zip(values, totals, strict=True)):
                    d = tracer.constant(leading(x)).rounded() - origins[j]
                    d = d + x.low if isinstance(x, Extended) else d
                    d = select(counted, d * row.shared(j, UNIT), 0)
                    total.set(total.get() + d)
                    squares.set(squares.get() + d * d)
            counts.put(so_far + apply("total", count.get()), k)
            for j, cells in enumerate(totals):
                row.put(origins[j], j, ORIGIN)
                for column, cell in zip((SUM, SQUARES), cells, strict=True):
                    row.put(row.shared(j, column) + apply("total", cell.get()), j, column)

    def add(
        self,
        sums: np.ndarray,
        counts: np.ndarray,
        states: np.ndarray,
        kept: np.ndarray,
        times: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        """To sums (times, formulas, 4) and counts (times,), for the states number `kept`."""
        arrays = {"sums": sums, "counts": counts, "states": states, "kept": kept, "times": times}
        self._kernel(**arrays, rows=rows, longest=int(rows.argmax()), table=self._reader.table)


class Maxima:
    """Raises maxima (bins, formulas, LANES) of |value|, as bits; those of NaN are the largest."""

    def __init__(self, problem: Problem, formulas: Sequence[Formula], extended: bool) -> None:
        self._reader = StateReader(problem, formulas, extended, problem.per_path)
        self._count, self._kernel = len(formulas), Kernel(self._body, LANES // target().width)

    def _body(
        self,
        tracer: Tracer,
        *,
        maxima: Array,
        states: Array,
        bins: Array,
        rows: Array,
        start: Array,
        table: Array,
    ) -> None:
        for n in tracer.range(0, bins.shape[0]):
            row = maxima.part(bins.shared(n)).lanes(0)
            cells = [tracer.cell(row[j]) for j in range(self._count)]
            for i in tracer.range(0, rows.shape[0], tracer.lanes):
                counted, source = rows[i] > n, states.part(n).lanes(i)
                values = self._reader.values(tracer, table, source.at, start=start.lanes(i))
                for x, cell in zip(values, cells, strict=True):
                    bits, most = apply("as_bits", abs(tracer.constant(leading(x)))), cell.get()
                    cell.set(select(counted & (bits > most), bits, most))
            for j, cell in enumerate(cells):
                row[j] = cell.get()

    def add(
        self,
        maxima: np.ndarray,
        states: np.ndarray,
        bins: np.ndarray,
        rows: np.ndarray,
        start: np.ndarray,
    ) -> None:
        table = self._reader.table
        self._kernel(maxima=maxima, states=states, bins=bins, rows=rows, start=start, table=table)
