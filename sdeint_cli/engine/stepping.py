"""Steps of a method in every lane: compensated summation, halving and failure."""

from collections.abc import Iterable, Mapping

from sdeint_cli.algebra.formula import evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, apply
from sdeint_cli.causes import Cause
from sdeint_cli.engine.inputs import Task
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.jit.machine import Cell, Value, is_finite, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.methods.base import Method

# What is kept for each path beside its state. `survived` counts the steps completed.
TALLIES = ("cause", "survived", "newton_steps", "halved_steps", "evaluations")
_WHOLE = 1 << 12  # an ODE step is cut into at most this many parts


class Lanes:
    """The state y + compensation of one vector of paths. Each task is done in `cut` parts."""

    ode_type: type[LaneODE] = LaneODE

    def __init__(
        self,
        method: Method,
        reals: Reals,
        y: Vector,
        compensation: Vector,
        tallies: Mapping[str, Value],
        cut: Value,
    ) -> None:
        self.method, self.reals, self.machine, self._cut = method, reals, reals.machine, cut
        self.y, self.compensation = Variable(reals, y), Variable(reals, compensation)
        self.tallies = {name: self.machine.cell(value) for name, value in tallies.items()}
        self._share = 1 / apply("to_real", self.machine.constant(cut, "bits"))

    def _attempt(
        self, task: Task, share: Scalar, lanes: Value, careful: bool
    ) -> tuple[LaneODE, Vector, Vector]:
        y, size, piece = self.y.get(), rounded(task.size * share), task.piece
        own = evaluate(piece.start, y, task.constant) if piece.start else y
        ode = self.ode_type(piece.ode, self.reals, task.constant, lanes, careful, own)
        increment = size * ode.f(own) if piece.is_euler else self.method.increment(ode, own, size)
        increment = increment[list(piece.places)] if piece.start else increment
        if self.reals.extended:
            return ode, y + increment, 0 * y
        increment = increment + self.compensation.get()
        y1 = y + increment
        return ode, y1, (y - y1) + increment

    def is_finite(self, y: Vector) -> Value:
        return is_finite((self.reals.size(y) * 2.0**-10).sum())

    def quick_step(self, tasks: Iterable[Task]) -> None:
        """A step that assumes all goes well, and only notes when it did not."""
        cause, everywhere = self.tallies["cause"], self.machine.constant(True, "mask")
        for task in tasks:
            for _ in self.machine.range(0, self._cut):
                ode, y1, compensation = self._attempt(task, self._share, everywhere, False)
                self.y.set(y1)
                self.compensation.set(compensation)
                if ode.halving_may_help:
                    cause.set(cause.get() + ode.cause.get())

    def careful_step(self, tasks: Iterable[Task]) -> None:
        """The same step where that works. Otherwise Newton, then halves, then a failure."""
        newton, halved = (self.machine.cell(self.machine.constant(False, "mask")) for _ in range(2))
        for task in tasks:
            for _ in self.machine.range(0, self._cut):
                self._persist(task, newton, halved)
        alive = self.tallies["cause"].get().equals(0)
        self._add("survived", select(alive, 1, 0))
        self._add("newton_steps", select(alive & newton.get(), 1, 0))
        self._add("halved_steps", select(alive & halved.get(), 1, 0))

    def _persist(self, task: Task, newton: Cell, halved: Cell) -> None:
        machine, cause = self.machine, self.tallies["cause"]
        running = machine.cell(cause.get().equals(0))
        done, part = (machine.cell(machine.constant(n, "bits")) for n in (0, _WHOLE))
        for _ in machine.while_(running.get):
            active, length = running.get(), part.get()
            share = (apply("to_real", length) * (1 / _WHOLE) * self._share).rounded()
            ode, y1, compensation = self._attempt(task, share, active, True)
            trouble = ode.cause.get()
            trouble = select(
                trouble.equals(0) & ~self.is_finite(y1), int(Cause.NOT_FINITE), trouble
            )
            good, bad = active & trouble.equals(0), active & ~trouble.equals(0)
            self.y.set(y1, where=good)
            self.compensation.set(compensation, where=good)
            lost = bad & length.equals(1) if ode.halving_may_help else bad
            cause.set(select(lost, trouble, cause.get()))
            reached = done.get() + select(good, length, 0)
            done.set(reached)
            # After a success the next part is the other half of the last one that was cut.
            part.set(select(good, reached & -reached, length >> 1))
            running.set(active & ~lost & (reached < _WHOLE))
            newton.set(newton.get() | (good & (ode.used_newton.get() > 0)))
            halved.set(halved.get() | bad)
            self._add("evaluations", ode.evaluations.get())

    def _add(self, name: str, amount: Value) -> None:
        self.tallies[name].set(self.tallies[name].get() + amount)
