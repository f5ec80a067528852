"""A problem given by Python functions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from sdeint_cli.algebra.calculus import rounding_scales
from sdeint_cli.algebra.floats import Floats
from sdeint_cli.algebra.formula import ZERO, Formula, Substitution, evaluate, lift, opaque
from sdeint_cli.errors import InputError, SpecError
from sdeint_cli.problems.effects import has_effects
from sdeint_cli.problems.identities import points_near, unproved
from sdeint_cli.problems.problem import (
    Field,
    ODEProblem,
    PieceODE,
    Problem,
    canonical_structure,
    sparse_product,
)
from sdeint_cli.problems.tracing import traced

Function = Callable[[np.ndarray], Any]
OverPaths = Callable[[np.ndarray], np.ndarray]  # points (d, n) to values (..., n)


@dataclass(frozen=True, eq=False)
class FunctionProblem(ODEProblem):
    """Its formulas are placeholders that only say "some function of all variables"."""

    has_functions = True

    field_function: OverPaths | None = None
    gradient_function: OverPaths | None = None
    structure_function: OverPaths | None = None  # None if B is constant
    # For each placeholder in a drift or a diffusion: its function, and its place in the result.
    externals: Mapping[Formula, tuple[OverPaths, tuple[int, ...]]] = field(default_factory=dict)
    blur: OverPaths | None = None  # the rounding of f in units of round-off, if that is large
    given: tuple[OverPaths, ...] = ()  # the user's own, from which all others are made
    may_trace: bool = True

    @cached_property
    def traces(self) -> dict[OverPaths, np.ndarray]:
        """The formulas of all the functions. Empty unless each has some that hold around x0.

        They are still a guess, which `TracedStepper` checks where the paths go.
        """
        x0 = np.array(self.x0, dtype=float)
        if not self.may_trace or any(has_effects(x, x0[:, None]) for x in self.given):
            return {}
        own = self.field_function, self.gradient_function, self.structure_function, self.blur
        functions = dict.fromkeys([*self.given, *own, *(x for x, _ in self.externals.values())])
        found = {}
        for function in filter(None, functions):
            if (formulas := traced(function, x0)) is None:
                return {}
            found[function] = formulas
        if self.structure_function and found:
            B = found[self.structure_function]
            if unproved(self, zip(B.flat, B.T.flat, strict=True)):  # then each call must be checked
                return {}
        points = np.array(list(points_near(self)), dtype=float).T
        return found if found and self._agrees(found, points[:, :7]) else {}

    def _agrees(self, traces: Mapping[OverPaths, np.ndarray], points: np.ndarray) -> bool:
        """Whether the user's functions give the values of their formulas, up to rounding."""
        with np.errstate(all="ignore"):
            for function in self.given:
                formulas = list(traces[function].flat)
                expected = function(points).reshape(len(formulas), -1)
                found, scales = (
                    self.floats(x, points) for x in (formulas, rounding_scales(formulas))
                )
                allowed = 2.0**-46 * np.where(np.isfinite(scales), scales, abs(found))
                is_lost = ~np.isfinite(found) & ~np.isfinite(expected)
                if not ((abs(found - expected) <= allowed) | is_lost).all():
                    return False
        return True

    def piece(self, f: Field) -> PieceODE:
        entries = self.entries_of(FunctionProblem)
        entries["f"] = f
        return FunctionPiece(**entries, whole=self)

    @property
    def grad_H(self) -> Field:
        return self.f

    def _source(self, x: Formula) -> tuple[OverPaths, tuple[int, ...]]:
        """The function behind a placeholder, and the placeholder's place in its result."""
        if self.externals:
            return self.externals[x]
        return self.field_function or self._hamiltonian_field, (x.value,)

    def _hamiltonian_field(self, points: np.ndarray) -> np.ndarray:
        assert self.gradient_function
        gradient = self.gradient_function(points)
        if self.structure_function:
            return (self.structure_function(points) * gradient).sum(axis=1)
        entries = ((index, float(self.constant(x))) for index, x in self.B.items())
        return np.array(np.broadcast_arrays(*sparse_product(entries, gradient), gradient[0])[:-1])

    def as_formulas(self, formulas: Iterable[Formula]) -> list[Formula]:
        def trace(x: Formula, _: list) -> Formula:
            function, index = self._source(x)
            return self.traces[function][index] if function in self.traces else x

        return list(map(lift, evaluate(formulas, Substitution(), lift, trace)))

    def called(self, points: np.ndarray) -> Callable[[Formula, list], Floats]:
        once = cache(lambda function: function(points))

        def value(x: Formula, _: list) -> Floats:
            function, index = self._source(x)
            return Floats(once(function)[index])

        return value


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionPiece(PieceODE, FunctionProblem):
    """All pieces share the traces of the whole, so that each function is traced once."""

    whole: FunctionProblem

    @cached_property
    def traces(self) -> dict[OverPaths, np.ndarray]:
        return self.whole.traces


