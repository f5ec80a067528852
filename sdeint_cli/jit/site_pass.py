"""One loop over the sites of a lattice, with a site in each lane."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.algebra.sites import Across, Gather
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.sites import Sites
from sdeint_cli.jit.tracer import Memory, Tracer

LANES = 8  # on every processor, so that a sum has the same bits on all


class Reading(NamedTuple):
    """How a `Gather` finds its values."""

    source: Value  # a pointer, as are the next three
    places: Value | None  # by site; None if they simply follow each other from the source on
    runs: Value | None  # by vector: its first place if the others follow that, else −1
    shifts: Value | None
    is_uniform: bool = False  # all sites read the same place


def runs_of(places: np.ndarray) -> np.ndarray:
    """For places that fill whole vectors."""
    vectors = places.reshape(-1, LANES)
    return np.where((np.diff(vectors) == 1).all(axis=1), vectors[:, 0], -1)


def in_order(results: Iterable[Scalar], known: Mapping[Sites, object]) -> list[Sites]:
    """What a loop must compute for these results, arguments first. A `Gather` reads memory."""
    found: dict[Sites, None] = {}
    waiting = [x for x in results if isinstance(x, Sites)]
    while waiting:
        if (x := waiting.pop()) not in found:
            found[x] = None
            if x not in known and not isinstance(x.op, Gather):
                waiting += [arg for arg in x.args if isinstance(arg, Sites)]
    return sorted(found, key=lambda x: x.number)


class Pass(NamedTuple):
    """All that is made ready before the loop."""

    tracer: Tracer  # with `LANES` lanes
    order: list[Sites]
    stored: Mapping[Sites, Value]  # pointers
    readings: Mapping[Sites, Reading]
    spread: Mapping[str, Value]  # what all sites share, by its name in the kernel

    def vectors(self, size: int) -> Iterator[tuple[Value, "Vector"]]:
        for first in self.tracer.range(0, size, LANES):
            vector = Vector(self, first)
            vector.compute(x for x in self.order if not x.by_partner)
            yield first, vector


class Vector:
    """The values at the sites from `first` on, and perhaps for one partner of each."""

    def __init__(self, whole: Pass, first: Value, partner: Value | None = None) -> None:
        self._pass = whole
        self._tracer = whole.tracer
        self._first = first
        self._partner = partner
        self._values: dict[Sites, Value] = {}

    def __getitem__(self, x: Scalar) -> Scalar:
        if isinstance(x, Value):
            return self._pass.spread[x.data]
        return self._values[x] if isinstance(x, Sites) else x

    def compute(self, order: Iterable[Sites]) -> None:
        for x in order:
            if x in self._pass.stored:
                value = Memory(self._pass.stored[x])[self._first]
            elif isinstance(x.op, Gather):
                value = self._gathered(self._pass.readings[x])
            elif isinstance(x.op, Across):
                value = self._across(x.op, x.args[0])
            else:
                value = self._operated(str(x.op), [self[arg] for arg in x.args])
            self._values[x] = value.rounded() if x.is_worth_keeping else value

    def _operated(self, op: str, args: list[Scalar]) -> Value:
        return select(*args) if op == "select" else apply(op, *args)

    def _gathered(self, reading: Reading) -> Value:
        tracer = self._tracer
        source = reading.source
        if reading.shifts is not None:
            source = tracer.offset(source, Memory(reading.shifts, "index")[self._partner])
        if reading.is_uniform:
            return Memory(source).shared(0)
        if reading.places is None:
            return Memory(source)[self._first]
        places = Memory(tracer.offset(reading.places, self._first), "index")
        if reading.runs is None:
            return Memory(source).one_by_one(places)
        run = Memory(reading.runs, "index")[self._first >> 3]
        value = tracer.cell(Memory(source)[select(run < 0, 0, run)])
        for _ in tracer.when(run < 0, rare=True):
            value.set(Memory(source).one_by_one(places))
        return value.get()

    def _across(self, op: Across, term: Sites) -> Value:
        tracer = self._tracer
        order = in_order([term], known=self._values)
        total = tracer.cell(tracer.constant(-np.inf if op.is_max else 0))
        for partner in tracer.range(0, op.size):
            pair = Vector(self._pass, self._first, partner)
            pair._values = dict(self._values)
            pair.compute(x for x in order if x.by_partner)
            total.set(larger(pair[term], total.get()) if op.is_max else total.get() + pair[term])
        return total.get()


def larger(x: Value, so_far: Value) -> Value:
    """NaN if either is."""
    return select((x > so_far) | ~x.equals(x), x, so_far)
