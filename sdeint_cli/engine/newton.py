"""Newton's method for F = g(F), lane by lane, for the steps that fixed-point iteration fails.

It starts from F = 0, where every stage is at y as it is for Δμ = 0. It gives up unless each
correction is at most half the one before and det(I − g') stays positive, as it is at Δμ = 0.
Those two tests keep it from settling on another branch of solutions. A correction that leads
beyond a pole of f is halved until it does not; near a pole, the next ones may then grow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector, vector
from sdeint_cli.engine.poles import Poles
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Machine, Value, select
from sdeint_cli.jit.reals import Reals, Variable

MaskedMap = Callable[[Vector, Value], Vector]  # g, told which lanes count
_DIFFERENCE = 2.0**-26  # of an unknown's scale, for forward differences
_FLOOR = 2.0**-12  # of the sum of all scales, for an unknown that has none of its own
MOST_ITERATIONS = 200


class Root(NamedTuple):
    """What a solver makes of F = g(F)."""

    F: Vector
    solved: Value  # the mask of the lanes where F is a solution


class _LinearSystem:
    """A·x = b in each lane, kept as the n rows of [A | b]."""

    def __init__(self, machine: Machine, n: int) -> None:
        self._machine = machine
        self._n = n
        self._entries = machine.buffer(n * (n + 1))

    def _place(self, row: Scalar, column: Scalar) -> Scalar:
        return row * (self._n + 1) + column

    def __getitem__(self, index: tuple[Scalar, Scalar]) -> Value:
        return self._entries[self._place(*index)]

    def __setitem__(self, index: tuple[Scalar, Scalar], value: Scalar) -> None:
        self._entries[self._place(*index)] = value

    def solve(self) -> Value:
        """Put x in the place of b. Returns the mask of det A > 0."""
        is_positive = self._eliminate()
        self._substitute_back()
        return is_positive

    def _eliminate(self) -> Value:
        """Make A upper triangular, with pairwise pivoting. Returns the mask of det A > 0."""
        machine = self._machine
        n = self._n
        positive = machine.cell(machine.constant(True, "mask"))
        for k in machine.range(0, n):
            for i in machine.range(k + 1, n):
                diagonal = self[k, k]
                below = self[i, k]
                for _ in machine.when(~below.equals(0)):
                    swap = abs(below) > abs(diagonal)
                    positive.set(positive.get() ^ swap)
                    smaller = select(swap, diagonal, below)
                    pivot = select(swap, below, diagonal)
                    factor = select(below.equals(0), 0, smaller / pivot)
                    for j in machine.range(k, n + 1):
                        upper = self[k, j]
                        lower = self[i, j]
                        in_pivot_row = select(swap, lower, upper)
                        in_other_row = select(swap, upper, lower)
                        self[k, j] = in_pivot_row
                        self[i, j] = in_other_row - factor * in_pivot_row
            positive.set(positive.get() ^ (self[k, k] < 0))
        return positive.get()

    def _substitute_back(self) -> None:
        n = self._n
        for from_end in self._machine.range(0, n):
            k = n - 1 - from_end
            x = self[k, n] / self[k, k]
            self[k, n] = x
            for i in self._machine.range(0, k):
                self[i, n] = self[i, n] - self[i, k] * x


def newton(
    reals: Reals,
    g: MaskedMap,
    shape: tuple[int, ...],
    size: Vector,
    dmu: Value,
    lanes: Value,
    poles: Poles,
    keeps_side: Value,
) -> Root:
    """Iterate F ← F − (I − g'(F))⁻¹ (F − g(F)) in the given lanes, for an F of this shape.

    Δμ·F is found to the round-off of `size`. In the lanes `keeps_side`, F stays on its own side
    of the poles that g reports to `poles`.
    """
    machine = reals.machine
    n = math.prod(shape)
    zeros = np.zeros(shape, dtype=object)
    F = Variable(reals, zeros)
    residual = Variable(reals, zeros)
    running = machine.cell(lanes)
    solved = machine.cell(machine.constant(False, "mask"))
    error_to_beat = machine.cell(machine.constant(math.inf))
    length_to_beat = machine.cell(machine.constant(math.inf))
    count = machine.cell(machine.constant(0))
    last_allowed = Variable(reals, zeros)  # the last F on the right side of the poles
    barred = machine.cell(machine.constant(False, "mask"))  # F is on the wrong side now
    system = _LinearSystem(machine, n)
    for _ in machine.while_(running.get):
        now = F.get()
        active = running.get()

        # The linear system measures each unknown in its own scale.
        scale = size / dmu + reals.size(now)
        total = select(scale.sum() > 0, scale.sum(), 1)
        scale = vector(select(s > total * 2.0**-100, s, _FLOOR * total) for s in scale.ravel())
        inverse = 1 / scale

        # Column −1 is the residual itself; the Jacobian's columns are forward differences.
        for column in machine.range(-1, n):
            shift = vector(_if_column(column, i, _DIFFERENCE * s) for i, s in enumerate(scale))
            moved = now + shift.reshape(shape)
            moved_residual = moved - g(moved, active)
            for _ in machine.when(column < 0):
                residual.set(moved_residual)
                barred.set(active & keeps_side & poles.crossed.get())
            for _ in machine.when(column >= 0):
                changes = moved_residual - residual.get()
                for i, change in enumerate(changes.ravel()):
                    system[i, column] = leading(change) * inverse[i] * (1 / _DIFFERENCE)
        for i, entry in enumerate(residual.get().ravel()):
            system[i, n] = leading(entry) * inverse[i]
        regular = system.solve()
        relative = vector(system[i, n] for i in range(n))

        retreats = barred.get()
        advances = active & ~barred.get()
        correction = relative * scale
        F.set(now - correction.reshape(shape), where=advances)
        F.set((now + last_allowed.get()) / 2, where=retreats)
        last_allowed.set(now, where=advances)

        error = abs(relative).sum()
        length = abs(correction).sum()
        at_round_off = length <= total * (256 * reals.eps)
        falling = length < length_to_beat.get()
        # Once the large components are settled, the small ones may still improve.
        falling = falling | (at_round_off & (error < error_to_beat.get()))
        # Near a pole, the corrections may grow.
        falling = falling | (keeps_side & poles.near.get() & ~at_round_off)
        has_time = count.get() < MOST_ITERATIONS
        stalled = ~(falling & has_time)
        converged = error <= reals.eps
        done = converged | (stalled & at_round_off & (error <= reals.eps * 2.0**20))
        solved.set(solved.get() | (advances & done & regular))
        goes_on = advances & regular & ~done & ~stalled
        running.set(goes_on | (retreats & has_time))
        error_to_beat.set(error / 2)
        length_to_beat.set(length / 2)
        count.set(count.get() + 1)
    return Root(F=F.get(), solved=solved.get())


def _if_column(column: Value, i: int, shift: Value) -> Scalar:
    """The shift of unknown i, which only its own column of the Jacobian has."""
    return select(column.equals(i), shift.rounded(), 0)
