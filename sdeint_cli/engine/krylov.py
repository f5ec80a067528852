"""A·x = b for a matrix that is known only by its products, as the Jacobian of a lattice is.

The method is BiCGStab(2) (Sleijpen and Fokkema, 1993). It needs a few vectors however long it
runs, and also copes with the imaginary eigenvalues of waves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.site_reals import SiteReals, SiteVariable

_MOST_CYCLES = 20_000  # of four products each; diffusion needs a few times √(h/Δx²)


class Space(NamedTuple):
    """Vectors of one shape, whose entries are arrays."""

    reals: SiteReals
    weights: Vector  # for each entry, so that all are measured in their own units

    def variable(self, value: Vector) -> SiteVariable:
        return self.reals.variable(value)

    def dot(self, a: Vector, b: Vector) -> Value:
        products = np.ndenumerate((a * self.weights) * (b * self.weights))
        totals = (self.reals.layout.total(index[-1], x) for index, x in products)
        return self.reals.machine.constant(sum(totals))


def _ratio(top: Value, bottom: Value) -> Scalar:
    """0/0 comes about when nothing is left to do."""
    return select(bottom.equals(0), 0, top / bottom)


def solve_linear(space: Space, times: Callable[[Vector], Vector], b: Vector, goal: Value) -> Vector:
    """Until the squared length of the residual is below the goal. b must be stored."""
    machine = space.reals.machine
    zero = np.zeros(b.shape, dtype=object)
    x = space.variable(zero)
    r = [space.variable(start) for start in (b, zero, zero)]  # the residual r, A·r and A²·r
    u = [space.variable(zero) for _ in range(3)]  # the same for the direction of the search
    rho = machine.cell(machine.constant(1))
    alpha = machine.cell(machine.constant(0))
    cycles = machine.cell(machine.constant(0))

    def is_unfinished() -> Value:
        return (space.dot(r[0].get(), r[0].get()) > goal) & (cycles.get() < _MOST_CYCLES)

    for _ in machine.while_(is_unfinished):
        for j in range(2):
            next_rho = space.dot(r[j].get(), b)
            beta = alpha.get() * _ratio(next_rho, rho.get())
            rho.set(next_rho)
            for i in range(j + 1):
                u[i].update(r[i].get() - beta * u[i].get())
            u[j + 1].update(times(u[j].get()))
            alpha.set(_ratio(next_rho, space.dot(u[j + 1].get(), b)))
            for i in range(j + 1):
                r[i].update(r[i].get() - alpha.get() * u[i + 1].get())
            r[j + 1].update(times(r[j].get()))
            x.update(x.get() + alpha.get() * u[0].get())
        r0, r1, r2 = (each.get() for each in r)
        first, second = _least_squares(space, r0, r1, r2)
        x.update(x.get() + first * r0 + second * r1)
        u[0].update(u[0].get() - first * u[1].get() - second * u[2].get())
        r[0].update(r0 - first * r1 - second * r2)
        rho.set(-second * rho.get())
        cycles.set(cycles.get() + 1)
    return x.get()


def _least_squares(space: Space, r0: Vector, r1: Vector, r2: Vector) -> tuple[Scalar, Scalar]:
    """The γ₁ and γ₂ that make r0 − γ₁r1 − γ₂r2 shortest."""
    length = space.dot(r1, r1)
    along = _ratio(space.dot(r2, r1), length)
    across = r2 - along * r1
    second = _ratio(space.dot(r0, across), space.dot(across, across))
    return _ratio(space.dot(r0, r1), length) - along * second, second
