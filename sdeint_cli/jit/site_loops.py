"""Turns `Sites` into loops, in a kernel that takes one path at a time.

What a path has only once, as a sum or the time, is a value of that kernel's own single lane.
Arrays live in its scratch space, and are forgotten at the end of the branch that made them.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.algebra.sites import Across, Gather, Peak, Scatter, SiteOp, Table, Total
from sdeint_cli.jit.elementary import FUNCTIONS
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.site_pass import LANES, Pass, Reading, Vector, in_order, larger, runs_of
from sdeint_cli.jit.sites import Sites
from sdeint_cli.jit.tracer import Memory, Tracer

_COSTLY = FUNCTIONS.keys() - {"if_positive"}


def whole_vectors(size: int) -> int:
    return -(-size // LANES) * LANES


class SiteLoops:
    """`pointer_to` gives the place of a table, beyond whose end a whole vector may be read."""

    def __init__(self, tracer: Tracer, pointer_to: Callable[[Table], Value]) -> None:
        self.tracer = tracer
        self._wide = tracer.widened(LANES)
        self._pointer_to = pointer_to
        self._nodes: dict[tuple, Sites] = {}

    # Arrays

    def node(self, op: str | SiteOp, *args: Scalar) -> Sites:
        key = op, *(x.data if isinstance(x, Value) else x for x in args)
        if key not in self._nodes:
            by_partner = any(x.by_partner for x in args if isinstance(x, Sites))
            if isinstance(op, Gather | Across):
                by_partner = isinstance(op, Gather) and op.shifts is not None
            self._nodes[key] = Sites(
                loops=self,
                op=op,
                args=args,
                number=len(self._nodes),
                by_partner=by_partner,
                is_worth_keeping=isinstance(op, Across) or (op in _COSTLY and not by_partner),
            )
        return self._nodes[key]

    def stored_at(self, pointer: Value) -> Sites:
        """What is there now. It must stay there for as long as the result is used."""
        return self.node("stored", pointer, len(self._nodes))

    def table(self, values: Table) -> Sites:
        return self.node("stored", self._pointer_to(values))

    def room(self, size: int) -> Value:
        """A pointer to so many doubles, and to a vector beyond."""
        return self.tracer.scratch(whole_vectors(size) + LANES)

    def in_memory(self, x: Scalar, size: int) -> Value:
        """A pointer to its values."""
        if isinstance(x, Sites) and (pointer := self._pointer_of(x, size)) is not None:
            return pointer
        pointer = self.room(size)
        self.store(size, [(pointer, x)])
        if isinstance(x, Sites):
            self.tracer.remember(f"sites {x.number} {size}", pointer)
        return pointer

    def store(self, size: int, targets: Sequence[tuple[Value, Scalar]]) -> None:
        """In one loop. A value may read its own target, but only at its own site."""
        for first, vector in self._loop(size, [x for _, x in targets]):
            for pointer, x in targets:
                Memory(self._widened(pointer))[first] = vector[x]

    def store_last(
        self, size: int, targets: Sequence[tuple[Value, Scalar]], summed: Scalar
    ) -> Value:
        """As `store`, where no later loop needs its parts. On the way it adds up one more value."""
        total = self._wide.cell(self._wide.constant(0))
        whole = self._prepared(size, [summed, *(x for _, x in targets)])
        for first, vector in whole.vectors(size):
            for pointer, x in targets:
                Memory(self._widened(pointer))[first] = vector[x]
            total.set(total.get() + self._within(first, size, vector[summed], otherwise=0))
        return self.tracer.from_lane(apply("total", total.get()), 0)

    def read(self, size: int, entry: Callable[[Value], Value]) -> Sites:
        """From a function of the site's number."""
        pointer = self.room(size)
        for site in self.tracer.range(0, size):
            Memory(pointer)[site] = entry(site)
        return self.stored_at(pointer)

    def each_site(self, x: Scalar, size: int) -> Iterator[tuple[Value, Value]]:
        """A loop over the numbers of the sites, with the value at each."""
        memory = Memory(self.in_memory(x, size))
        for site in self.tracer.range(0, size):
            yield site, memory[site]

    # Operations that join sites

    def over_sites(self, op: SiteOp, x: Sites) -> Scalar:
        match op:
            case Gather(shifts=None) if len(op.places) == 1:
                return Memory(self.in_memory(x, op.size))[int(op.places.array[0])]
            case Gather():
                return self.node(op, x)
            case Across():
                return self.node(op, x) if x.by_partner else op.of_uniform(x)
        key = f"{op!r} of {x.number}"
        found = self.tracer.recall(key)
        if found is None:
            found = self._joined(op, x)
            self.tracer.remember(key, found)
        return self.node("stored", found) if found.kind == "pointer" else found

    def _joined(self, op: SiteOp, x: Sites) -> Value:
        """A number, or a pointer to an array."""
        if isinstance(op, Scatter):
            return self._scattered(op, x)
        if isinstance(op, Peak):
            return self._peak(x, op.size)
        assert isinstance(op, Total)
        return self._sum(x, op.size) if op.is_linear else self._largest(x, op.size)

    def _sum(self, x: Sites, size: int) -> Value:
        """With the rounding errors added up beside it, so that they do not grow with the size."""
        wide = self._wide
        total, lost = (wide.cell(wide.constant(0)) for _ in range(2))
        for first, vector in self._loop(size, [x]):
            term = self._within(first, size, vector[x].rounded(), otherwise=0)
            before = total.get()
            total.set(after := before + term)
            lost.set(lost.get() + ((before - after) + term))
        mended = select(abs(total.get()) < math.inf, total.get() + lost.get(), total.get())
        return self.tracer.from_lane(apply("total", mended), 0)

    def _largest(self, x: Sites, size: int) -> Value:
        wide = self._wide
        largest = wide.cell(wide.constant(-math.inf))
        for first, vector in self._loop(size, [x]):
            term = self._within(first, size, vector[x], otherwise=-math.inf)
            largest.set(larger(term, largest.get()))
        found = self.tracer.constant(-math.inf)
        for lane in range(LANES):
            found = larger(self.tracer.from_lane(largest.get(), lane), found)
        return found

    def _peak(self, x: Sites, size: int) -> Value:
        wide = self._wide
        values = self.stored_at(self.in_memory(x, size))
        largest = wide.from_lane(self._largest(values, size), 0)
        place = wide.cell(wide.constant(size, "bits"))
        for first, vector in self._loop(size, [values]):
            own = select(vector[values].equals(largest), self._numbers(first), size)
            place.set(minimum(own, place.get()))
        pointer = self.room(size + 1)
        self.store(size, [(pointer, 0)])
        Memory(pointer)[apply("least", place.get())] = 1
        return pointer

    def _scattered(self, op: Scatter, x: Sites) -> Value:
        places = Memory(self._pointer_to(op.places), "index")
        pointer = self.room(op.sites)
        self.store(op.sites, [(pointer, 0)])
        sums = Memory(pointer)
        for link, term in self.each_site(x, op.size):
            place = places[link]
            sums[place] = sums[place] + term
        return pointer

    def _numbers(self, first: Value) -> Value:
        return self._wide.constant(first, "bits") + self._wide.lane_numbers()

    def _within(self, first: Value, size: int, x: Value, otherwise: float) -> Value:
        """The last vector may reach beyond the last site."""
        return select(self._numbers(first) < size, x, otherwise) if size % LANES else x

    # Loops

    def _pointer_of(self, x: Sites, size: int) -> Value | None:
        return x.args[0] if x.op == "stored" else self.tracer.recall(f"sites {x.number} {size}")

    def _widened(self, pointer: Value) -> Value:
        return Value(self._wide, "pointer", pointer.data)

    def _loop(self, size: int, results: Sequence[Scalar]) -> Iterator[tuple[Value, Vector]]:
        whole = self._prepared(size, results)
        computed = (x for x in whole.order if x not in whole.stored)
        kept = {x: self.room(size) for x in computed if x.is_worth_keeping}
        for first, vector in whole.vectors(size):
            for x, pointer in kept.items():
                Memory(self._widened(pointer))[first] = vector[x]
            yield first, vector
        for x, pointer in kept.items():
            self.tracer.remember(f"sites {x.number} {size}", pointer)

    def _prepared(self, size: int, results: Sequence[Scalar]) -> Pass:
        """What is gathered is stored first, and that may store other parts on its way."""
        readings: dict[Sites, Reading] = {}
        while True:
            pointers = {x: self._pointer_of(x, size) for x in in_order(results, known={})}
            stored = {x: self._widened(p) for x, p in pointers.items() if p is not None}
            order = in_order(results, known=stored)
            computed = [x for x in order if x not in stored]
            gathers = [x for x in computed if isinstance(x.op, Gather) and x not in readings]
            if not gathers:
                break
            readings |= {x: self._reading(x) for x in gathers}
        operands = [*results, *(arg for x in computed for arg in x.args)]
        shared = {x.data: x for x in operands if isinstance(x, Value)}
        spread = {name: self._wide.from_lane(x, 0) for name, x in shared.items()}
        return Pass(self._wide, order=order, stored=stored, readings=readings, spread=spread)

    def _reading(self, x: Sites) -> Reading:
        op = x.op
        assert isinstance(op, Gather)
        places = op.places.array
        source = self._widened(self.in_memory(x.args[0], op.size))
        shifts = None if op.shifts is None else self._widened(self._pointer_to(op.shifts))
        if (np.diff(places) == 1).all():
            start = self._wide.offset(source, int(places[0]))
            return Reading(start, None, None, shifts, is_uniform=len(places) == 1)
        filled = np.resize(places, whole_vectors(len(places)))
        runs = runs_of(filled)
        return Reading(
            source=source,
            places=self._widened(self._pointer_to(Table(filled))),
            runs=self._widened(self._pointer_to(Table(runs))) if (runs >= 0).mean() > 0.3 else None,
            shifts=shifts,
        )
