"""Fixed-point iteration for F = g(F), lane by lane, to round-off."""

import math

import numpy as np

from sdeint_cli.algebra.numbers import Vector, dot, each, vector
from sdeint_cli.engine.newton import MOST_ITERATIONS, MaskedMap
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.reals import Reals, Variable, rounded


def fixed_point(
    reals: Reals,
    g: MaskedMap,
    guess: Vector,
    size: Vector,
    dmu: Value,
    lanes: Value,
    unchecked: int,
) -> tuple[Vector, Value]:
    """The solution in the given lanes, and the mask of those where it was found.

    A lane that has converged is frozen, so its result does not depend on its neighbours.
    The first `unchecked` iterations skip the test, which costs as much as a cheap g does.
    """
    machine, eps = reals.machine, reals.eps
    # The step adds to the size, but a wild guess must not loosen the tolerance.
    size = size + each(minimum, dmu * reals.size(np.atleast_2d(guess)[-1]), vector([size.sum()]))
    total = size.sum()
    # Each component is held to its own round-off, down to 1e-30 of the whole vector.
    weights = dmu / (size + (total * 2.0**-100 + 1e-290))
    F, running = Variable(reals, guess), machine.cell(lanes)
    last, before_last = (Variable(Reals(machine), np.full(2, math.inf, object)) for _ in range(2))
    count = machine.cell(machine.constant(0, "index"))
    for _ in machine.range(0, unchecked) if unchecked else ():
        F.set(g(F.get(), lanes))
    for _ in machine.while_(running.get):
        old, active = F.get(), running.get()
        new = each(rounded, g(old, active))
        F.set(new, where=active)
        change = np.atleast_2d(reals.size(new - old)).sum(axis=0)
        error, length = dot(change, weights), change.sum()
        # Against two iterations back, since the change of an oscillating system falls unevenly.
        earlier_error, earlier_length = before_last.get()
        falling = (error < earlier_error) | (length < earlier_length)
        running.set(select(count.get() < MOST_ITERATIONS, active & falling & (error > eps), False))
        before_last.set(last.get() / 2)
        last.set(np.array([error, length]), where=active)
        count.set(count.get() + 1)
    error, length = last.get()
    # An iteration that has stopped improving is done if rounding explains what is left.
    at_round_off = (length * dmu <= total * (8 * guess.size * eps)) & (error <= eps * 2.0**20)
    return F.get(), lanes & ((error <= eps) | at_round_off)
