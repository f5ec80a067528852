"""Steps of a method in every lane: compensated summation, halving and failure."""

from sdeint_cli.algebra.formula import Constants
from sdeint_cli.algebra.numbers import Scalar, Vector, apply
from sdeint_cli.causes import Cause
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.jit.machine import Value, is_finite, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.problem import Problem

# What is kept for each path beside its state. `survived` counts the steps completed.
TALLIES = ("cause", "survived", "newton_steps", "halved_steps", "evaluations")
_WHOLE = 1 << 12  # a step is cut into at most this many parts


class Lanes:
    """The state y + compensation of one vector of paths."""

    ode_type: type[LaneODE] = LaneODE

    def __init__(
        self,
        problem: Problem,
        method: Method,
        reals: Reals,
        constant: Constants,
        y: Vector,
        compensation: Vector,
        tallies: list[Value],
    ) -> None:
        self.problem, self.method, self.reals, self.constant = problem, method, reals, constant
        self.machine = reals.machine
        self.y, self.compensation = Variable(reals, y), Variable(reals, compensation)
        self.tallies = dict(zip(TALLIES, map(self.machine.cell, tallies), strict=True))

    def _attempt(
        self, dmu: Scalar, h: Scalar, lanes: Value, careful: bool
    ) -> tuple[LaneODE, Vector, Vector]:
        y = self.y.get()
        ode = self.ode_type(self.problem, self.reals, self.constant, lanes, careful, y, h)
        increment = self.method.increment(ode, y, rounded(dmu))
        if self.reals.extended:
            return ode, y + increment, 0 * y
        increment = increment + self.compensation.get()
        y1 = y + increment
        return ode, y1, (y - y1) + increment

    def is_finite(self, y: Vector) -> Value:
        return is_finite((self.reals.size(y) * 2.0**-10).sum())

    def quick_step(self, dmu: Scalar, h: Scalar) -> None:
        """A step that assumes all goes well, and only notes when it did not."""
        cause = self.tallies["cause"]
        ode, y1, compensation = self._attempt(dmu, h, self.machine.constant(True, "mask"), False)
        self.y.set(y1)
        self.compensation.set(compensation)
        if ode.halving_may_help:
            cause.set(cause.get() + ode.cause.get())

    def careful_step(self, dmu: Scalar, h: Scalar) -> None:
        """The same step where that works. Otherwise Newton, then halves of Δμ, then a failure."""
        machine, cause = self.machine, self.tallies["cause"]
        running = machine.cell(cause.get().equals(0))
        done, part = (machine.cell(machine.constant(n, "bits")) for n in (0, _WHOLE))
        newton, halved = (machine.cell(machine.constant(False, "mask")) for _ in range(2))
        for _ in machine.while_(running.get):
            active, length = running.get(), part.get()
            share = (apply("to_real", length) * (1 / _WHOLE)).rounded()
            ode, y1, compensation = self._attempt(dmu * share, h * share, active, True)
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
            # After a success the next part is the other half of the last piece that was cut.
            part.set(select(good, reached & -reached, length >> 1))
            running.set(active & ~lost & (reached < _WHOLE))
            newton.set(newton.get() | (good & (ode.used_newton.get() > 0)))
            halved.set(halved.get() | bad)
            self._add("evaluations", ode.evaluations.get())
        alive = cause.get().equals(0)
        self._add("survived", select(alive, 1, 0))
        self._add("newton_steps", select(alive & newton.get(), 1, 0))
        self._add("halved_steps", select(alive & halved.get(), 1, 0))

    def _add(self, name: str, amount: Value) -> None:
        self.tallies[name].set(self.tallies[name].get() + amount)
