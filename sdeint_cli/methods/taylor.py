"""Taylor methods: y1 = Σ_{k ≤ p} y_k Δμ^k, with the Taylor coefficients y_k of the flow."""

from sdeint_cli import limits
from sdeint_cli.algebra.numbers import Scalar, Vector, horner
from sdeint_cli.algebra.series import operation_count
from sdeint_cli.methods.base import ODE, BSeriesMethod
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.problem import ODEProblem


class Taylor(BSeriesMethod):
    is_explicit = True

    def increment(self, ode: ODE, y: Vector, dmu: Scalar) -> Vector:
        return dmu * horner(ode.taylor(y, self.order)[1:], dmu)

    def misfit(self, problem: ODEProblem) -> str | None:
        if isinstance(problem, FunctionProblem):
            return "it needs derivatives. Give f as formulas, or use dop853."
        if operation_count(problem.f, self.order) > limits.TAYLOR_OPERATIONS:
            return (
                f"it would take more than {limits.TAYLOR_OPERATIONS:,} instructions. "
                "Choose a lower order, or dop853."
            )
        return None


def taylor(p: int) -> Taylor:
    return Taylor(f"taylor{p}", p, frozenset())
