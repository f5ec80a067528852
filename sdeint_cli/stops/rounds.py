"""A loop that each lane leaves in its own time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.tracer import Tracer


class Round(NamedTuple):
    number: Value  # from 0, in every lane
    active: Value
    go_on: Callable[[Value], None]  # to be told which lanes need another round


def rounds(tracer: Tracer, lanes: Value, most: int) -> Iterator[Round]:
    active = tracer.cell(lanes)
    done = tracer.cell(tracer.constant(0, "bits"))
    for _ in tracer.while_(lambda: active.get() & (done.get() < most)):
        yield Round(number=done.get(), active=active.get(), go_on=active.set)
        done.set(done.get() + 1)
