"""Parameters as run-time arguments of a kernel, so that a sweep compiles once."""

from collections.abc import Mapping

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Constants, Formula, nodes, operation
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.slots import Slots
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Problem


class ConstantTable:
    """Each constant part that tracing meets gets a slot, and is rounded only once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._slots = Slots()
        self._array = np.zeros((0, 2))

    def rebind(self, problem: Problem) -> None:
        """Take the values from a problem with the same formulas."""
        self._problem = problem
        self._array = np.zeros((0, 2))

    def seen_by_tracing(self) -> Slots:
        """A kernel reads the values only when it runs."""
        return self._slots

    def array(self) -> np.ndarray:
        """(slots, high and low)"""
        if len(self._array) < len(self._slots):
            values = map(self._problem.constant, self._slots.formulas())
            self._array = np.array([precise.split(x) for x in values])
        return self._array

    def reader(self, reals: Reals, table: Array) -> Constants:
        def constant(formula: Formula) -> Scalar:
            if formula.op == "literal":
                return formula.value
            return shared_number(reals, table, self._slots.number(formula))

        return constant


def per_lane(constant: Constants, values: Mapping[Formula, Scalar]) -> Constants:
    """A constant part that holds one of these parameters is computed in each lane."""

    def read(formula: Formula) -> Scalar:
        found: dict[Formula, Scalar] = {}
        for x in nodes([formula], constants_too=True):
            if x in values:
                found[x] = values[x]
            elif any(arg in found for arg in x.args):
                found[x] = operation(x, [found[a] if a in found else constant(a) for a in x.args])
        return found[formula] if formula in found else constant(formula)

    return read if values else constant


def shared_number(reals: Reals, table: Array, *index: Scalar) -> Scalar:
    """A pair (high, low) along the table's last axis, in every lane."""
    return reals.plain.join([table.shared(*index, part) for part in range(2)])
