"""From dX = a(X) dt + b(X) dW to dX = f(X)(λ dt + σ∘dW), where that is possible."""

from dataclasses import replace
from fractions import Fraction

from sdeint_cli.algebra.calculus import ito_correction
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift
from sdeint_cli.errors import InputError
from sdeint_cli.problems.edges import has_jump, reachable_root
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.identities import fails_at, points_near, unproved
from sdeint_cli.problems.problem import Claim, Field, Problem


def single_integrand(problem: Problem, a: Field, b: Field, ito: bool) -> SingleIntegrand:
    """The equation with f, λ and σ as they are at x0, and the claim that they hold elsewhere.

    If it has a Hamiltonian, f stays B∇H.
    """
    drift, diffusion = [[x] for x in a], [[x] for x in b]
    if ito:
        slopes = ito_correction(b, b)
        drift = [[x, lift(-slope / 2)] for x, slope in zip(a, slopes, strict=True)]
    f = problem.f or _without_factor(a if _is_zero_near_x0(problem, diffusion) else b)
    lam, sigma = _ratio(problem, drift, f), _ratio(problem, diffusion, f)
    name = "the Stratonovich drift a − b'b/2" if ito else "the drift"
    cause = (
        f"{name} and the diffusion are not both constant multiples of B∇H"
        if problem.f
        else f"{name} is not a constant multiple of the diffusion"
    )
    message = (
        f"this SDE is not single-integrand: {cause}. "
        "Check the formulas and `calculus`, or use a general SDE solver."
    )
    differences = [
        [*terms, -c * y]
        for c, field in ((lam, drift), (sigma, diffusion))
        for terms, y in zip(field, f, strict=True)
    ]
    claims = tuple(Claim(x, message, ("drift",)) for x in unproved(problem, differences).values())
    # Where b jumps, the two calculi differ by more than b'b/2. At a root, paths leave the curve.
    if ito and (has_jump(problem, b) or (claims and reachable_root(problem, a, [b]))):
        raise InputError(message)
    problem, ito_drift = replace(problem, f=f, claims=claims), a if ito and sigma else ()
    return SingleIntegrand(problem=problem, lam=lam, sigmas=(sigma,), ito_drift=ito_drift)


def _is_zero_near_x0(problem: Problem, field: list[list[Formula]]) -> bool:
    points = list(points_near(problem))[:5]
    return not any(fails_at(problem, tuple(terms), y) for terms in field for y in points)


def _without_factor(field: Field) -> Field:
    """The field divided by its first constant factor, which becomes σ."""
    first = next((x for x in field if x is not ZERO), ONE)
    scale, rest = factors(first)
    return tuple(rest if x is first else lift(x / scale) for x in field)


def _ratio(problem: Problem, field: list[list[Formula]], f: Field) -> Fraction:
    """The constant c with field = c·f, if there is one. Each component is a list of terms."""
    if _is_zero_near_x0(problem, field):
        return Fraction(0)
    formulas = [*(lift(sum(terms)) for terms in field), *f]
    for y in points_near(problem):
        values = problem.values(formulas, y)
        # A component of f that is zero but for rounding, as sin x is at π, tells nothing.
        pairs = [
            (values[j], values[len(f) + j]) for j, x in enumerate(f) if fails_at(problem, (x,), y)
        ]
        if pairs := [pair for pair in pairs if pair[0].is_finite()]:
            top, bottom = max(pairs, key=lambda pair: abs(pair[1]))
            c = Fraction(top) / Fraction(bottom)
            simple = c.limit_denominator(10**15)
            return simple if abs(simple - c) <= abs(c) / 10**36 else c
    return Fraction(0)
