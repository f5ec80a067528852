"""Newton's method for F = g(F), lane by lane, for the steps that fixed-point iteration fails.

It starts from F = 0, where every stage is at y as it is for Δμ = 0. It gives up unless each
correction is at most half the one before and det(I − g') stays positive, as it is at Δμ = 0.
Those two tests keep it from settling on another branch of solutions. A correction that leads
beyond a pole of f is halved until it does not; near a pole, the next ones may then grow.
"""

import math
from collections.abc import Callable

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector, vector
from sdeint_cli.engine.poles import Poles
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Buffer, Machine, Value, select
from sdeint_cli.jit.reals import Reals, Variable

MaskedMap = Callable[[Vector, Value], Vector]  # g, told which lanes count
_DIFFERENCE = 2.0**-26
_FLOOR = 2.0**-12
MOST_ITERATIONS = 200


def _solve_linear(machine: Machine, M: Buffer, n: int) -> Value:
    """Solve [A | b] in place, with pairwise pivoting. Returns the mask of det A > 0."""
    positive = machine.cell(machine.constant(True, "mask"))
    for k in machine.range(0, n):
        top = k * (n + 1)
        for i in machine.range(k + 1, n):
            row = i * (n + 1)
            a, b = M[top + k], M[row + k]
            for _ in machine.when(~b.equals(0)):
                swap = abs(b) > abs(a)
                positive.set(positive.get() ^ swap)
                factor = select(b.equals(0), 0, select(swap, a, b) / select(swap, b, a))
                for j in machine.range(k, n + 1):
                    u, v = M[top + j], M[row + j]
                    u, v = select(swap, v, u), select(swap, u, v)
                    M[top + j], M[row + j] = u, v - factor * u
        positive.set(positive.get() ^ (M[top + k] < 0))
    for from_end in machine.range(0, n):
        k = n - 1 - from_end
        x = M[k * (n + 1) + n] / M[k * (n + 1) + k]
        M[k * (n + 1) + n] = x
        for i in machine.range(0, k):
            M[i * (n + 1) + n] = M[i * (n + 1) + n] - M[i * (n + 1) + k] * x
    return positive.get()


def newton(
    reals: Reals,
    g: MaskedMap,
    guess: Vector,
    size: Vector,
    dmu: Value,
    lanes: Value,
    poles: Poles,
    keeps_side: Value,
) -> tuple[Vector, Value]:
    """The solution in the given lanes, and the mask of those where it was found.

    In the lanes `keeps_side`, it stays on its own side of the poles that g reports to `poles`.
    """
    machine, n = reals.machine, guess.size
    F, residual = (Variable(reals, np.zeros(guess.shape, dtype=object)) for _ in range(2))
    running, solved = machine.cell(lanes), machine.cell(machine.constant(False, "mask"))
    last_error, last_length = (machine.cell(machine.constant(math.inf)) for _ in range(2))
    count = machine.cell(machine.constant(0))
    last_allowed = Variable(reals, np.zeros(guess.shape, dtype=object))
    barred = machine.cell(machine.constant(False, "mask"))
    M = machine.buffer(n * (n + 1))
    for _ in machine.while_(running.get):
        now, active = F.get(), running.get()
        scale = size / dmu + reals.size(now)
        total = select(scale.sum() > 0, scale.sum(), 1)
        scale = vector(select(s > total * 2.0**-100, s, _FLOOR * total) for s in scale.ravel())
        inverse = 1 / scale
        # Column −1 is the residual itself; the Jacobian's columns are forward differences.
        for column in machine.range(-1, n):
            shift = vector(_if_column(column, i, _DIFFERENCE * s) for i, s in enumerate(scale))
            moved = now + shift.reshape(now.shape)
            r = moved - g(moved, active)
            for _ in machine.when(column < 0):
                residual.set(r)
                barred.set(active & keeps_side & poles.crossed.get())
            for _ in machine.when(column >= 0):
                for i, change in enumerate((r - residual.get()).ravel()):
                    M[i * (n + 1) + column] = leading(change) * inverse[i] * (1 / _DIFFERENCE)
        for i, r_i in enumerate(residual.get().ravel()):
            M[i * (n + 1) + n] = leading(r_i) * inverse[i]
        regular = _solve_linear(machine, M, n)
        relative = vector(M[i * (n + 1) + n] for i in range(n))
        retreats, advances = barred.get(), active & ~barred.get()
        F.set(now - (relative * scale).reshape(now.shape), where=advances)
        F.set((now + last_allowed.get()) / 2, where=retreats)
        last_allowed.set(now, where=advances)
        error, length = abs(relative).sum(), abs(relative * scale).sum()
        at_round_off = length <= total * (256 * reals.eps)
        # Once the large components are settled, the small ones may still improve.
        falling = (length < last_length.get()) | (at_round_off & (error < last_error.get()))
        falling = falling | (keeps_side & poles.near.get() & ~at_round_off)
        stalled = ~(falling & (count.get() < MOST_ITERATIONS))
        done = (error <= reals.eps) | (stalled & at_round_off & (error <= reals.eps * 2.0**20))
        solved.set(solved.get() | (advances & done & regular))
        goes_on = advances & regular & ~done & ~stalled
        running.set(goes_on | (retreats & (count.get() < MOST_ITERATIONS)))
        last_error.set(error / 2)
        last_length.set(length / 2)
        count.set(count.get() + 1)
    return F.get(), solved.get()


def _if_column(column: Value, i: int, shift: Value) -> Scalar:
    return select(column.equals(i), shift.rounded(), 0)
