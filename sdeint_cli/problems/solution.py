"""The check that a closed form for X(t) solves its equation."""

import math
import random
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import derivative_along
from sdeint_cli.algebra.formula import (
    ONE,
    ZERO,
    Formula,
    evaluate,
    lift,
    nodes,
    parameter,
    variable,
)
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation, TypedSolution
from sdeint_cli.problems.identities import fails_at, unproved
from sdeint_cli.problems.problem import Field, Problem

_POINTS, _DEVIATIONS = 300, 5


def start_parameters(problem: Problem) -> dict[int, Formula]:
    """What stands in a solution for each random entry of x0."""
    return {j: parameter(f"start[{j}]") for j in problem.per_path.values()}


def checked_solution(
    equation: Equation, formulas: Field, integrands: Field, t0: Fraction, span: float
) -> TypedSolution:
    problem = equation.problem
    starts = start_parameters(problem)
    if {*starts.values()} & {*nodes(integrands, constants_too=True)}:
        raise InputError("has a random start inside an integral. Take it out, or remove the key.")
    for x0 in [*problem.other_starts(4), problem.x0]:
        values = {**problem.parameters, **{x.value: x0[j] for j, x in starts.items()}}
        one = replace(problem, x0=x0, parameters=values)
        found = _checked(equation.with_problem(one), formulas, integrands, t0, span)
    return found


def _checked(
    equation: Equation, formulas: Field, integrands: Field, t0: Fraction, span: float
) -> TypedSolution:
    """By the chain rule, X's derivative along each field of its arguments is that field of X."""
    m, k, problem = equation.noises, len(integrands), equation.problem
    units = [tuple(ONE if i == j else ZERO for i in range(m + k + 1)) for j in range(m)]
    fields = ((*[ZERO] * m, *integrands, ONE), *units)
    names = tuple(map(str, range(m + k + 1)))
    inner = Problem(names, problem.parameters, (*[Fraction(0)] * (m + k), t0))
    state = (*formulas, variable(m + k))[: problem.d]
    starts = inner.values(formulas)
    for name, found, x0 in zip(problem.variables, starts, problem.x0, strict=False):
        if not found.is_finite() or abs(Fraction(found) - x0) > abs(x0) / 10**13 + Fraction(
            1, 10**45
        ):
            raise InputError(
                f"gives {name} = {found:.6g} at the start, not {float(x0):.6g}. Check both."
                + f" Write {name}0 for its random start." * bool(problem.start)
            )
    for j, (field, direction) in enumerate(zip(equation.fields, fields, strict=True)):
        sides = derivative_along(state, direction), -evaluate(field, state, lift)
        for i, terms in unproved(inner, zip(*sides, strict=True)).items():
            if any(fails_at(inner, terms, y) for y in _points(inner, integrands, m, span)):
                hint = " In Itô's calculus, mind the term b'b/2." * bool(
                    equation.ito_drift and not j
                )
                raise InputError(
                    f"does not solve the equation: the {'dW' if j else 'dt'} term of "
                    f"d{problem.variables[i]} comes out differently. Check it and `calculus`.{hint}"
                )
    return TypedSolution(state, Equation(problem=inner, fields=fields, is_clocked=True))


def _points(inner: Problem, integrands: Field, m: int, span: float) -> list[list[Decimal]]:
    """Values that the arguments can take together."""
    rng, points = random.Random(0), []
    with precise.context():
        for _ in range(_POINTS):
            t = span * rng.random()
            w = [Decimal(rng.uniform(-1, 1) * _DEVIATIONS * math.sqrt(t)) for _ in range(m)]
            point = [*w, *map(precise.to_decimal, inner.x0[m:])]
            point[-1] += Decimal(t)
            point[m:-1] = inner.values(integrands, point) * Decimal(t)
            points.append(point)
    return points
