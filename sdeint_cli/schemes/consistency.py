"""Which equation a scheme converges to, from one very short step in 50 digits.

With h = ε², ΔW = εξ and H = εη, a step is εΦ_1 + ε²Φ_2 + ... It converges to the Itô equation if
Φ_1 = bξ and E Φ_2 = a. Φ_2 is quadratic in ξ and η, so points on their axes give its mean exactly.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, has_opaque, nodes, variable
from sdeint_cli.algebra.numbers import Vector
from sdeint_cli.algebra.site_floats import site_floats
from sdeint_cli.algebra.sparse import combination, nonzero
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.identities import points_near
from sdeint_cli.problems.problem import Problem
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.schemes.notation import SchemeStep, read

_EPSILON, _TOLERANCE, _MOST_NOISES = Decimal("1e-16"), Decimal("1e-6"), 12


def _limit(step: SchemeStep, c: Coefficients, y: Sequence) -> tuple[Vector, list[Vector]]:
    """The drift that the step has at y, and its diffusion for each noise."""
    problem, x = c.equation.problem, np.array(list(map(precise.to_decimal, y)))
    iterations = [step.stage or step.change] * (4 * step.is_implicit())

    def moved(noise: Sequence) -> Vector:
        change = 0 * x
        for formulas in [*iterations, step.change]:
            change = problem.values(formulas, [*x, *(x + change), _EPSILON**2, *noise])
        return change

    columns = np.vectorize(Decimal, otypes=[object])(c.equation.mixing.T) * _EPSILON
    zero = [Decimal(0)] * c.m
    drift, diffusion = (centre := moved(zero + zero)), []
    for column in columns:
        up, down = moved([*column, *zero]), moved([*-column, *zero])
        above, below = moved([*zero, *column]), moved([*zero, *-column])
        drift = drift + (up + down - 2 * centre) / 2 + (above + below - 2 * centre) / 24
        # Noise in H is as wrong as a false factor of ΔW.
        diffusion.append((up - down + abs(above - below)) / (2 * _EPSILON))
    return drift / _EPSILON**2, diffusion


def _converges(step: SchemeStep, c: Coefficients) -> bool:
    problem = c.equation.problem
    for y in list(points_near(problem))[5:7]:
        (drift, diffusion), a = _limit(step, c, y), problem.values(c.ito_drift, y)
        columns = [problem.values(b, y) for b in c.b]
        found, wanted = np.array([drift, *diffusion]), np.array([a, *columns])
        if all(x.is_finite() for x in (*found.ravel(), *wanted.ravel())):
            size = np.array([abs(a) + abs(problem.values(c.equation.fields[0], y))] * (c.m + 1))
            size[1:] = abs(np.array(columns)).sum(axis=0)
            # What is left of the next order in ε.
            slack = Decimal("1e-9") * abs(wanted).max()
            if (abs(found - wanted) > _TOLERANCE * size + slack).any():
                return False
    return True


def _probe(lines: Sequence[str], is_ito: bool, a: Formula, b: Formula) -> tuple[float, float]:
    """The limit's Itô drift and diffusion at x = 1, for one variable and the time."""
    problem = Problem(("x", "t"), {}, (Fraction(1), Fraction(1)))
    fields, ito_drift = ((a, ONE), (b, ZERO)), (a, ONE) * is_ito
    equation = Equation(problem=problem, fields=fields, ito_drift=ito_drift, is_clocked=True)
    c = Coefficients(equation, is_ito)
    drift, (diffusion,) = _limit(read(lines, c), c, problem.x0)
    return float(drift[0]), float(diffusion[0])


def _terms(*pairs: tuple[float, str]) -> Iterator[str]:
    for factor, text in pairs:
        if not abs(factor) < 1e-6:
            yield text if abs(factor - 1) < 1e-6 else f"{factor:.6g} {text}"


