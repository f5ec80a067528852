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
from sdeint_cli.engine.newton import MaskedMap, Root, newton
from sdeint_cli.engine.poles import Poles
from sdeint_cli.engine.subflow import subflow
from sdeint_cli.jit.machine import Value, is_finite, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.problem import Field, ODEProblem, sparse_product

UNCHECKED = 4  # iterations; at usual step sizes some lane of a vector needs five or more
_MOST_NEWTON_UNKNOWNS = 600  # the matrix takes 23 MB at 8 lanes; larger systems go on to halving
_MOST_CHEAP_UNKNOWNS = 32  # up to here, a polynomial f costs no more than a test of convergence


class LaneODE:
    """One attempt at a step in the lanes `active`. Only a careful one counts and tries Newton."""

    def __init__(
        self,
        problem: ODEProblem,
        reals: Reals,
        constant: Constants,
        active: Value,
        careful: bool,
        start: Vector,
    ) -> None:
        self.problem = problem
        self.reals = reals
        self.machine = reals.machine
        self.constant = constant
        self.active = active
        self.careful = careful
        self.start = start
        zero = self.machine.constant(0)
        self.cause = self.machine.cell(zero)  # of the first rejection; 0 while there is none
        self.used_newton = self.machine.cell(zero)
        self.evaluations = self.machine.cell(zero)
        self.halving_may_help = False
        self._poles: Poles | None = None  # while an implicit equation is solved

    @contextmanager
    def only(self, lanes: Value) -> Iterator[None]:
        """Within an iteration, frozen lanes must neither count nor fail."""
        outer = self.active
        self.active = lanes
        yield
        self.active = outer

    def reject(self, lanes: Value, cause: Cause) -> None:
        """The attempt fails in these lanes. Each lane keeps the first cause that it is given."""
        self.halving_may_help = True
        first = self.active & lanes & self.cause.get().equals(0)
        self.cause.set(select(first, int(cause), self.cause.get()))

    def count(self, evaluations: Scalar) -> None:
        """Add to the evaluations of f in the active lanes."""
        if self.careful:
            self.evaluations.set(self.evaluations.get() + select(self.active, evaluations, 0))

    def evaluate(self, formulas: Iterable[Formula], y: Vector) -> Vector:
        return evaluate(formulas, y, self.constant)

    def visit(self, y: Vector) -> None:
        """Note that the method looks at y, which may lie beyond a pole."""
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
        """B(y)·g."""
        B = self.problem.B
        return sparse_product(zip(B, self.evaluate(B.values(), y), strict=True), g)

    def by_quadrature(self, step: Callable[[int], Vector], y: Vector, keeps_H: bool) -> Vector:
        """`step` with the usual number of nodes, or with more where it should keep H but fails."""
        usual_nodes = 14 if self.reals.precision.has_low_part else 8
        fine_nodes = 32 if self.reals.precision.has_low_part else 24
        # Rounded, as it is when it passes through a cell in the careful kernel.
        increment = each(rounded, step(usual_nodes))
        if not keeps_H:
            return increment
        if self.careful:
            best = self.reals.variable(increment)
            standing = self.active & self.cause.get().equals(0)
            coarse = standing & self.loses_energy(y, increment)
            for _ in self.machine.when(coarse):
                with self.only(coarse):
                    best.set(step(fine_nodes), where=coarse)
            increment = best.get()
        self.reject(self.loses_energy(y, increment), Cause.ENERGY)
        return increment

    def loses_energy(self, y: Vector, increment: Vector) -> Value:
        """The lanes where |H(y + increment) − H(y)| is more than rounding explains, or is NaN."""
        assert self.problem.H is not None
        formulas = [self.problem.H, *rounding_scales([self.problem.H])]
        y1 = y + increment
        H0, scale0 = self.evaluate(formulas, y)
        H1, scale1 = self.evaluate(formulas, y1)
        allowed = self.reals.size(scale0) + self.reals.size(scale1)
        return ~(self.reals.size(H1 - H0) <= self.reals.eps * allowed)

    def rounding_of_f(self) -> Vector:
        """The rounding error of f at the start of the step, in units of round-off."""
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
        """The solution of F = g(F), with its tangent if the numbers are dual."""
        size = self.reals.size(y)
        dmu = self.reals.size(dmu)
        if not self.reals.dual:
            return self._escalate(g, guess=guess, size=size, dmu=dmu, rows=rows)

        def g_of_values(F: Vector) -> Vector:
            return dual.values(g(F))

        F = self._escalate(g_of_values, guess=dual.values(guess), size=size, dmu=dmu, rows=rows)

        # The derivative of a solution solves the differentiated equation.
        def g_of_tangents(dF: Vector) -> Vector:
            return dual.tangents(g(each(Dual, F, dF)))

        size = size + self.reals.size(dual.tangents(y))
        dF = self._escalate(
            g_of_tangents, guess=dual.tangents(guess), size=size, dmu=dmu, rows=rows
        )
        return each(Dual, F, dF)

    def taylor(self, y: Vector, p: int) -> list[Vector]:
        """y_0, ..., y_p with φ_μ(y) ≈ Σ y_k μ^k."""
        self.count(p)
        return taylor_coefficients(self.problem.f, y, p, self.constant)

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        return self.taylor(y, p)

    def flow(self, field: Field, y: Vector, dmu: Scalar) -> Vector:
        """φ_Δμ(y) − y for the exact flow φ of this field."""
        found = subflow(
            self.reals, f=field, constant=self.constant, y=y, dmu=dmu, lanes=self.active
        )
        self.count(found.terms)
        self.reject(~found.reached, Cause.SUBFLOW)
        return found.increment

    def chain(self, method: Method, y: Vector, dmu: Scalar, gammas: Sequence[Fraction]) -> Vector:
        """The increment of the method's steps of γ_1 Δμ, γ_2 Δμ, ..., one after the other.

        It is a loop, so that the method is compiled once however many steps there are.
        """
        total = self.reals.variable(0 * y)
        plain = self.reals.plain
        for i in self.machine.range(0, len(gammas)):
            gamma = plain.join(plain.parts(0))
            for k, value in enumerate(gammas):
                gamma = select(i.equals(k), plain.join(plain.parts(value)), gamma)
            so_far = total.get()
            increment = method.increment(self, y + so_far, rounded(gamma * dmu))
            total.set(so_far + increment)
        return total.get()

    def _escalate(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        size: Vector,
        dmu: Value,
        rows: slice | None,
    ) -> Vector:
        """Solve F = g(F) by fixed-point iteration, then by Newton's method, or reject the step."""
        poles = Poles(self.problem, self.machine, self.constant, self.start)

        def masked(F: Vector, lanes: Value) -> Vector:
            outer = self._poles
            self._poles = poles
            poles.begin(lanes)
            with self.only(lanes):
                result = g(F)
            self._poles = outer
            return result

        is_cheap = (
            not self.reals.precision.has_low_part
            and guess.size <= _MOST_CHEAP_UNKNOWNS
            and degree(self.problem.f) < math.inf
        )
        root = fixed_point(
            self.reals.plain,
            g=masked,
            guess=guess,
            size=size,
            dmu=dmu,
            lanes=self.active,
            unchecked=UNCHECKED if is_cheap else 0,
        )
        if not self.careful:
            self.reject(~root.solved | poles.crossed.get(), Cause.NO_SOLUTION)
            return root.F
        if guess.size <= _MOST_NEWTON_UNKNOWNS:
            root = self._rescue(root, g=masked, size=size, dmu=dmu, rows=rows, poles=poles)
        self.reject(~root.solved, Cause.NO_SOLUTION)
        return root.F

    def _rescue(
        self, first: Root, g: MaskedMap, size: Vector, dmu: Value, rows: slice | None, poles: Poles
    ) -> Root:
        """Newton's method, in the lanes where the first root is missing or beyond a pole."""
        reals = self.reals.plain
        best = Variable(reals, first.F)
        solved = self.machine.cell(first.solved)
        hard = self.machine.cell(self.active & (~first.solved | poles.crossed.get()))
        # A root on this side of the poles comes first. Failing that, any will do, since a
        # denominator may also vanish where f is finite, as x/sin(x) is at 0.
        attempts = 2 if poles.divisors else 1
        for attempt in self.machine.range(0, attempts):
            for _ in self.machine.when(hard.get()):
                # No solver can beat the rounding of f, which may be far above that of y.
                blurred = size + dmu * self.rounding_of_f()[rows] if rows else size
                lanes = hard.get()
                root = newton(
                    reals,
                    g=g,
                    shape=first.F.shape,
                    size=blurred,
                    dmu=dmu,
                    lanes=lanes,
                    poles=poles,
                    keeps_side=select(attempt.equals(0), lanes, False),
                )
                best.set(root.F, where=root.solved)
                solved.set(solved.get() | root.solved)
                self.used_newton.set(select(root.solved, 1, self.used_newton.get()))
            hard.set(hard.get() & ~solved.get())
        return Root(F=best.get(), solved=solved.get())
