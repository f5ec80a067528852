"""The one place that turns a step's noise into what an ODE method is given.

A step is cut into pieces, and the method takes one step of an ODE on each. The size of that step
and the coefficients of that ODE are formulas in the step's length and noise. Their variables are
the `symbols` of that noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from sdeint_cli.algebra.calculus import gradient, rounding_scales, variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, evaluate, lift, parameter, variable
from sdeint_cli.algebra.sparse import combination, nonzero
from sdeint_cli.integrators.noise_paths import Segment
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.increments import symbols
from sdeint_cli.problems.problem import (
    Column,
    Field,
    ODEProblem,
    canonical_structure,
    sparse_product,
)

# No user's name has brackets.
STEP, _LAMBDA = parameter("step[]"), parameter("lambda[]")


@dataclass(frozen=True, eq=False)
class Piece:
    ode: ODEProblem  # a `PieceODE`, unless the piece has the equation's one field or own variables
    size: Formula  # of the ODE's step
    rates: Mapping[Formula, Formula] = field(default_factory=dict)  # parameters of the ODE
    is_euler: bool = False  # one Euler step takes the method's place
    # If the ODE has variables of its own: their values, and which of them the state's are.
    start: Field = ()
    places: tuple[int, ...] = ()


def constants(equation: Equation) -> dict[str, Fraction]:
    """The values that the pieces' formulas refer to. As parameters, they need no new kernel."""
    names = [_LAMBDA.value, *(f"sigma[{j}]" for j in range(equation.noises))]
    return dict(zip(names, equation.ratios, strict=False))


def _omegas(segment: Segment, noises: int) -> list[Formula]:
    """How far each noise moves along this segment."""
    noise = symbols(noises)
    assert noise.area
    pairs = zip(noise.dW, noise.area, strict=True)
    return [lift(segment.w * dW + segment.area * area) for dW, area in pairs]


def along_one_field(equation: SingleIntegrand, segment: Segment) -> Piece:
    """The paper's step: Δμ = λτ + σω."""
    omegas = _omegas(segment, equation.noises)
    noise = sum(parameter(f"sigma[{j}]") * omega for j, omega in enumerate(omegas))
    return Piece(equation.problem, lift(_LAMBDA * STEP * segment.time + noise))


def along_all_fields(equation: Equation, segment: Segment, drift: Column) -> Piece:
    """A step of size h of y' = (τ/h) f_0 + Σ (ω_j/h) f_j; of size τ or ω, if one field is left."""
    fields = (drift, *equation.fields[1:])
    moves = dict(enumerate([lift(segment.time * STEP), *_omegas(segment, equation.noises)]))
    moves = {j: x for j, x in moves.items() if x is not ZERO and nonzero([fields[j]])}
    if len(moves) == 1:
        (size,), weights, rates = moves.values(), dict.fromkeys(moves, ONE), {}
    else:
        weights = {j: parameter(f"rate[{j}]") if j else lift(segment.time) for j in moves}
        size, rates = STEP, {weights[j]: lift(x / STEP) for j, x in moves.items() if j}
    problem = equation.problem
    parts = [(0, part) for part in problem.splitting] + list(enumerate(fields))[1:]
    hamiltonians = [weights[j] * x for j, x in enumerate(equation.hamiltonians) if j in weights]
    f = combination(((weights[j], fields[j]) for j in weights), problem.d)
    ode = replace(
        equation.typical_ode.piece(f),
        H=lift(sum(hamiltonians)) if equation.hamiltonians else None,
        splitting=tuple(
            combination([(weights[j], part)], problem.d)
            for j, part in parts
            if j in weights and problem.splitting
        ),
        # With typical values for the rates, the ODE can be examined as any other.
        parameters={**problem.parameters, **{x.value: Fraction(1) for x in rates}},
    )
    return Piece(ode, size, rates)


def is_shear(f: Field) -> bool:
    """Then f stays constant along its flow, and an Euler step is exact."""
    return all(f[j] is ZERO for j in variables_in(f))


def with_conjugate_of_time(piece: Piece, canonical: bool) -> Piece:
    """A Hamiltonian system that depends on t, as one that does not: H + e, with t' = ∂/∂e.

    For a `canonical` one the variables are ordered (q, t, p, e).
    """
    ode, n = piece.ode, piece.ode.d - 1
    assert ode.H is not None
    places = (
        (*range(n // 2), *range(n // 2 + 1, n + 1), n // 2) if canonical else tuple(range(n + 1))
    )
    old, e = [variable(k) for k in places], n + 1
    (H, *entries) = map(lift, evaluate([ode.H, *ode.B.values()], old, lift))
    H = lift(H + ode.f[n] * variable(e))
    B = dict(zip(ode.B, entries, strict=True)) | {(n, e): ONE, (e, n): -ONE}
    B = canonical_structure(n + 2) if canonical else B
    f = tuple(map(lift, sparse_product(B.items(), gradient(H, n + 2))))
    order = sorted(range(n + 1), key=places.__getitem__)
    variables, x0 = [ode.variables[j] for j in order], [ode.x0[j] for j in order]
    enlarged = replace(
        ode.with_field(f),
        variables=(*variables, "e"),
        x0=(*x0, Fraction(0)),
        H=H,
        B=B,
        start=None,
    )
    # Any start will do for e, and this one tells the implicit solver how large it is.
    return replace(
        piece, ode=enlarged, start=(*map(variable, order), *rounding_scales([ode.H])), places=places
    )
