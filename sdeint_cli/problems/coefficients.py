"""An SDE whose drift and diffusion are Python functions of (t, x)."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, opaque
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.functions import FunctionProblem, OverPaths, over_paths
from sdeint_cli.problems.kinds import Kind

Coefficient = Callable[[Any, np.ndarray], Any]
_NUDGE = 1e-4  # of a step's move, for the differences that give Itô's correction


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionEquation(Equation):
    problem: FunctionProblem  # its f is the drift f_0
    guess: Kind

    @cached_property
    def typical_ode(self) -> FunctionProblem:
        """A sum of placeholders would show no more than the drift does."""
        return self.problem

    @cached_property
    def kind(self) -> Kind:
        return self.guess

    def drowned_variable(self, points: np.ndarray, h: float) -> str | None:
        """One whose rounding spoils Itô's correction at most of these points (d + 1, n)."""
        if not self.ito_drift or self.guess is Kind.ADDITIVE:
            return None
        with np.errstate(all="ignore"):
            unit_kicks = np.eye(self.noises)[:, :, None]
            size = sum(abs(self.typed_form.noise_term(points, dW)) for dW in unit_kicks)
            nudge = _NUDGE * h**0.5 * size
            is_drowned = (nudge > 0) & (np.spacing(abs(points)) > nudge / 100)
        drowned = np.flatnonzero(is_drowned.mean(axis=1) > 0.5)
        return self.problem.variables[drowned[0]] if len(drowned) else None


def noises_of(diffusion: Any, t0: float, x0: np.ndarray, noise: str | None) -> tuple[int, int]:
    """The number of noises, and of axes of the diffusion's value."""
    d = len(x0)
    try:
        shape = np.shape(diffusion(t0, x0.copy()) if callable(diffusion) else diffusion)
    except (TypeError, ValueError, IndexError, ArithmeticError) as error:
        message = (
            f"fails at x0: {error}. It must take (t, x) with x of shape ({d},), and return a "
            "number or a row of numbers for each variable."
        )
        raise InputError(message, "diffusion") from error
    if shape and shape[0] != d:
        remedy = "Transpose it." if shape[1:] == (d,) else f"Return the shape ({d}, noises)."
        message = (
            f"has the shape {shape}, but needs a row for each of the {d} variable(s) and a "
            f"column for each noise. {remedy}"
        )
        raise InputError(message, "diffusion")
    if len(shape) < 2:
        if d > 1 and noise is None:
            message = (
                'missing. Write "shared" for one W in all, or "diagonal" for one per variable.'
            )
            raise InputError(message, "noise")
        return (d if noise == "diagonal" else 1), 1
    m = shape[1]
    if noise and m != (said := d if noise == "diagonal" else 1):
        message = (
            f'"{noise}" means {said} noise(s), but the diffusion has {m} column(s), one for each '
            f"noise. Remove noise, or return a flat array of shape ({d},)."
        )
        raise InputError(message, "noise")
    return m, 2


def from_coefficients(
    base: Equation,
    t0: Fraction,
    h: Fraction,
    a: Any,
    b: Any,
    axes: int,
    ito: bool,
    vectorized: bool,
) -> Equation:
    """`base` has x0 and the correlation. Either coefficient may also be constant."""
    d, m, x0 = base.d, base.noises, (*base.problem.x0, t0)
    start = np.array(x0, dtype=float)

    def timed(given: Any, shape: tuple[int, ...], name: str) -> OverPaths:
        def call(y: np.ndarray) -> Any:
            value = given(y[-1], y[:-1]) if callable(given) else given
            return [value] * d if np.isscalar(value) else value

        return over_paths(call, shape, start, name, vectorized, is_timed=True)

    drift, typed = timed(a, (d,), "drift"), timed(b, (d, m)[:axes], "diffusion")
    pattern = np.eye(d, dtype=bool) if axes == 1 and m > 1 else np.ones((d, m), dtype=bool)

    def diffusion(y: np.ndarray) -> np.ndarray:
        return typed(y) if axes == 2 else typed(y)[:, None] * (1.0 * pattern[..., None])

    at_start = diffusion(start[:, None])
    # A step moves x by about √h·b, so a small share of that suits any units.
    rho, epsilon = base.mixing @ base.mixing.T, _NUDGE * float(h) ** 0.5

    def correction(y: np.ndarray) -> np.ndarray:
        values, total = diffusion(y), np.zeros((d, y.shape[1]), y.dtype)
        for j in range(m):
            move = np.vstack([epsilon * (values * rho[j][:, None]).sum(axis=1), 0 * y[-1]])
            total += diffusion(y + move)[:, j] - diffusion(y - move)[:, j]
        return total / (4 * epsilon)

    externals: dict[Formula, tuple[OverPaths, tuple[int, ...]]] = {}

    def entry(function: OverPaths, *index: int) -> Formula:
        externals[node := opaque(d + 1, len(externals))] = function, index
        return node

    def noise(i: int, j: int) -> Formula:
        if not pattern[i, j]:
            return ZERO
        return entry(diffusion, i, j) if callable(b) else lift(Fraction(at_start[i, j, 0]))

    typed_drift = (*(entry(drift, i) for i in range(d)), ONE)
    f0, blur = typed_drift, None
    if ito and callable(b):
        f0 = (*(lift(typed_drift[i] - entry(correction, i)) for i in range(d)), ONE)

        def blur(y: np.ndarray) -> np.ndarray:
            return np.vstack([abs(diffusion(y)).sum(axis=1) / epsilon, 0 * y[-1]])

    fields = (f0, *((*(noise(i, j) for i in range(d)), ZERO) for j in range(m)))
    problem = FunctionProblem(
        variables=(*base.problem.variables, "t"),
        parameters={},
        x0=x0,
        f=f0,
        start=base.problem.start,
        externals=externals,
        blur=blur,
        given=(drift, typed),
    )
    return FunctionEquation(
        problem=problem,
        fields=fields,
        ito_drift=typed_drift if ito else (),
        correlation=base.correlation,
        is_clocked=True,
        guess=_guess(diffusion, start, axes == 1),
        span=base.span,
    )


def _guess(diffusion: OverPaths, start: np.ndarray, is_diagonal: bool) -> Kind:
    """From how the diffusion changes when each variable is moved."""
    d = len(start) - 1
    base = start * 1.01 + 0.01
    with np.errstate(all="ignore"):
        values = diffusion(np.column_stack([base, *(base + np.eye(d, d + 1) * (0.1 * abs(base)))]))
    changed = values[..., 1:] != values[..., :1]  # by row, noise and the variable moved
    if not changed.any():
        return Kind.ADDITIVE
    own_only = is_diagonal and not (changed.any(axis=1) & ~np.eye(d, dtype=bool)).any()
    return Kind.COMMUTATIVE if values.shape[1] == 1 or own_only else Kind.GENERAL
