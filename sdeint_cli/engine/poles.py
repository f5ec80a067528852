"""Whether an implicit step looks at f beyond a pole, where its equation has other roots."""

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.calculus import divisors
from sdeint_cli.algebra.formula import Constants, evaluate
from sdeint_cli.algebra.numbers import Vector
from sdeint_cli.jit.extended import leading
from sdeint_cli.jit.machine import Machine, Value
from sdeint_cli.problems import edges
from sdeint_cli.problems.problem import ODEProblem


class Poles:
    """Compares f's denominators with their values at the start of the step, lane by lane."""

    def __init__(
        self, problem: ODEProblem, machine: Machine, constant: Constants, start: Vector
    ) -> None:
        known = {*edges.poles(problem.typical)}
        self.divisors = [g for g in divisors(problem.f) if g in known] if known else []
        self._machine = machine
        self._constant = constant
        self._at_start = self._values(start)
        nowhere = machine.constant(False, "mask")
        self._lanes = nowhere
        self.crossed = machine.cell(nowhere)  # the last iteration has changed the sign of one
        self.near = machine.cell(nowhere)  # some iteration has halved or doubled one

    def _values(self, y: Vector) -> list[Value]:
        """The denominators at y, as doubles."""
        if not self.divisors:
            return []
        values = evaluate(self.divisors, dual.values(y), self._constant)
        return [self._machine.constant(leading(x)) for x in values]

    def begin(self, lanes: Value) -> None:
        """A new iteration in these lanes."""
        self._lanes = lanes
        self.crossed.set(self.crossed.get() & ~lanes)

    def visit(self, y: Vector) -> None:
        """The iteration looks at f in the point y."""
        for now, then in zip(self._values(y), self._at_start, strict=True):
            has_flipped = (now > 0) ^ (then > 0)
            has_changed = has_flipped | (abs(now) > 2 * abs(then)) | (2 * abs(now) < abs(then))
            self.crossed.set(self.crossed.get() | (self._lanes & has_flipped))
            self.near.set(self.near.get() | (self._lanes & has_changed))
