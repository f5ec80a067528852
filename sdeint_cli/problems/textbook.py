"""From dX = a(X) dt + b(X) dW to dX = f(X)(λ dt + σ∘dW), where that is possible."""

from dataclasses import replace
from fractions import Fraction

from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, evaluate, factors, lift, variable
from sdeint_cli.errors import InputError
from sdeint_cli.problems.identities import values_nearby, vanishes
from sdeint_cli.problems.problem import Field, Problem


def single_integrand(problem: Problem, a: Field, b: Field, ito: bool) -> Problem:
    """The problem with f, λ and σ. If it has a Hamiltonian, f stays B∇H."""
    drift, diffusion = [[x] for x in a], [[x] for x in b]
    if ito:
        along_b = evaluate(b, [Dual(variable(j), x) for j, x in enumerate(b)], lift)
        drift = [[x, lift(-lift(tangent(slope)) / 2)] for x, slope in zip(a, along_b, strict=True)]
    f = problem.f or _without_factor(a if vanishes(problem, diffusion) else b)
    lam, sigma = _ratio(problem, drift, f), _ratio(problem, diffusion, f)
    if lam is None or sigma is None:
        name = "the Stratonovich drift a − b'b/2" if ito else "the drift"
        cause = (
            f"{name} and the diffusion are not both constant multiples of B∇H"
            if problem.f
            else f"{name} is not a constant multiple of the diffusion"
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


def _ratio(problem: Problem, field: list[list[Formula]], f: Field) -> Fraction | None:
    """The constant c with field = c·f, if there is one. Each component is a list of terms."""
    if vanishes(problem, field):
        return Fraction(0)
    points = values_nearby(problem, [*(lift(sum(terms)) for terms in field), *f])
    pairs = [pair for v in points for pair in zip(v[: len(f)], v[len(f) :], strict=True)]
    top, bottom = max(pairs, key=lambda pair: abs(pair[1]), default=(0, 0))
    if not bottom:
        return None
    c = Fraction(top) / Fraction(bottom)
    simple = c.limit_denominator(10**15)
    c = simple if abs(simple - c) <= abs(c) / 10**40 else c
    difference = [[*terms, -c * y] for terms, y in zip(field, f, strict=True)]
    return c if vanishes(problem, difference) else None
