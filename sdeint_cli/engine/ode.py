"""The ODE as methods see it inside a kernel: one path in each lane."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.calculus import degree, rounding_scales
from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.formula import Constants, Formula, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, each
from sdeint_cli.algebra.series import taylor_coefficients
from sdeint_cli.causes import Cause
from sdeint_cli.engine.fixed_point import fixed_point
from sdeint_cli.engine.newton import newton
from sdeint_cli.engine.poles import Poles
from sdeint_cli.engine.subflow import subflow
from sdeint_cli.jit.machine import Value, is_finite, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.problem import Field, Problem, sparse_product

UNCHECKED = 4  # iterations; at usual step sizes some lane of a vector needs five or more
_MOST_NEWTON_UNKNOWNS = 600  # the matrix takes 23 MB at 8 lanes; larger systems go on to halving


class LaneODE:
    """One attempt at a step in the lanes `active`. Only a careful one counts and tries Newton."""

    def __init__(
        self,
        problem: Problem,
        reals: Reals,
        constant: Constants,
        active: Value,
        careful: bool,
        start: Vector,
    ) -> None:
        self.problem, self.reals, self.constant = problem, reals, constant
        self.machine, self.active, self.careful = reals.machine, active, careful
        self.start = start
        zero = self.machine.constant(0)
        self.cause, self.used_newton, self.evaluations = (self.machine.cell(zero) for _ in range(3))
        self.halving_may_help = False
        self._poles: Poles | None = None  # while an implicit equation is solved

    @contextmanager
    def only(self, lanes: Value) -> Iterator[None]:
        """Within an iteration, frozen lanes must neither count nor fail."""
        outer, self.active = self.active, lanes
        yield
        self.active = outer

    def reject(self, lanes: Value, cause: Cause) -> None:
        self.halving_may_help = True
        first = self.active & lanes & self.cause.get().equals(0)
        self.cause.set(select(first, int(cause), self.cause.get()))

    def count(self, evaluations: Scalar) -> None:
        if self.careful:
            self.evaluations.set(self.evaluations.get() + select(self.active, evaluations, 0))

    def evaluate(self, formulas: Iterable[Formula], y: Vector) -> Vector:
        return evaluate(formulas, y, self.constant)

    def visit(self, y: Vector) -> None:
        if self._poles:
            self._poles.visit(y)

    def f(self, y: Vector) -> Vector:
        self.count(1)
        self.visit(y)
        return self.evaluate(self.problem.f, y)

    def grad_H(self, y: Vector) -> Vector:
        self.count(1)
        self.visit(y)
        return self.evaluate(self.problem.grad_H, y)

    def B_times(self, y: Vector, g: Vector) -> Vector:
        B = self.problem.B
        return sparse_product(zip(B, self.evaluate(B.values(), y), strict=True), g)

    def by_quadrature(self, step: Callable[[int], Vector], y: Vector, keeps_H: bool) -> Vector:
        usual, fine = (14, 32) if self.reals.extended else (8, 24)
        # Rounded, as it is when it passes through a cell in the careful kernel.
        increment = each(rounded, step(usual))
        if not keeps_H:
            return increment
        if self.careful:
            best = Variable(self.reals, increment)
            coarse = self.active & self.cause.get().equals(0) & self.loses_energy(y, increment)
            for _ in self.machine.when(coarse):
                with self.only(coarse):
                    best.set(step(fine), where=coarse)
            increment = best.get()
        self.reject(self.loses_energy(y, increment), Cause.ENERGY)
        return increment

    def loses_energy(self, y: Vector, increment: Vector) -> Value:
        assert self.problem.H is not None
        formulas = self.problem.H, *rounding_scales([self.problem.H])
        y1 = y + increment
        (before, scale), (after, other) = (self.evaluate(formulas, u) for u in (y, y1))
        allowed = self.reals.size(scale) + self.reals.size(other)
        return ~(self.reals.size(after - before) <= self.reals.eps * allowed)

    def noise(self) -> Vector:
        """The rounding of f at the start of the step, in units of round-off."""
        scales = self.evaluate(rounding_scales(self.problem.f), dual.values(self.start))
        return each(lambda x: select(is_finite(x), x, 0), self.reals.size(scales))

    def solve(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        y: Vector,
        dmu: Scalar,
        rows: slice | None = slice(None),
    ) -> Vector:
        size, dmu = self.reals.size(y), self.reals.size(dmu)
        if not self.reals.dual:
            return self._escalate(g, guess, size, dmu, rows)
        # The derivative of a solution solves the differentiated equation.
        F = self._escalate(lambda F: dual.values(g(F)), dual.values(guess), size, dmu, rows)
        size = size + self.reals.size(dual.tangents(y))
        dF = self._escalate(
            lambda dF: dual.tangents(g(each(Dual, F, dF))), dual.tangents(guess), size, dmu, rows
        )
        return each(Dual, F, dF)

    def taylor(self, y: Vector, p: int) -> list[Vector]:
        self.count(p)
        return taylor_coefficients(self.problem.f, y, p, self.constant)

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        return self.taylor(y, p)

    def flow(self, field: Field, y: Vector, dmu: Scalar) -> Vector:
        increment, reached, terms = subflow(self.reals, field, self.constant, y, dmu, self.active)
        self.count(terms)
        self.reject(~reached, Cause.SUBFLOW)
        return increment

    def chain(self, method: Method, y: Vector, dmu: Scalar, gammas: Sequence[Fraction]) -> Vector:
        """As a loop, so that the method is compiled once however many steps there are."""
        total, plain = Variable(self.reals, 0 * y), self.reals.plain
        for i in self.machine.range(0, len(gammas)):
            gamma = plain.join(plain.parts(0))
            for k, value in enumerate(gammas):
                gamma = select(i.equals(k), plain.join(plain.parts(value)), gamma)
            so_far = total.get()
            total.set(so_far + method.increment(self, y + so_far, rounded(gamma * dmu)))
        return total.get()

    def _escalate(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        size: Vector,
        dmu: Value,
        rows: slice | None,
    ) -> Vector:
        poles = Poles(self.problem, self.machine, self.constant, self.start)

        def masked(F: Vector, lanes: Value) -> Vector:
            outer, self._poles = self._poles, poles
            poles.begin(lanes)
            with self.only(lanes):
                result = g(F)
            self._poles = outer
            return result

        reals = self.reals.plain
        is_cheap = not reals.extended and guess.size <= 32 and degree(self.problem.f) < math.inf
        F, solved = fixed_point(
            reals, masked, guess, size, dmu, self.active, UNCHECKED if is_cheap else 0
        )
        if not self.careful:
            self.reject(~solved | poles.crossed.get(), Cause.NO_SOLUTION)
            return F
        if guess.size <= _MOST_NEWTON_UNKNOWNS:
            best, found = Variable(reals, F), self.machine.cell(solved)
            hard = self.machine.cell(self.active & (~solved | poles.crossed.get()))
            # A root on this side of the poles comes first. Failing that, any will do, since a
            # denominator may also vanish where f is finite, as x/sin(x) is at 0.
            for attempt in self.machine.range(0, 1 + bool(poles.divisors)):
                for _ in self.machine.when(hard.get()):
                    # No solver can beat the rounding of f, which may be far above that of y.
                    blurred = size + dmu * self.noise()[rows] if rows else size
                    lanes = hard.get()
                    keeps_side = select(attempt.equals(0), lanes, False)
                    root, rescued = newton(
                        reals, masked, guess, blurred, dmu, lanes, poles, keeps_side
                    )
                    best.set(root, where=rescued)
                    found.set(found.get() | rescued)
                    self.used_newton.set(select(rescued, 1, self.used_newton.get()))
                hard.set(hard.get() & ~found.get())
            F, solved = best.get(), found.get()
        self.reject(~solved, Cause.NO_SOLUTION)
        return F
