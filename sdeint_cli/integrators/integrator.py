"""A method on a path of an equation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.formula import ZERO
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.errors import InputError
from sdeint_cli.integrators import pieces, typed
from sdeint_cli.integrators.noise_paths import NOISE_PATHS, NoisePath, Orders, orders_on
from sdeint_cli.integrators.pieces import Piece
from sdeint_cli.methods.base import Method
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.methods.projection import Projection
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.identities import unproved
from sdeint_cli.problems.kinds import Kind, is_additive
from sdeint_cli.problems.looped.equation import LoopedEquation
from sdeint_cli.problems.textbook import correction
from sdeint_cli.schemes.scheme import Scheme

_EXACT = 1000  # the exact flow's order


@dataclass(frozen=True, eq=False)
class Integrator:
    equation: Equation
    method: Method
    noise_path: str  # empty for a scheme
    pieces: Sequence[Piece]
    orders: Orders | None  # None if it is exact
    is_maruyama: bool  # it takes Itô's drift, and the diffusion at the start of a piece
    needs_area: bool

    def cautions(self, h: Fraction) -> Iterator[str]:
        """Warnings for a run with steps of h, each to follow the method's label."""
        yield from self.method.cautions()
        if isinstance(self.method, Scheme):
            yield from typed.cautions(self.method, self.equation, h)
        elif not (self.method.order or isinstance(self.method, ExactFlow)):
            yield "is not consistent: its weights do not sum to 1, so it solves another equation."
        elif self.orders and not self.orders.mean_square:
            usual = "euler, which is Euler–Maruyama here, or " * bool(self.equation.ito_drift)
            yield (
                "has order 0 here: it takes the noise's second-order term wrongly, and so "
                f"converges to another equation. Use {usual}a method of ODE order 2, such as heun."
            )
        elif not self.is_maruyama and self.equation.needs_ito_form:
            yield (
                f"on the path {self.noise_path} may converge slowly or to another process, since "
                f"{self.equation.rough_edge}. Use `path: auto`."
            )


def integrator(
    equation: Equation, method: Method, path: str = "auto", has_area: bool = True
) -> Integrator:
    """`has_area` says whether the noise comes with H."""
    if isinstance(method, Scheme):
        scheme, piece, known_orders, needs_area = typed.fitted(method, equation)
        if needs_area and not has_area:
            raise InputError(
                f"{method.name} needs the area H of each step, which this file of increments does "
                "not hold. Use milstein or rk4, or replay saved paths that have `area`."
            )
        return Integrator(equation, scheme, "", [piece], known_orders, method.is_ito, needs_area)
    if equation.problem.is_looped and isinstance(method, Projection | ExactFlow):
        raise needs_writing_out(method.name)
    is_euler = bool(equation.ito_drift) and _base(method).name == "euler"
    if path == "auto":
        known = [
            x
            for x in NOISE_PATHS
            if not NOISE_PATHS[x].is_ito and (has_area or not NOISE_PATHS[x].needs_area)
        ]
        path = max(known, key=lambda x: _orders(equation, method, NOISE_PATHS[x], is_euler))
        path = "maruyama" if equation.needs_ito_form and not is_euler else path
    chosen = NOISE_PATHS[path]
    if chosen.needs_area and not has_area:
        raise InputError(
            f"{path} needs the area H of each step, which this file of increments does not hold. "
            "Use auto, linear or strang, or replay saved paths that have `area`.",
            "path",
        )
    if chosen.is_ito and not equation.ito_drift:
        raise InputError("is for noisy equations with `calculus: ito`. Choose another.", "path")
    orders, ito = _orders(equation, method, chosen, is_euler), is_euler or chosen.is_ito
    found = [_fitted(piece, equation, method) for piece in _pieces(equation, method, chosen, ito)]
    inexact = None if orders.mean_square >= _EXACT / 2 else orders
    return Integrator(equation, method, path, found, inexact, ito, chosen.needs_area)


def _base(method: Method) -> Method:
    return method.base if isinstance(method, Projection) else method


def _pieces(
    equation: Equation, method: Method, noise_path: NoisePath, ito: bool
) -> Iterator[Piece]:
    for segment in noise_path.segments:
        if isinstance(equation, SingleIntegrand) and not ito:
            yield pieces.along_one_field(equation, segment)
            continue
        piece = pieces.along_all_fields(
            equation, segment, equation.ito_drift if ito else equation.fields[0]
        )
        is_consistent = method.order or isinstance(method, ExactFlow)
        is_exact = is_consistent and pieces.is_shear(piece.ode.f)
        yield replace(piece, is_euler=bool(is_exact or (noise_path.is_ito and not segment.time)))


def _fitted(piece: Piece, equation: Equation, method: Method) -> Piece:
    """The piece in a form that the method can take."""
    forms = [piece]
    if equation.is_clocked and piece.ode.H is not None:
        forms = [replace(piece, ode=replace(piece.ode, H=None))]
        if not isinstance(method, Projection):
            shape = replace(piece.ode, variables=piece.ode.variables[:-1])
            forms.append(pieces.with_conjugate_of_time(piece, shape.is_canonical))
    for form in forms:
        if not (reason := method.misfit(form.ode)) or piece.is_euler and len(forms) > 1:
            return form
    raise InputError(f"{method.name} does not fit this problem: {reason}")


def _orders(equation: Equation, method: Method, noise_path: NoisePath, is_euler: bool) -> Orders:
    p, kind = _EXACT if isinstance(method, ExactFlow) else method.order, equation.kind
    additive = is_additive(equation.fields, equation.d)
    if p > 1 or not p or kind is Kind.NONE:
        return orders_on(noise_path, kind, p, additive) if p else Orders(0, 0)
    # A method of order 1 misses the term ½ f_j'f_j ω_j², which does not average out.
    if additive or _has_no_second_order_error(equation, method):
        return Orders(1 if additive or equation.noises == 1 else 0.5, 1)
    return Orders(0.5, 1) if is_euler or noise_path.is_ito else Orders(0, 0)


def _has_no_second_order_error(equation: Equation, method: Method) -> bool:
    problem = equation.problem
    if isinstance(problem, FunctionProblem) or equation.correlation:
        return False
    if isinstance(equation, LoopedEquation):
        return all(x is ZERO for x in equation.correction)
    noises = [f for f in equation.fields[1:] if nonzero([f])]
    if problem.d > limits.DENSE_DIMENSION:  # no projection comes this large
        return not unproved(problem, correction(noises, {}))
    errors = [method.second_order_error(equation.typical_ode.piece(tuple(f))) for f in noises]
    return not unproved(problem, zip(*errors, strict=True))
