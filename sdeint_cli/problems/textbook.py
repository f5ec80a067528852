"""From dX = a dt + Σ b_j dW_j to Stratonovich's form, and to one integrand where possible."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import ito_correction
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift
from sdeint_cli.algebra.sparse import nonzero, sparse
from sdeint_cli.errors import InputError
from sdeint_cli.problems.correlation import Correlation
from sdeint_cli.problems.edges import has_jump
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.identities import Trial, points_near, unproved
from sdeint_cli.problems.problem import Claim, Column, Field, Problem

Sums = list[list[Formula]]  # a field whose components are kept as lists of terms


def correction(b: Sequence[Column], correlation: Correlation) -> Sums:
    """½ Σ ρ_jk b_j' b_k, by which Itô's drift exceeds Stratonovich's."""
    pairs = {(j, j): ONE for j in range(len(b))} | dict(correlation)
    columns, sums = list(map(sparse, b)), [list[Formula]() for _ in range(len(b[0]))]
    for (j, k), rho in pairs.items():
        for i, x in columns[j].mapped(partial(ito_correction, along=columns[k])).entries.items():
            sums[i].append(lift(rho * x / 2))
    return sums


def missing_calculus() -> InputError:
    return InputError(
        "missing. With this noise the two calculi give different equations: "
        "write `calculus: ito` or `calculus: stratonovich`.",
        "calculus",
    )


def general(
    problem: Problem,
    a: Field,
    b: Sequence[Column],
    calculus: str | None,
    correlation: Correlation,
    d: int,
) -> Equation:
    excess = [] if calculus == "stratonovich" else correction(b, correlation)
    if calculus is None and (unproved(problem, excess) or has_jump(problem, nonzero(b), d)):
        raise missing_calculus()
    if calculus != "ito":
        return Equation(problem=problem, fields=(a, *b), correlation=correlation)
    f0 = tuple(lift(x - sum(terms)) for x, terms in zip(a, excess, strict=True))
    return Equation(problem=problem, fields=(f0, *b), correlation=correlation, ito_drift=a)


def single_integrand(equation: Equation, given_f: Field) -> SingleIntegrand | None:
    """The equation with f, λ and σ as they are at x0, and the claim that they hold elsewhere.

    If it has a Hamiltonian, f stays `given_f` = B∇H. None if it is plainly not of that form.
    """
    problem, (f0, *b), a = equation.problem, equation.fields, equation.ito_drift
    drift = [[x] for x in f0]
    if a:
        excess = correction(b, equation.correlation)
        drift = [[x, *(-y for y in terms)] for x, terms in zip(a, excess, strict=True)]
    entries = [[[y] for y in nonzero([column])] for column in b]
    trials = [Trial(problem, y) for y in itertools.islice(points_near(problem), 5)]

    def is_zero_near_x0(field: Sums) -> bool:
        return not any(trial.fails(terms) for terms in field for trial in trials)

    noisy = (x for x, own in zip(b, entries, strict=True) if not is_zero_near_x0(own))
    f = given_f or _without_factor(next(noisy, a or f0))
    ratios, claims = [], list[Claim]()
    message = "the equation is not single-integrand as far as these increments go."
    for column, difference in zip([*b, None], [*entries, drift], strict=True):
        c = Fraction(0)
        if not is_zero_near_x0(difference):
            sums = drift if column is None else [[x] for x in column]
            c = _ratio(problem, sums, f)
            if c and not 1e-300 < abs(c) < 1e300:  # as in the far tail of a pulse
                return None
            difference = [[*terms, lift(-c * y)] for terms, y in zip(sums, f, strict=True)]
        ratios.append(c)
        if not is_zero_near_x0(difference):
            return None
        claims += (Claim(x, message, ("drift",)) for x in unproved(problem, difference).values())
    # Where b jumps, the two calculi differ by more than b'b/2. At a root, paths leave the curve.
    if a and (has_jump(problem, nonzero(b)) or (claims and equation.rough_edge)):
        return None
    if claims and (problem.start or problem.d > limits.DENSE_DIMENSION):  # no curve to check on
        return None
    *sigmas, lam = ratios
    return SingleIntegrand(
        problem=replace(problem, claims=tuple(claims)).with_field(f),
        lam=lam,
        sigmas=tuple(sigmas),
        correlation=equation.correlation,
        ito_drift=a if any(sigmas) else (),
        span=equation.span,
    )


def _without_factor(field: Column) -> Field:
    """The field divided by its first constant factor, which becomes σ."""
    first = next((x for x in field if x is not ZERO), ONE)
    scale, rest = factors(first)
    return tuple(rest if x is first else lift(x / scale) for x in field)


def _ratio(problem: Problem, field: list[list[Formula]], f: Field) -> Fraction:
    """The constant c with field = c·f, if there is one. Each component is a list of terms."""
    formulas = [*(lift(sum(terms)) for terms in field), *f]
    for y in points_near(problem):
        values, trial = problem.values(formulas, y), Trial(problem, y)
        # A component of f that is zero but for rounding, as sin x is at π, tells nothing.
        pairs = [(values[j], values[len(f) + j]) for j, x in enumerate(f) if trial.fails([x])]
        if pairs := [pair for pair in pairs if pair[0].is_finite()]:
            top, bottom = max(pairs, key=lambda pair: abs(pair[1]))
            c = Fraction(top) / Fraction(bottom)
            simple = c.limit_denominator(10**15)
            return simple if abs(simple - c) <= abs(c) / 10**36 else c
    return Fraction(0)
