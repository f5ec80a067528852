"""The paper's smooth cutoff, which makes a field globally Lipschitz."""

from dataclasses import replace

from sdeint_cli.algebra.formula import Formula, lift
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.errors import InputError
from sdeint_cli.problems.problem import ODEProblem


def with_cutoff(problem: ODEProblem, C: Formula) -> ODEProblem:
    """f̃ = χ f, where χ falls from 1 at C = 2 C(x0) to 0 at C = 4 C(x0)."""
    C0 = problem.at_x0(C)
    if not problem.constant(C0) > 0:
        raise InputError(
            "the cutoff needs a quantity that is positive at x0. Name such an invariant."
        )
    a, b = C - 2 * C0, 4 * C0 - C
    # φ(b)/(φ(a) + φ(b)) with φ(r) = exp(−1/r), in a form that cannot underflow to 0/0.
    between = (1 - apply("tanh", (1 / b - 1 / a) / 2)) / 2
    chi = apply("if_positive", a, apply("if_positive", b, between, 0), 1)
    f = tuple(lift(chi * x) for x in problem.f)
    return replace(
        problem,
        f=f,
        B={index: lift(chi * x) for index, x in problem.B.items()},
        splitting=tuple(tuple(lift(chi * x) for x in part) for part in problem.splitting),
    )
