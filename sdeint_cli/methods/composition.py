"""Composition: a symmetric method raised to a higher order by the triple jump (Yoshida, 1990)."""

from dataclasses import dataclass
from fractions import Fraction

from sdeint_cli.algebra.numbers import Scalar, Vector
from sdeint_cli.algebra.precise import mp, to_fraction
from sdeint_cli.errors import InputError
from sdeint_cli.methods.base import ODE, Method
from sdeint_cli.problems.problem import ODEProblem


@dataclass(frozen=True, eq=False)
class Composition(Method):
    base: Method
    gammas: tuple[Fraction, ...]

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return ode.chain(self.base, y, dmu, self.gammas)

    @property
    def is_b_series(self) -> bool:
        return self.base.is_b_series

    def misfit(self, problem: ODEProblem) -> str | None:
        return self.base.misfit(problem)


def compose(base: Method, order: int) -> Method:
    if "symmetric" not in base.properties or not base.order:
        raise InputError(
            f"{base.name} is not a symmetric method of finite order, so composing it does not "
            "reach that order. Use one such as midpoint, verlet or EPs1.",
            "compose",
        )
    if order % 2 or order < base.order:
        message = f"{order} cannot be reached. Give an even order, {base.order} or more."
        raise InputError(message, "compose")
    gammas = [mp.one]
    for p in range(base.order, order, 2):
        outer = 1 / (2 - mp.root(2, p + 1))  # 2γ + γ' = 1 and 2γ^(p+1) + γ'^(p+1) = 0
        gammas = [jump * gamma for jump in (outer, 1 - 2 * outer, outer) for gamma in gammas]
    name = f"{base.name}_compose{order}"
    return Composition(name, order, base.properties, base, tuple(map(to_fraction, gammas)))
