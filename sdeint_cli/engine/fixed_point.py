"""Fixed-point iteration for F = g(F), lane by lane, to round-off."""

import math
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.numbers import Vector, dot, each, vector
from sdeint_cli.engine.newton import MOST_ITERATIONS, MaskedMap, Root
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.reals import Reals, Variable, rounded


class _Change(NamedTuple):
    """How far one iteration has moved F."""

    error: Value  # Σ Δμ·|ΔF_j| / size_j
    length: Value  # Σ |ΔF_j|


def fixed_point(
    reals: Reals,
    g: MaskedMap,
    guess: Vector,
    size: Vector,
    dmu: Value,
    lanes: Value,
    unchecked: int,
) -> Root:
    """Iterate F ← g(F) in the given lanes, until Δμ·F is known to the round-off of `size`.

    A lane that has converged is frozen, so its result does not depend on its neighbours.
    The first `unchecked` iterations skip the test, which costs as much as a cheap g does.
    """
    machine = reals.machine
    eps = reals.eps
    # The step adds to the size, but a wild guess must not loosen the tolerance.
    step = dmu * reals.size(np.atleast_2d(guess)[-1])
    size = size + each(minimum, step, vector([size.sum()]))
    total = size.sum()
    # Each component is held to its own round-off, down to 1e-30 of the whole vector.
    weights = dmu / (size + (total * 2.0**-100 + 1e-290))

    F = Variable(reals, guess)
    running = machine.cell(lanes)
    no_change_yet = vector([math.inf] * len(_Change._fields))
    last_change = Variable(Reals(machine), no_change_yet)
    change_to_beat = Variable(Reals(machine), no_change_yet)
    count = machine.cell(machine.constant(0, "index"))
    if unchecked:
        for _ in machine.range(0, unchecked):
            F.set(g(F.get(), lanes))
    for _ in machine.while_(running.get):
        old = F.get()
        active = running.get()
        new = each(rounded, g(old, active))
        F.set(new, where=active)
        by_component = np.atleast_2d(reals.size(new - old)).sum(axis=0)
        change = _Change(error=dot(by_component, weights), length=by_component.sum())
        # Against two iterations back, since the change of an oscillating system falls unevenly.
        to_beat = _Change(*change_to_beat.get())
        falling = (change.error < to_beat.error) | (change.length < to_beat.length)
        has_time = count.get() < MOST_ITERATIONS
        running.set(select(has_time, active & falling & (change.error > eps), False))
        change_to_beat.set(last_change.get() / 2)
        last_change.set(vector(change), where=active)
        count.set(count.get() + 1)

    # An iteration that has stopped improving is done if rounding explains what is left.
    last = _Change(*last_change.get())
    is_short = last.length * dmu <= total * (8 * guess.size * eps)
    at_round_off = is_short & (last.error <= eps * 2.0**20)
    return Root(F=F.get(), solved=lanes & ((last.error <= eps) | at_round_off))