def check(lines: Sequence[str], step: SchemeStep, c: Coefficients) -> None:
    with precise.context():
        alpha, _ = _probe(lines, c.is_ito, ONE, ZERO)
        beta, gamma = _probe(lines, c.is_ito, ZERO, variable(0))
        right = 0 if c.is_ito else 0.5
        # With additive noise b'b is 0, whatever its factor.
        excess = 0 if c.noise == "additive" else beta - right
        if not all(abs(x) < 1e-6 for x in (alpha - 1, excess, gamma - 1)):
            raise InputError(_diagnosis(alpha, beta, gamma, right), "scheme")
        is_known = not has_opaque([*step.change, *step.stage, *c.equation.fields[0]])
        is_small = c.m <= _MOST_NOISES and not c.equation.problem.is_looped
        if is_known and is_small and not _converges(step, c):
            raise InputError(
                f"does not converge to this equation, whose noise is {c.noise}, though it does "
                "with one variable and one noise. Check its sums, or use euler_maruyama or rk4.",
                "scheme",
            )


def _diagnosis(alpha: float, beta: float, gamma: float, right: float) -> str:
    if not all(abs(x) < 1e6 for x in (alpha, beta, gamma)):
        return "converges to no equation: a term is too large as h → 0. Check its powers of h."
    drift = " + ".join(_terms((alpha, "a dt"), (beta, "b'b dt"), (gamma, "b dW"))) or "0"
    remedy = "Check for a missing term or factor."
    if abs(alpha - 1) + abs(gamma - 1) + abs(beta + right - 0.5) < 1e-5:
        remedy = f"It suits `calculus: {'ito' if right else 'stratonovich'}`; write that."
    wanted = "a dt + b∘dW" if right else "a dt + b dW"
    drift = drift.replace("+ -", "- ")
    return f"converges to the Itô equation dx = {drift}, not to {wanted}. {remedy}"


def drift_share(step: SchemeStep, c: Coefficients, h: Fraction) -> float:
    """The least share of its drift that an explicit step of h takes, at x0 and a step from it.

    Taming compares the drift with 1, so in large units it can all but remove the drift.
    """
    problem, shares = c.equation.problem, [1.0]
    if step.is_implicit() or has_opaque([*step.change, *nonzero(c.b)]):
        return 1
    if problem.is_looped:
        return _drift_share_of_sites(step, c, float(h))
    with precise.context():
        x0, size = np.array(list(map(precise.to_decimal, problem.x0))), precise.to_decimal(h)
        for x in (x0, x0 + size.sqrt() * problem.values(combination(((1, b) for b in c.b), c.n))):
            taken, limit = (
                abs(problem.values(step.change[: c.d], [*x, *x, k, *[0] * 2 * c.m])).sum() / k
                for k in (size, size * _EPSILON)
            )
            if taken.is_finite() and limit.is_finite() and limit:
                shares.append(float(taken / limit))
    return min(shares)


def _drift_share_of_sites(step: SchemeStep, c: Coefficients, h: float) -> float:
    """The same in doubles, for a looped lattice. Only what is not linear in h can be tamed."""
    problem = c.equation.problem
    if not any(x.op == "div" and c.h in nodes([x.args[1]]) for x in nodes(step.change)):
        return 1
    x0 = problem.x0_parts[0][:, None]
    kick = problem.field_at(combination(((1, b) for b in c.b), c.n), x0)

    def speed(x: np.ndarray, size: float) -> float:
        state = [x[problem.layout.span(j)] for j in range(c.n)]
        point = [*state, *state, np.full(1, size), *[np.zeros(1)] * 2 * c.m]
        found = site_floats(
            step.change[: c.d], point.__getitem__, lambda y: float(problem.constant(y))
        )
        return sum(float(abs(change).sum()) for change in found) / size

    pairs = [(speed(x, h), speed(x, h * float(_EPSILON))) for x in (x0, x0 + h**0.5 * kick)]
    return min([1, *(taken / limit for taken, limit in pairs if limit > 0 and taken >= 0)])
