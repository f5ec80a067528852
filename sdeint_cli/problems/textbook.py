"""From dX = a(X) dt + b(X) dW to dX = f(X)(λ dt + σ∘dW), where that is possible."""

from dataclasses import replace
from fractions import Fraction

from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import ONE, ZERO, evaluate, factors, lift, variable
from sdeint_cli.errors import InputError
from sdeint_cli.problems.identities import first_nonzero, values_nearby
from sdeint_cli.problems.problem import Field, Problem


def single_integrand(problem: Problem, a: Field, b: Field, ito: bool) -> Problem:
    """The problem with f, λ and σ. If it has a Hamiltonian, f stays B∇H."""
    if ito:
        along_b = evaluate(b, [Dual(variable(j), x) for j, x in enumerate(b)], lift)
        a = tuple(lift(x - lift(tangent(slope)) / 2) for x, slope in zip(a, along_b, strict=True))
    f = problem.f or _without_factor(b if first_nonzero(problem, b) is not None else a)
    lam, sigma = _ratio(problem, a, f), _ratio(problem, b, f)
    if lam is None or sigma is None:
        drift = "the Stratonovich drift a − b'b/2" if ito else "the drift"
        cause = (
            f"{drift} and the diffusion are not both constant multiples of B∇H"
            if problem.f
            else f"{drift} is not a constant multiple of the diffusion"
        )
        raise InputError(
            f"this SDE is not single-integrand: {cause}. "
            "Check the formulas and `calculus`, or use a general SDE solver."
        )
    return replace(problem, f=f, lam=lam, sigma=sigma)


def _without_factor(field: Field) -> Field:
    """The field divided by its first constant factor, which becomes σ."""
    first = next((x for x in field if x is not ZERO), ONE)
    scale, rest = factors(first)
    return tuple(rest if x is first else lift(x / scale) for x in field)


def _ratio(problem: Problem, field: Field, f: Field) -> Fraction | None:
    """The constant c with field = c·f, if there is one."""
    if first_nonzero(problem, field) is None:
        return Fraction(0)
    points = values_nearby(problem, [*field, *f])
    pairs = [pair for v in points for pair in zip(v[: len(f)], v[len(f) :], strict=True)]
    top, bottom = max(pairs, key=lambda pair: abs(pair[1]), default=(0, 0))
    if not bottom:
        return None
    c = Fraction(top) / Fraction(bottom)
    simple = c.limit_denominator(10**15)
    c = simple if abs(simple - c) <= abs(c) / 10**40 else c
    difference = [lift(x - c * y) for x, y in zip(field, f, strict=True)]
    return c if first_nonzero(problem, difference) is None else None
