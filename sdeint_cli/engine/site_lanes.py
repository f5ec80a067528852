"""One path of a looped lattice inside a kernel."""

import itertools
from functools import partial

from sdeint_cli.algebra.numbers import Scalar, Vector, vector
from sdeint_cli.engine.batch import Tallies
from sdeint_cli.engine.lanes import Lanes, Proposal
from sdeint_cli.jit.machine import Cell, Value, is_finite, select
from sdeint_cli.jit.site_loops import whole_vectors
from sdeint_cli.jit.site_reals import SiteReals
from sdeint_cli.jit.tracer import Memory

_COPIES = 3
_SMALL = 2.0**-40  # so that the sum of finite sizes is finite


class _Part:
    """The state's values, or their compensations, in the copy that is the current one."""

    def __init__(self, lanes: "SiteLanes", part: int) -> None:
        self._lanes = lanes
        self._part = part

    def get(self) -> Vector:
        return self._lanes.read(self._part)


class SiteLanes(Lanes):
    """It keeps three copies of the state: the current one, that from which the step set out, and
    one into which the next is written. So nothing is overwritten while it may still be read.
    """

    reals: SiteReals

    def __init__(
        self, reals: SiteReals, y: Vector, compensation: Vector, tallies: Tallies[Cell]
    ) -> None:
        tracer = reals.loops.tracer
        self.reals = reals
        self.tallies = tallies
        self.y = _Part(self, 0)  # type: ignore[assignment]
        self.compensation = _Part(self, 1)  # type: ignore[assignment]
        self._sizes = [reals.layout.size(j) for j in range(len(y))]
        self._offsets = [0, *itertools.accumulate(map(whole_vectors, self._sizes))]
        self._memory = reals.loops.room(_COPIES * 2 * self._offsets[-1])
        self._current, self._set_out, self._free = (
            tracer.cell(tracer.constant(copy, "index")) for copy in (0, 0, 1)
        )
        self.move_to(y, compensation)

    def _pointer(self, copy: Value, part: int, j: int) -> Value:
        words = (2 * copy + part) * self._offsets[-1] + self._offsets[j]
        return self.reals.loops.tracer.offset(self._memory, words)

    def read(self, part: int) -> Vector:
        copy = self._current.get()

        def entry(j: int, size: int) -> Scalar:
            pointer = self._pointer(copy, part, j)
            return Memory(pointer)[0] if size == 1 else self.reals.loops.stored_at(pointer)

        return vector(itertools.starmap(entry, enumerate(self._sizes)))

    def set_out(self) -> Vector:
        """The next state goes where the last step set out from, as that is still in the cache."""
        last, current = self._set_out.get(), self._current.get()
        self._free.set(select(last.equals(current), self._free.get(), last))
        self._set_out.set(current)
        return self.read(0)

    def is_finite(self, y: Vector) -> Value:
        totals = map(self.reals.layout.total, itertools.count(), self.reals.size(y) * _SMALL)
        return is_finite(self.reals.machine.constant(sum(totals)))

    def propose(self, y: Vector, compensation: Vector) -> Proposal:
        """It is written into the free copy at once, and looked at on the way."""
        new = self._free.get()
        sizes = self.reals.machine.constant(0)
        for j, size in enumerate(self._sizes):
            targets = [
                (self._pointer(new, 0, j), y[j]),
                (self._pointer(new, 1, j), compensation[j]),
            ]
            own = abs(y[j]) * _SMALL
            if size > 1:
                sizes += self.reals.loops.store_last(size, targets, summed=own)
                continue
            sizes += own
            for pointer, x in targets:
                Memory(pointer)[0] = x
        return Proposal(is_finite=is_finite(sizes), accept=partial(self._turn_to, new))

    def move_to(self, y: Vector, compensation: Vector, where: Value | None = None) -> None:
        self.propose(y, compensation).accept(where)

    def _turn_to(self, new: Value, where: Value | None) -> None:
        for _ in [None] if where is None else self.reals.machine.when(where):
            old = self._current.get()
            third = sum(range(_COPIES)) - old - new
            self._free.set(select(old.equals(self._set_out.get()), third, old))
            self._current.set(new)
