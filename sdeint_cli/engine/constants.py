"""Parameters as run-time arguments of a kernel, so that a sweep compiles once."""

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Constants, Formula
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Memory
from sdeint_cli.problems.problem import Problem


class ConstantTable:
    """Each constant part that tracing meets gets a slot, and is rounded only once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._slots: dict[Formula, int] = {}
        self.array = np.zeros((0, 2))

    def rebind(self, problem: Problem) -> None:
        """Take the values from a problem with the same formulas."""
        self._problem = problem
        self.array = np.array([precise.split(problem.constant(x)) for x in self._slots]).reshape(
            -1, 2
        )

    def reader(self, reals: Reals, pointer: Value) -> Constants:
        def constant(formula: Formula) -> Scalar:
            if formula.op == "literal":
                return formula.value
            if formula not in self._slots:
                self._slots[formula] = len(self._slots)
                value = precise.split(self._problem.constant(formula))
                self.array = np.vstack([self.array, value])
            return shared_number(reals, pointer, self._slots[formula])

        return constant


def shared_number(reals: Reals, pointer: Value, row: Scalar) -> Scalar:
    """A row (high, low) of an array, in every lane."""
    return reals.plain.join([Memory(pointer).shared(2 * row + part) for part in range(2)])
