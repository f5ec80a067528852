"""A problem of Python functions: in a kernel if they can be traced, and otherwise in NumPy.

The methods, the solver and its escalation are the same for both.
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.polynomial.legendre import leggauss

from sdeint_cli.algebra.formula import Formula, evaluate, opaque
from sdeint_cli.algebra.numbers import Vector, dot, vector
from sdeint_cli.engine.batch import Batch, Tallies
from sdeint_cli.engine.inputs import Inputs
from sdeint_cli.engine.lanes import Lanes
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.engine.stepping import Stepping
from sdeint_cli.errors import SpecError
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.jit.arrays import ArrayMachine
from sdeint_cli.jit.compiler import padded
from sdeint_cli.jit.machine import Cell, Value, maximum
from sdeint_cli.jit.reals import Reals
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.functions import FunctionProblem, OverPaths
from sdeint_cli.problems.problem import Field

_NODES, _WEIGHTS = leggauss(24)
_NEEDS_FORMULAS = (
    "needs the derivatives or the flow of f, which a Python function does not give. "
    "Give f as formulas, or use a Runge–Kutta method such as gauss2."
)


def _values(machine: ArrayMachine, array: np.ndarray) -> Vector:
    """An array of the machine's values, whose lanes are the last axis of `array`."""
    rows = array.reshape(-1, array.shape[-1])
    values = vector(Value(machine, "real", row) for row in rows)
    return values.reshape(array.shape[:-1])


class FunctionODE(LaneODE):
    """Calls the functions on NumPy arrays, and takes their traces in a kernel."""

    problem: FunctionProblem

    def _call(self, function: OverPaths | None, y: Vector) -> Vector:
        """function(y). In NumPy, it is NaN in the lanes for which the function is not called."""
        assert function
        if not isinstance(self.machine, ArrayMachine):
            formulas = self.problem.traces[function]
            return evaluate(formulas.flat, y, self.constant).reshape(formulas.shape)
        entries = (self.machine.constant(x).data for x in y)
        active, *point = np.broadcast_arrays(self.active.data, *entries)
        # Paths that are lost or have converged cost no calls, while others still need them.
        wanted = active if active.any() else ~active
        found = function(np.array(point).compress(wanted, axis=1))
        if wanted.all():
            return _values(self.machine, found)
        values = np.full((*found.shape[:-1], len(wanted)), np.nan)
        values[..., wanted] = found
        return _values(self.machine, values)

    def f(self, y: Vector) -> Vector:
        if self.problem.field_function:
            return self._call(self.problem.field_function, y)
        if self.problem.gradient_function:
            return self.B_times(y, self.grad_H(y))
        return self.evaluate(self.problem.f, y)

    def evaluate(self, formulas: Iterable[Formula], y: Vector) -> Vector:
        """Formulas may hold entries of functions. Each function is called once for each point."""
        results: dict[tuple, Vector] = {}

        def external(x: Formula, point: list) -> Value:
            function, index = self.problem.externals[opaque(len(point), x.value)]
            if (function, x.args) not in results:
                results[function, x.args] = self._call(function, vector(point))
            return results[function, x.args][index]

        return evaluate(formulas, y, self.constant, external)

    def grad_H(self, y: Vector) -> Vector:
        return self._call(self.problem.gradient_function, y)

    def B_times(self, y: Vector, g: Vector) -> Vector:
        if self.problem.structure_function:
            return self._call(self.problem.structure_function, y) @ g
        return super().B_times(y, g)

    def rounding_of_f(self) -> Vector:
        blur = self.problem.blur
        return self._call(blur, self.start) if blur else 0 * self.start

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        return [y, self.f(y)]

    def taylor(self, y: Vector, p: int) -> list[Vector]:
        raise SpecError.about("method", _NEEDS_FORMULAS)

    def flow(self, field: Field, y: Vector, dmu: Value) -> Vector:
        raise SpecError.about("method", _NEEDS_FORMULAS)

    def loses_energy(self, y: Vector, increment: Vector) -> Value:
        """H itself is not given, so its change is ∫ ∇H·dy along the chord, by a finer rule."""
        change = 0
        scale = self.machine.constant(0)
        sizes = self.reals.size(y) + self.reals.size(increment)
        for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            slopes = self.grad_H(y + increment * Fraction((node + 1) / 2))
            change += dot(slopes, increment) * Fraction(weight / 2)
            scale = maximum(dot(self.reals.size(slopes), sizes), scale)
        return ~(self.reals.size(change) <= 16 * self.reals.eps * scale)


class CalledMethod:
    """Takes the steps in NumPy, and calls the functions at every stage."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator = integrator
        self._inputs = Inputs(integrator)

    def states(self, batch: Batch, block: Block, cut: int, only_last: bool) -> np.ndarray:
        """The states after all steps: (steps, value and compensation, d, padded paths)."""
        machine = ArrayMachine()
        count = batch.count
        y, compensation = _values(machine, batch.state[..., :count].copy())
        counts = _values(machine, batch.tallies[:, :count].copy())
        tallies: Tallies[Cell] = Tallies(*map(machine.cell, counts))
        lanes = Lanes(reals=Reals(machine), y=y, compensation=compensation, tallies=tallies)
        stepping = Stepping(
            method=self._integrator.method,
            ode_type=FunctionODE,
            lanes=lanes,
            cut=machine.constant(cut, "index"),
        )
        usual_terms, last_terms = _values(machine, self._inputs.terms(batch.grid)[..., :1])
        all_noise = block.increments(slice(None), count).mapped(partial(_values, machine))
        states = np.empty((len(block.steps), *batch.state.shape[:2], count))
        own = batch.tally
        with np.errstate(all="ignore"):
            for row, number in enumerate(block.steps):
                terms = last_terms if number == batch.grid.steps - 1 else usual_terms
                noise = all_noise.mapped(itemgetter(row))
                was_moving = lanes.is_moving.data
                stepping.careful_step(self._inputs.tasks(noise, terms.item, self._constant))
                is_newly_lost = was_moving & ~lanes.is_moving.data
                own.doomed_after[is_newly_lost] = number
                states[row, 0] = [x.data for x in lanes.y.get()]
                states[row, 1] = [x.data for x in lanes.compensation.get()]
        own.doom[:] = tallies.status.get().data
        own.newton_steps[:] = tallies.newton_steps.get().data
        own.halved_steps[:] = tallies.halved_steps.get().data
        return padded(states)

    def _constant(self, formula: Formula) -> Fraction:
        if formula.op == "literal":
            return formula.value
        return Fraction(self._integrator.equation.problem.constant(formula))
