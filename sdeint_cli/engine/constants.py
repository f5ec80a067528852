"""Parameters as run-time arguments of a kernel, so that a sweep compiles once."""

from collections.abc import Mapping

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Constants, Formula, marked, nodes, operation
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.sites import Table
from sdeint_cli.jit.arguments import address_of
from sdeint_cli.jit.fingerprint import Unknown
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.site_loops import SiteLoops
from sdeint_cli.jit.site_reals import SiteReals
from sdeint_cli.jit.slots import Slots
from sdeint_cli.jit.tracer import Tracer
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
        if self._problem.is_looped:
            raise Unknown("the tables of a lattice, whose loops are traced in a moment")
        return self._slots

    def array(self) -> np.ndarray:
        """(slots, high and low). The slot of a table has the bits of its address."""
        if len(self._array) < len(self._slots):
            self._array = np.array([self._entry(x) for x in self._slots.formulas()])
        return self._array

    def _entry(self, x: Formula) -> np.ndarray:
        if x.op == "table":
            return np.array([address_of(x.value.array), 0]).view(float)
        return np.array(precise.split(self._problem.constant(x)))

    def reals(
        self, tracer: Tracer, table: Array, precision: Precision, dual: bool = False
    ) -> Reals:
        if not self._problem.is_looped:
            return Reals(tracer, precision, dual)

        def pointer_to(values: Table) -> Value:
            return table.part(self._slots.number(marked("table", values))).held_pointer()

        return SiteReals(tracer, loops=SiteLoops(tracer, pointer_to), layout=self._problem.layout)

    def reader(self, reals: Reals, table: Array) -> Constants:
        def constant(formula: Formula) -> Scalar:
            if formula.op == "literal":
                return formula.value
            if isinstance(reals, SiteReals) and formula.op == "table":
                return reals.loops.table(formula.value)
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
