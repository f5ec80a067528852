"""How noise lies in memory, so that it fills the lanes of a kernel with many paths or with few.

A *column* is one noise of one path. Fewer columns than a vector may have lanes are *narrow*.
"""

import math

import numpy as np

from sdeint_cli.jit.compiler import PADDING, Kernel, aligned, rows
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array

FOLD = 128  # the steps of one stretch, where narrow columns are folded
_UNROLLED = 8


def is_narrow(columns: int) -> bool:
    return columns < PADDING


class Sheet:
    """Unset `cells` (rows, columns), which become an array of a `Block` when they are `finished`.

    Narrow rows follow each other without a gap. A vector that is stored there runs over into the
    next rows, so a kernel must write them in their order.
    """

    def __init__(self, length: int, shape: tuple[int, ...]) -> None:
        self._shape = shape  # of one row: (noises, paths)
        self._columns = math.prod(shape)
        self._spare_rows = math.ceil(PADDING / max(self._columns, 1))
        allocate = aligned if is_narrow(self._columns) else rows
        self._memory = allocate(length + self._spare_rows, self._columns)
        self.cells = self._memory[:length, : self._columns]

    def finished(self, first: int = 0, stop: int | None = None) -> np.ndarray:
        """These rows as (rows, noises, paths), with finite numbers in the memory beyond each."""
        cells = self.cells[first:stop]
        if cells.size:
            memory = self._memory[first:]
            memory[: len(cells), self._columns :] = cells[:, -1:]
            last_row = memory[len(cells) - 1, :PADDING]
            memory[len(cells) :][: self._spare_rows, :PADDING] = last_row
        return cells.reshape(len(cells), *self._shape)


def laid_out(array: np.ndarray) -> np.ndarray:
    """A copy of (rows, noises, paths) that a `Block` may hold."""
    sheet = Sheet(len(array), array.shape[1:])
    sheet.cells.reshape(array.shape)[:] = array
    return sheet.finished()


def by_column(array: np.ndarray) -> np.ndarray:
    """(rows, noises, paths) as (rows, columns). That of a finished sheet is no copy."""
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _unfold(tracer: Tracer, *, out: Array, folded: Array, stretches: Value) -> None:
    """Number by number: with one path, that is quicker than vectors that overlap."""
    columns = out.shape[1]
    for k in tracer.range(0, stretches):
        for i in tracer.range(0, columns):
            for n in tracer.range(0, FOLD, _UNROLLED):
                for row in (n + ahead for ahead in range(_UNROLLED)):
                    out.put(folded.shared(row, k * columns + i), k * FOLD + row, i)


_UNFOLD = Kernel(_unfold)


class Folding:
    """Cuts narrow columns into stretches of `FOLD` steps, and lays those side by side.

    Then time fills the lanes, and the kernels for many paths serve for a single one as well.
    """

    def __init__(self, steps: range, keys: np.ndarray) -> None:
        self.stretches = range(steps.start // FOLD, -(-steps.stop // FOLD))  # which cover the steps
        self.skipped = steps.start % FOLD  # the steps of the first stretch that are not asked for
        self.keys = np.tile(keys.ravel(), len(self.stretches))
        self.numbers = np.arange(self.stretches.start, self.stretches.stop).repeat(keys.size)
        self._shape = keys.shape

    def unfolded(self, folded: np.ndarray) -> Sheet:
        """The stretches one below the other, and one more row that is left unset."""
        sheet = Sheet(FOLD * len(self.stretches) + 1, self._shape)
        _UNFOLD(out=sheet.cells, folded=folded, stretches=len(self.stretches))
        return sheet