def _filled(result: Any, shape: tuple[int, ...], n: int, kind: Any = float) -> np.ndarray:
    """Nested rows, in which a constant may stand for all paths, as one array."""
    # The two usual results come first, as this runs for every call.
    is_plain = type(result) is np.ndarray and result.dtype == float
    if is_plain and (result.shape == (*shape, n) or (n == 1 and result.shape == shape)):
        return result.reshape(*shape, n).copy()  # the function may write to it again
    is_list = type(result) in (list, tuple) and (len(result), n) == (*shape, 1)
    if is_list and {*map(type, result)} <= {float, np.float64, int}:
        return np.array(result, dtype=float)[:, None]
    if result is None:
        raise ValueError("it returned None")
    if not shape:
        if np.iscomplexobj(result):
            raise ValueError("it returned a complex number")
        return np.broadcast_to(np.asarray(result, dtype=kind), (n,))
    if shape == (1,) and (np.ndim(result) == 0 or len(result) == n > 1):
        result = [result]
    if np.isscalar(result):
        raise ValueError(f"it returned one number for {shape[0]} variables")
    if len(result) != shape[0]:
        raise ValueError(f"it returned {len(result)} entries for {shape[0]} variables")
    return np.array([_filled(row, shape[1:], n, kind) for row in result])


def over_paths(
    function: Function,
    shape: tuple[int, ...],
    x0: np.ndarray,
    name: str,
    vectorized: bool,
    is_timed: bool = False,
) -> OverPaths:
    """The function for many points. Only the user can promise that one call serves for all:
    x/max(1, norm(x)) mixes the paths, yet passes any trial near a small x0.

    If it `is_timed`, the last entry of a point is the time, which the user gets apart from x.
    """

    def together(x: np.ndarray) -> np.ndarray:
        if x.dtype == object:
            return one_by_one(x)
        return _filled(function(x.copy()), shape, x.shape[1])

    def one_by_one(x: np.ndarray) -> np.ndarray:
        if x.dtype == object:  # symbols
            return _filled(function(x[:, 0].copy()), shape, 1, object)

        def at(point: np.ndarray) -> np.ndarray:
            try:
                return _filled(function(point.copy()), shape, 1)
            except (ArithmeticError, ValueError):  # the math module's way to say NaN
                return np.full((*shape, 1), np.nan)

        return np.concatenate([at(point) for point in x.T], axis=-1)

    try:
        finite = np.isfinite(_filled(function(x0.copy()), shape, 1)).all()
    except (TypeError, ValueError, IndexError, ArithmeticError) as error:
        takes = "(t, x) with x" if is_timed else "an array x"
        message = (
            f"fails at x0: {error}. It must take {takes} of shape ({len(x0) - is_timed},), "
            f"and return the shape {shape}."
        )
        raise InputError(message, name) from error
    if not finite:
        raise InputError("is not finite at x0. Check x0.", name)
    if not vectorized:
        return one_by_one
    offsets = np.random.default_rng(0).uniform(0, 0.01, (len(x0), len(x0) + 2))
    points = x0[:, None] + offsets * np.where(x0, x0, abs(x0).max() or 1)[:, None]
    with np.errstate(all="ignore"):
        expected = one_by_one(points)
        try:
            agrees = np.allclose(together(points), expected, rtol=1e-11, atol=0)
        except (TypeError, ValueError, IndexError):
            agrees = False
    if not agrees:
        message = "does not treat the columns of x as separate points. Leave out vectorized=True."
        raise InputError(message, name)
    return together


def _kept_skew(structure: OverPaths) -> OverPaths:
    """B, checked at every point where it is used: nothing can be proved of a function."""

    def checked(x: np.ndarray) -> np.ndarray:
        B = structure(x)
        if B.dtype == object:
            return B
        mirrored = B.transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            rows = abs(B).max(axis=1)
            wrong = abs(B + mirrored) > 1e-13 * np.minimum(rows[:, None], rows[None])
        if wrong.any():
            where = x[:, wrong.any(axis=(0, 1)).argmax()].tolist()
            raise SpecError.about(
                "structure", f"is not skew-symmetric at {where}. Check the signs."
            )
        return B

    return checked


def from_functions(
    base: Problem, f: Function | None, grad_H: Function | None, B: Any, vectorized: bool
) -> FunctionProblem:
    """`base` has x0. B is a function, a constant matrix, or None for the canonical one."""
    d, x0 = base.d, np.array([float(x) for x in base.x0])
    shared: dict[str, Any] = {
        key: getattr(base, key) for key in ("variables", "parameters", "x0", "start")
    }
    shared["f"] = tuple(opaque(d, i) for i in range(d))
    if f is not None:
        function = over_paths(f, (d,), x0, "f", vectorized)
        return FunctionProblem(**shared, field_function=function, given=(function,))
    assert grad_H is not None
    function = over_paths(grad_H, (d,), x0, "grad_H", vectorized)
    shared |= {"H": opaque(d), "gradient_function": function, "given": (function,)}
    if B is None or (isinstance(B, str) and B == "canonical"):
        if d % 2:
            raise InputError(
                "is needed for an odd number of variables. Give the matrix B.", "structure"
            )
        return FunctionProblem(**shared, B=canonical_structure(d))
    structure = over_paths(B if callable(B) else lambda x: B, (d, d), x0, "structure", vectorized)
    shared["given"] += (structure,) * callable(B)
    structure = _kept_skew(structure)
    try:
        at = structure(x0[:, None])
    except SpecError:
        raise InputError("is not skew-symmetric. Check the signs.", "structure") from None
    if callable(B):
        return FunctionProblem(**shared, B={(0, 0): opaque(d)}, structure_function=structure)
    entries = {(i, j): lift(x) for (i, j), x in np.ndenumerate(at[..., 0])}
    return FunctionProblem(**shared, B={index: x for index, x in entries.items() if x is not ZERO})
