"""The ODE of a looped lattice. Its implicit equations are solved without a matrix."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.calculus import divisors
from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.formula import Formula, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, apply, each
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.causes import Cause
from sdeint_cli.engine.krylov import Space, solve_linear
from sdeint_cli.engine.newton import Root
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.jit.machine import Cell, Value, select
from sdeint_cli.jit.site_reals import SiteReals
from sdeint_cli.jit.sites import Sites
from sdeint_cli.problems.looped.pair_poles import sign_changes

_MOST_ITERATIONS = 60
_FORCING = 2.0**-17  # the share of the residual that each linear solve may leave
_SETTLED = 2.0**-42  # after a correction this small, what is left is round-off
_AT_ROUND_OFF = 2.0**-30  # a correction this small may be rounding alone, if the drift is stiff
_FLOOR = 2.0**-12  # of the sum of all scales, for an unknown that has none of its own


class SiteODE(LaneODE):
    reals: SiteReals
    _crossed: Cell | None = None  # whether a point that was visited lies beyond a pole

    def evaluate(self, formulas: Iterable[Formula], y: Vector) -> Vector:
        """A method uses its stages several times."""
        values = super().evaluate(formulas, y)
        for x in (*dual.values(values), *dual.tangents(values)):
            if isinstance(x, Sites):
                x.is_worth_keeping = True
        return values

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        """Only the shape of a guess is used."""
        return [y, 0 * y]

    def visit(self, y: Vector) -> None:
        if self._crossed is not None:
            f = self.problem.f
            changes = sign_changes(self.problem, f, suspects=divisors(f))
            (size,) = evaluate([changes], [*y, *self.start], self.constant)
            self._crossed.set(self._crossed.get() | (self.machine.constant(size) > 0))

    def solve(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        y: Vector,
        dmu: Scalar,
        rows: slice | None = slice(None),
    ) -> Vector:
        """A root on this side of the poles comes first. Failing that, any will do."""
        machine = self.machine
        sizes = tuple(map(self.problem.layout.size, range(self.problem.d)))
        reals = replace(self.reals, layout=Layout(sizes[rows or slice(None)]))
        best = reals.variable(np.zeros(guess.shape, dtype=object))
        solved = machine.cell(machine.constant(False, "mask"))
        for attempt in machine.range(0, 2 if divisors(self.problem.f) else 1):
            for _ in machine.when(~solved.get()):
                keeps_side = select(attempt.equals(0), self.active, False)
                root = self._newton(reals, g, guess.shape, y, reals.size(dmu), keeps_side)
                best.update(root.F)
                solved.set(root.solved)
        self.used_newton.set(1)
        self.reject(~solved.get(), Cause.NO_SOLUTION)
        return best.get()

    def _newton(
        self,
        reals: SiteReals,
        g: Callable[[Vector], Vector],
        shape: tuple[int, ...],
        y: Vector,
        dmu: Value,
        keeps_side: Value,
    ) -> Root:
        """From F = 0, as `newton.newton` goes. A correction that leads beyond a pole is halved."""
        machine = self.machine
        zero = np.zeros(shape, dtype=object)
        F = reals.variable(zero)
        correction = reals.variable(zero)
        running = machine.cell(self.active)
        solved = machine.cell(machine.constant(False, "mask"))
        to_beat = machine.cell(machine.constant(math.inf))
        count = machine.cell(machine.constant(0))
        for _ in machine.while_(running.get):
            now = F.get()
            self._crossed = crossed = machine.cell(machine.constant(False, "mask"))
            residual = reals.variable(g(now) - now).get()
            self._crossed = None
            is_barred = keeps_side & crossed.get()
            for _ in machine.when(is_barred):
                correction.update(correction.get() / 2)
                F.update(now - correction.get())
            for _ in machine.when(~is_barred):
                space = Space(reals, weights=_weights(reals, y, dmu * now, dmu * residual) * dmu)
                left = space.dot(residual, residual)
                goal = _FORCING**2 * left + reals.eps**2
                correction.update(solve_linear(space, partial(_times, g, now), residual, goal))
                F.update(now + correction.get())
                space = Space(reals, weights=_weights(reals, y, dmu * F.get()) * dmu)
                length = apply("sqrt", space.dot(correction.get(), correction.get()))
                # A far start, or one near a pole, may take a few corrections that hardly fall.
                is_falling = (length < to_beat.get()) | (length > _AT_ROUND_OFF)
                is_done = (length <= _SETTLED) | (~is_falling & (length <= _AT_ROUND_OFF))
                solved.set(is_done & (left < math.inf))
                running.set(~is_done & is_falling & (left < math.inf))
                to_beat.set(length / 2)
            count.set(count.get() + 1)
            running.set(running.get() & (count.get() < _MOST_ITERATIONS))
        return Root(F=F.get(), solved=solved.get())


def _times(g: Callable[[Vector], Vector], F: Vector, v: Vector) -> Vector:
    """(I − g'(F))·v"""
    return v - dual.tangents(g(each(Dual, F, v)))


def _weights(reals: SiteReals, y: Vector, *moves: Vector) -> Vector:
    """For each variable, 1 over the mean size of its values and of these moves of them."""
    layout = reals.layout
    sizes = reals.size(y) + sum(np.atleast_2d(reals.size(move)).sum(axis=0) for move in moves)
    scales = [
        reals.machine.constant(layout.total(j, x)) / layout.size(j) for j, x in enumerate(sizes)
    ]
    whole = reals.machine.constant(sum(scales))
    whole = select(whole > 0, whole, 1)
    own = (select(scale > whole * 2.0**-100, scale, _FLOOR * whole) for scale in scales)
    return np.array([1 / (scale * math.sqrt(layout.size(j))) for j, scale in enumerate(own)])
