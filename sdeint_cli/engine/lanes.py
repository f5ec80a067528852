"""One vector of paths inside a kernel, with a path in each lane."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.engine.batch import MOVING, STOPPED, Tallies
from sdeint_cli.jit.machine import Cell, Value, is_finite, select
from sdeint_cli.jit.reals import Reals, Variable


class Proposal(NamedTuple):
    is_finite: Value
    accept: Callable[[Value | None], None]  # in these lanes


class Lanes:
    """The state is y + compensation, where the second holds what rounding has taken from y."""

    def __init__(
        self, reals: Reals, y: Vector, compensation: Vector, tallies: Tallies[Cell]
    ) -> None:
        self.reals = reals
        self.y = Variable(reals, y)
        self.compensation = Variable(reals, compensation)
        self.tallies = tallies

    @property
    def is_moving(self) -> Value:
        return self.tallies.status.get().equals(MOVING)

    @property
    def is_alive(self) -> Value:
        """Moving or stopped, but not lost."""
        return self.tallies.status.get() <= MOVING

    def set_out(self) -> Vector:
        """The state at the start of a step, which stays as it is throughout that step."""
        return self.y.get()

    def is_finite(self, y: Vector) -> Value:
        return is_finite((self.reals.size(y) * 2.0**-10).sum())

    def move_to(self, y: Vector, compensation: Vector, where: Value | None = None) -> None:
        self.y.set(y, where)
        self.compensation.set(compensation, where)

    def propose(self, y: Vector, compensation: Vector) -> Proposal:
        """A move that is made only if it proves sound."""
        return Proposal(is_finite=self.is_finite(y), accept=partial(self.move_to, y, compensation))

    def lose(self, where: Value, cause: Scalar) -> None:
        """A path that has ended already keeps its status."""
        status = self.tallies.status
        status.set(select(where & self.is_moving, cause, status.get()))

    def note_end(self, where: Value, steps_taken: Value) -> None:
        self.tallies.ended.set(select(where, steps_taken, self.tallies.ended.get()))

    def stop(self, where: Value, y: Vector, steps_taken: Value) -> None:
        """These paths rest at y from now on, even if the step has lost them."""
        self.move_to(y, 0 * y, where)
        self.tallies.status.set(select(where, STOPPED, self.tallies.status.get()))
        self.note_end(where, steps_taken)
