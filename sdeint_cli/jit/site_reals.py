"""The numbers of a kernel for a looped lattice, in which a variable is an array."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector, vector
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals, Variable
from sdeint_cli.jit.site_loops import SiteLoops
from sdeint_cli.jit.tracer import Memory


@dataclass(frozen=True, kw_only=True)
class SiteReals(Reals):
    loops: SiteLoops
    layout: Layout  # of a state

    def variable(self, value: Scalar) -> "SiteVariable":
        return SiteVariable(self.loops, self.layout, value)

    def by_row(self, values: Sequence[Scalar] | Vector, layout: Layout) -> Iterator[tuple]:
        for j, x in enumerate(values):
            if layout.size(j) == 1:
                yield layout.rows(j), x
            else:
                for site, value in self.loops.each_site(x, layout.size(j)):
                    yield site + layout.rows(j), value

    def from_rows(self, row: Callable[[Scalar], Value], j: int, layout: Layout) -> Scalar:
        if layout.size(j) == 1:
            return row(layout.rows(j))
        return self.loops.read(layout.size(j), lambda site: row(site + layout.rows(j)))


class SiteVariable(Variable):
    """Memory for a state, or for several: the last axis is that of the layout.

    What `get` gives is read from that memory when it is used, and so must be used before a `set`.
    """

    def __init__(self, loops: SiteLoops, layout: Layout, value: Scalar) -> None:
        self._loops = loops
        self._shape = np.shape(value)
        self.sizes = [layout.size(index[-1]) for index in np.ndindex(self._shape)]
        self._pointers = [loops.room(size) for size in self.sizes]
        self.update(value)

    def get(self) -> Scalar:
        entries = map(self._entry, self._pointers, self.sizes)
        return vector(entries).reshape(self._shape)

    def _entry(self, pointer: Value, size: int) -> Scalar:
        return Memory(pointer)[0] if size == 1 else self._loops.stored_at(pointer)

    def set(self, value: Scalar, where: Value | None = None) -> None:
        loops = self._loops
        for _ in [None] if where is None else loops.tracer.when(where):
            pairs = zip(np.ravel(value), self.sizes, strict=True)
            copies = [x if n == 1 else loops.stored_at(loops.in_memory(x, n)) for x, n in pairs]
            self.update(vector(copies))

    def update(self, value: Scalar) -> None:
        """A quicker `set`, for entries that each read this variable only in their own place."""
        for pointer, x, size in zip(self._pointers, np.ravel(value), self.sizes, strict=True):
            if size == 1:
                Memory(pointer)[0] = x
            else:
                self._loops.store(size, [(pointer, x)])
