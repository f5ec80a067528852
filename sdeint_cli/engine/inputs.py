"""The formulas of an integrator's pieces, evaluated for one step."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import (
    Constants,
    Formula,
    constant_value,
    evaluate,
    nodes,
)
from sdeint_cli.algebra.numbers import Scalar, each
from sdeint_cli.engine.constants import per_lane
from sdeint_cli.integrators import pieces
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.jit.reals import rounded
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments


class Task(NamedTuple):
    """One ODE step."""

    piece: pieces.Piece
    size: Scalar
    constant: Constants  # of the piece's ODE


class Inputs:
    """Makes the tasks of a step from its noise, and from a table of what no noise changes."""

    def __init__(self, integrator: Integrator) -> None:
        self._pieces = integrator.pieces
        self._values = pieces.constants(integrator.equation)
        formulas = [x for piece in self._pieces for x in (piece.size, *piece.rates.values())]
        terms = (x for x in nodes(formulas) if not x.varies and x.op != "literal")
        self._slots = {x: k for k, x in enumerate(terms)}

    @cached_property
    def _tables(self) -> dict[Grid, np.ndarray]:
        return {}

    def terms(self, grid: Grid) -> np.ndarray:
        """Such as λh, by (a usual step or the last, term, high and low)."""
        if grid not in self._tables:
            table = [self._terms_of_step(h) for h in (grid.h, grid.last_step)]
            self._tables[grid] = np.array(table).reshape(2, -1, 2)
        return self._tables[grid]

    def _terms_of_step(self, h: Fraction) -> list[tuple[float, float]]:
        known = self._values | {pieces.STEP.value: h}
        return [precise.split(constant_value(term, known)) for term in self._slots]

    def tasks(
        self, noise: Increments[Any], term: Callable[[int], Scalar], constant: Constants
    ) -> Iterator[Task]:
        """One for each piece of a step with this noise. `term` reads the table."""

        def read(x: Formula) -> Scalar:
            return x.value if x.op == "literal" else term(self._slots[x])

        for piece in self._pieces:
            values = evaluate([piece.size, *piece.rates.values()], noise.in_order(), read)
            size, *rates = each(rounded, values)
            known = dict(zip(piece.rates, rates, strict=True))
            yield Task(piece=piece, size=size, constant=per_lane(constant, known))
