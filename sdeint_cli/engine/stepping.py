"""Steps of a method in every lane: compensated summation, halving and failure."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sdeint_cli.algebra.formula import evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, apply
from sdeint_cli.causes import Cause
from sdeint_cli.engine.inputs import Task
from sdeint_cli.engine.lanes import Lanes
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.jit.machine import Cell, Value, select
from sdeint_cli.jit.reals import rounded
from sdeint_cli.methods.base import Method

_WHOLE = 1 << 12  # an ODE step is halved into at most this many parts


class _Attempt(NamedTuple):
    """Where a method's step would lead."""

    ode: LaneODE  # which tells how it went
    y: Vector
    compensation: Vector


@dataclass(frozen=True)
class Stepping:
    """Moves the lanes by a method. With `cut`, each task is done in that many equal parts."""

    method: Method
    ode_type: type[LaneODE]
    lanes: Lanes
    cut: Value | None

    def quick_step(self, tasks: Iterable[Task], some_may_rest: bool) -> None:
        """A step that assumes all goes well, and only notes when it did not."""
        lanes = self.lanes
        moving = lanes.is_moving if some_may_rest else None
        active = lanes.reals.machine.constant(True, "mask") if moving is None else moving
        for task in tasks:
            for share in self._equal_parts():
                attempt = self._attempt(task, share, active, careful=False)
                lanes.move_to(attempt.y, attempt.compensation, where=moving)
                if attempt.ode.halving_may_help:
                    cause = attempt.ode.cause.get()
                    lanes.lose(cause > 0, cause)

    def careful_step(self, tasks: Iterable[Task]) -> None:
        """The same step where that works. Otherwise Newton's method, then halves, then a loss."""
        lanes = self.lanes
        machine = lanes.reals.machine
        used_newton = machine.cell(machine.constant(False, "mask"))
        was_halved = machine.cell(machine.constant(False, "mask"))
        for task in tasks:
            for share in self._equal_parts():
                self._persist(task, share, used_newton, was_halved)
        _add(lanes.tallies.newton_steps, select(lanes.is_moving & used_newton.get(), 1, 0))
        _add(lanes.tallies.halved_steps, select(lanes.is_moving & was_halved.get(), 1, 0))

    def _equal_parts(self) -> Iterator[Scalar]:
        """The share of a task that each part takes."""
        machine = self.lanes.reals.machine
        if self.cut is None:
            yield machine.constant(1)  # a value, so that products fuse as they do with a cut
            return
        share = 1 / apply("to_real", machine.constant(self.cut, "bits"))
        for _ in machine.range(0, self.cut):
            yield share

    def _attempt(self, task: Task, share: Scalar, active: Value, careful: bool) -> _Attempt:
        piece = task.piece
        reals = self.lanes.reals
        y = self.lanes.y.get()
        size = rounded(task.size * share)
        own = evaluate(piece.start, y, task.constant) if piece.start else y
        ode = self.ode_type(piece.ode, reals, task.constant, active, careful, own)
        increment = size * ode.f(own) if piece.is_euler else self.method.increment(ode, own, size)
        if piece.start:
            increment = increment[list(piece.places)]
        if reals.precision.has_low_part:
            return _Attempt(ode=ode, y=y + increment, compensation=0 * y)
        # Kahan's summation
        increment = increment + self.lanes.compensation.get()
        y1 = y + increment
        return _Attempt(ode=ode, y=y1, compensation=(y - y1) + increment)

    def _persist(self, task: Task, share: Scalar, used_newton: Cell, was_halved: Cell) -> None:
        """Do this share of the task, and halve whatever part of it fails."""
        lanes = self.lanes
        machine = lanes.reals.machine
        unfinished = machine.cell(lanes.is_moving)
        done = machine.cell(machine.constant(0, "bits"))
        next_length = machine.cell(machine.constant(_WHOLE, "bits"))
        for _ in machine.while_(unfinished.get):
            active = unfinished.get()
            length = next_length.get()
            part = (apply("to_real", length) * (1 / _WHOLE) * share).rounded()
            attempt = self._attempt(task, part, active, careful=True)
            ode = attempt.ode

            move = lanes.propose(attempt.y, attempt.compensation)
            trouble = ode.cause.get()
            overflows = trouble.equals(0) & ~move.is_finite
            trouble = select(overflows, int(Cause.NOT_FINITE), trouble)
            succeeds = active & trouble.equals(0)
            fails = active & ~trouble.equals(0)
            move.accept(succeeds)
            is_lost = fails & length.equals(1) if ode.halving_may_help else fails
            lanes.lose(is_lost, trouble)

            reached = done.get() + select(succeeds, length, 0)
            done.set(reached)
            # After a success the next part is the other half of the last one that was cut.
            next_length.set(select(succeeds, reached & -reached, length >> 1))
            unfinished.set(active & ~is_lost & (reached < _WHOLE))

            used_newton.set(used_newton.get() | (succeeds & (ode.used_newton.get() > 0)))
            was_halved.set(was_halved.get() | fails)
            _add(lanes.tallies.evaluations, ode.evaluations.get())


def _add(tally: Cell, amount: Value) -> None:
    tally.set(tally.get() + amount)
