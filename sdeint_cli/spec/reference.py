"""The `reference` of a spec: what the methods are compared with."""

from dataclasses import dataclass, replace
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.bseries.tableau import typed_precisions
from sdeint_cli.errors import InputError
from sdeint_cli.integrators.integrator import Integrator, integrator
from sdeint_cli.integrators.noise_paths import NOISE_PATHS, Orders
from sdeint_cli.methods import registry
from sdeint_cli.problems.equation import Equation, TypedSolution
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.spec import method
from sdeint_cli.spec.document import fold
from sdeint_cli.spec.models import MethodSpec, ReferenceSpec

_STABLE_UP_TO = {"rk4": 2.78, "dop853": 6.3}  # h|λ| for y' = λy with λ < 0
_MOST_RELAXATIONS = 1e6  # an explicit reference for more would take many minutes unasked


@dataclass(frozen=True)
class FineGrid:
    integrator: Integrator
    h: Fraction


@dataclass(frozen=True)
class ClosedForm:
    solution: TypedSolution
    integrals: FineGrid | None


@dataclass(frozen=True)
class Means:
    """By the observable's text."""

    values: dict[str, Fraction]
    uncertainties: dict[str, float]


Reference = FineGrid | ClosedForm | Means | None  # None is the exact flow


def fine_grid(reference: Reference) -> FineGrid | None:
    if isinstance(reference, ClosedForm):
        return reference.integrals
    return reference if isinstance(reference, FineGrid) else None


def _named(name: str) -> ReferenceSpec:
    return ReferenceSpec.model_construct(method=MethodSpec.model_construct(name=name))


def build(
    spec: ReferenceSpec | None,
    equation: Equation,
    finest: Fraction,
    on_file: bool,
    has_area: bool,
    has_memories: bool,
) -> tuple[Reference, ReferenceSpec]:
    """The reference, and the spec that names it in full.

    An exact solution tells only where a path ends. If the observables have memories, it is followed
    on a fine grid.
    """
    if spec and spec.means:
        if spec.method or spec.step_size:
            raise InputError("has `means` and a method. Keep one.")
        values = {text: parse_number(value) for text, value in spec.means.items()}
        doubts = (abs(values[x]) * typed_precisions([spec.means[x]])[0] / 2 for x in values)
        return Means(values, dict(zip(values, doubts, strict=True))), spec
    word = fold(spec.method.name or "") if spec and spec.method else None if spec else "auto"
    if has_memories and word in ("auto", "exact", "solution"):
        is_exact = equation.has_curves and equation.has_exact_flow
        spec = _named("flow") if is_exact else spec and spec.model_copy(update={"method": None})
        word = "flow" if is_exact else "auto"
    elif equation.has_one_curve and word in ("auto", "exact", "flow") and not has_memories:
        return None, _named("exact")
    elif equation.has_curves and (word == "exact" or (word == "auto" and not equation.solution)):
        # Each path has its own flow, which is followed to round-off in each step.
        return FineGrid(integrator(equation, registry.find("flow")), finest), _named("exact")
    elif word in ("auto", "exact", "solution") and (solution := equation.solution):
        rule = integrator(solution.arguments, registry.find("rk4"), "auto", has_area)
        integrals = FineGrid(rule, finest if on_file else finest / 8)
        return ClosedForm(solution, integrals if solution.has_integrals else None), _named(
            "solution"
        )
    if word in ("exact", "solution"):
        raise InputError(
            "no exact solution is known. Give the problem's `solution`, or known `means`, "
            "or leave out `reference` for a finer grid."
        )
    chosen = spec.method if spec and word != "auto" else None
    high_order = equation.kind in (Kind.NONE, Kind.SINGLE, Kind.COMMUTING)
    chosen = chosen or MethodSpec.model_construct(name="dop853" if high_order else "rk4")
    fine = method.integrator_of(chosen, equation, has_area)
    if chosen.scheme:  # its own error is estimated from its order, which nothing has checked
        fine = replace(fine, orders=Orders(0.5, 1))
    if fine.orders and not fine.orders.mean_square:
        raise InputError(f"{fine.method.name} does not converge to this SDE. Use rk4.", "method")
    if spec and spec.step_size:
        h, text = parse_number(spec.step_size), spec.step_size
    elif on_file:
        raise InputError(
            "a file of increments has no finer grid. Give the file's own step size as "
            "`reference: {step_size: ...}` and larger ones to test, or the problem's `solution`."
        )
    else:  # so that its error is a tenth of that of an equally good method, or less
        order = fine.orders.mean_square if fine.orders else 2
        order = min(order, 1) if has_memories else order
        h = finest / (64 if order < 1 else 16 if order < 1.5 else 8)
        h = _stable_step(fine, h)
        text = str(h)
    return FineGrid(fine, h), ReferenceSpec.model_construct(method=chosen, step_size=text)


def _stable_step(fine: Integrator, h: Fraction) -> Fraction:
    """h, or a smaller step if the check at 2h would be unstable at x0. The run checks the rest."""
    equation = fine.equation
    reach = _STABLE_UP_TO.get(fine.method.name)
    if not reach or equation.rows > limits.DENSE_DIMENSION:
        return h
    rate = equation.fastest_rate
    longest_piece = max(segment.time for segment in NOISE_PATHS[fine.noise_path].segments)
    if 2 * h * longest_piece * rate <= reach or equation.span * rate > _MOST_RELAXATIONS:
        return h
    while 2 * h * rate > 1:
        h /= 2
    return h
