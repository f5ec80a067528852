"""A method on an equation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sdeint_cli.errors import InputError
from sdeint_cli.integrators import pieces
from sdeint_cli.integrators.pieces import Piece
from sdeint_cli.methods.base import Method
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.identities import unproved


class Orders(NamedTuple):
    mean_square: float
    weak: float


@dataclass(frozen=True, eq=False)
class Integrator:
    equation: Equation
    method: Method
    pieces: Sequence[Piece]
    orders: Orders | None  # None if it is exact
    is_maruyama: bool = False

    def cautions(self) -> Iterator[str]:
        """Warnings for a run, each to follow the method's label."""
        yield from self.method.cautions()
        if self.orders and self.method.order == 0:
            yield "is not consistent: its weights do not sum to 1, so it solves another equation."
        elif self.orders and not self.orders.mean_square:
            usual = "euler, which is Euler–Maruyama here, or " * bool(self.equation.ito_drift)
            yield (
                "has order 0 here: it takes the noise's second-order term wrongly, and so "
                f"converges to another equation. Use {usual}a method of ODE order 2, such as heun."
            )


def integrator(equation: Equation, method: Method) -> Integrator:
    assert isinstance(equation, SingleIntegrand)
    if reason := method.misfit(equation.problem):
        raise InputError(f"{method.name} does not fit this problem: {reason}")
    p = method.order
    if p == 1 and equation.is_noisy:
        if not unproved(equation.problem, zip(method.second_order_error(equation.problem))):
            p = 2  # as for a projection that removes that error
        if equation.ito_drift and getattr(method, "base", method).name == "euler":
            orders = Orders(1 if p > 1 else 0.5, 1)
            return Integrator(equation, method, pieces.with_ito_drift(equation), orders, True)
    order = p // 2 if equation.is_noisy else p
    exact = isinstance(method, ExactFlow)
    return Integrator(
        equation, method, pieces.along_one_field(equation), None if exact else Orders(order, order)
    )
