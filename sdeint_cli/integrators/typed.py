"""A scheme on an equation: the whole step is one piece."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, lift, parameter
from sdeint_cli.errors import InputError
from sdeint_cli.integrators.noise_paths import Orders
from sdeint_cli.integrators.pieces import STEP, Piece
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.increments import symbols
from sdeint_cli.problems.roughness import Flaw
from sdeint_cli.schemes import consistency, notation
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.schemes.scheme import NOISES, Scheme


def fitted(scheme: Scheme, equation: Equation) -> tuple[Scheme, Piece, Orders, bool]:
    """The last value says whether the step reads H."""
    problem = equation.problem
    if isinstance(problem, FunctionProblem) and not problem.externals:
        raise InputError("a scheme needs formulas, or `drift` and `diffusion`. Give those.")
    if scheme.is_ito and not equation.ito_drift:
        _refuse_a_jump(scheme, equation)
    c = Coefficients(equation, scheme.is_ito)
    step = notation.read(scheme.lines, c)
    consistency.check(scheme.lines, step, c)
    read = variables_in([*step.change, *step.stage])
    noise = symbols(c.m)
    sources = [STEP, *noise.in_order()]
    inputs = [
        parameter(f"input[{k}]") if 2 * c.n + k in read else ZERO for k in range(len(sources))
    ]
    inputs[0] = parameter("input[0]")
    rates = {x: source for x, source in zip(inputs, sources, strict=True) if x is not ZERO}
    f = tuple(lift(inputs[0] * x) for x in c.a)  # it tells the implicit solver of rounding
    ode = replace(
        equation.typical_ode.piece(f),
        parameters={**problem.parameters, **{x.value: Fraction(1) for x in rates}},
    )
    orders, remarks = Orders(*scheme.orders_on(c.noise)), tuple[str, ...]()
    if not equation.is_noisy:
        orders = Orders(orders.weak, orders.weak)
    if NOISES.index(c.noise) > NOISES.index(scheme.noise):
        kind = "not additive" if c.noise == "diagonal" else c.noise
        remarks = (
            f"is made for {scheme.noise} noise, and this noise is {kind}. Expect only mean-square "
            "order {:g} and weak order {:g}. rk4 suits any noise.".format(*orders),
        )
    bound = replace(scheme, step=step, inputs=tuple(inputs), remarks=remarks)
    reads_area = not {*rates.values()}.isdisjoint(noise.area or ())
    return bound, Piece(ode, ONE, rates), orders, reads_area


def _refuse_a_jump(scheme: Scheme, equation: Equation) -> None:
    """Where b jumps, Itô's drift exceeds Stratonovich's by more than b'b/2."""
    for place in equation.pilot_places:
        if place.flaw is Flaw.JUMP:
            raise InputError(
                f"{scheme.name} needs Itô's form, and this Stratonovich equation has none, since "
                f"{place.text(equation.problem)}. {equation.remedy_for_a_jump} If your "
                "source means Itô's calculus, write `calculus: ito` and no ∘."
            )


def cautions(scheme: Scheme, equation: Equation, h: Fraction) -> Iterator[str]:
    if not scheme.is_ito and equation.rough_edge:
        yield (
            f"may converge to another process, since {equation.rough_edge}. "
            "Use a scheme for Itô's form."
        )
    share = consistency.drift_share(scheme.step, Coefficients(equation, scheme.is_ito), h)
    if share < 0.5:
        yield (
            f"takes only {share:.2g} of the drift in a step near x0, so the results may be far "
            "off. Use a smaller step size, or units in which the variables are near 1."
        )
