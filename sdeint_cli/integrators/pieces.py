"""The one place that turns a step's noise into what an ODE method is given.

A step is cut into pieces, and the method takes one step of an ODE on each. The size of that step
and the coefficients of that ODE are formulas in the step's length and noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from sdeint_cli.algebra.formula import Formula, lift, parameter, variable
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.problem import Problem

# No user's name has brackets.
STEP, _LAMBDA = parameter("step[]"), parameter("lambda[]")


def increment(j: int) -> Formula:
    """ΔW of noise j."""
    return variable(j)


@dataclass(frozen=True, eq=False)
class Piece:
    ode: Problem
    size: Formula  # of the ODE's step
    rates: Mapping[Formula, Formula] = field(default_factory=dict)  # parameters of the ODE


def constants(equation: Equation) -> dict[str, Fraction]:
    """The values that the pieces' formulas refer to. As parameters, they need no new kernel."""
    if not isinstance(equation, SingleIntegrand):
        return {}
    return {_LAMBDA.value: equation.lam} | {f"sigma[{j}]": x for j, x in enumerate(equation.sigmas)}


def along_one_field(equation: SingleIntegrand) -> list[Piece]:
    """The paper's step: Δμ = λh + σΔW."""
    noise = sum(parameter(f"sigma[{j}]") * increment(j) for j in range(equation.noises))
    return [Piece(equation.problem, lift(_LAMBDA * STEP + noise))]


def with_ito_drift(equation: Equation) -> list[Piece]:
    """y' = a + Σ (ΔW_j/h) b_j, on which Euler's method is Euler–Maruyama."""
    rates = {parameter(f"rate[{j}]"): lift(increment(j) / STEP) for j in range(equation.noises)}
    rows = zip(equation.ito_drift, *equation.fields[1:], strict=True)
    f = tuple(lift(a + sum(rate * x for rate, x in zip(rates, b, strict=True))) for a, *b in rows)
    parameters = {**equation.problem.parameters, **{rate.value: Fraction(1) for rate in rates}}
    return [Piece(replace(equation.problem, f=f, parameters=parameters), STEP, rates)]
