"""How far single steps are from each geometric property, with exact Jacobians.

A defect comes as it is, and as a share of the problem's own scales, less what rounding explains.
So a verdict depends neither on the units nor on the origin.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.movers import TracedMethod
from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.geometry.structure import Structure
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.problems.increments import Increments

_ROUNDING = 2.0**-50


class Defects(NamedTuple):
    """By property and point."""

    absolute: np.ndarray
    relative: np.ndarray
    visible: np.ndarray  # the method's own error as the property sees it; 0 if rounding drowns it
    errors: np.ndarray  # by variable and point; NaN where the method did not take a plain step


class Steps(NamedTuple):
    """One step of the same length from each of n points."""

    y: np.ndarray  # (d, n)
    h: Fraction
    noise: Increments[np.ndarray]  # (noises, n)

    def where(self, which: np.ndarray) -> "Steps":
        return Steps(y=self.y[:, which], h=self.h, noise=self.noise.mapped(lambda x: x[:, which]))

    def scaled(self, factor: Fraction) -> "Steps":
        noise = self.noise.mapped(lambda part: part * float(factor))
        return Steps(y=self.y, h=self.h * factor, noise=noise)


class StepMap:
    def __init__(self, structure: Structure, integrator: Integrator) -> None:
        self.structure, self.integrator, self._problem = structure, integrator, structure.problem
        self.units = structure.units
        self._steps = SingleSteps(TracedMethod(integrator, Precision.DOUBLE), dual=True)

    def restart(self, x0: np.ndarray) -> None:
        """A projection then aims at the level set through this point."""
        self._steps.loop.rebind(replace(self._problem, x0=tuple(map(Fraction, x0))))

    def _step(self, steps: Steps, tangent: np.ndarray | float = 0, cut: int = 1) -> np.ndarray:
        """The state and its tangent after one step; NaN where that failed or had to be halved."""
        batch = self._steps.take(steps.y, steps.h, steps.noise, cut, tangent)
        plain = ~batch.is_lost & (batch.tally.halved_steps == 0)
        return np.where(plain, batch.state[::2, :, : batch.count], np.nan)

    def _back(self, steps: Steps, y1: np.ndarray) -> np.ndarray:
        """The same noise from its end to its start: h and ΔW change their signs, and H does not."""
        noise = replace(steps.noise, dW=-steps.noise.dW)
        return self._step(Steps(y=y1, h=-steps.h, noise=noise))[0]

    def defects(self, steps: Steps) -> Defects:
        y, units = steps.y, self.units[:, None]
        d, n = self.integrator.equation.d, y.shape[1]
        # Directions without zeros give each component of a tangent a size to be solved to.
        basis = np.eye(d) + 1 / d
        directions = np.tile(units * np.eye(len(y), d) @ basis, n)
        ends, columns = self._step(steps.where(np.repeat(np.arange(n), d)), directions)
        halves = self._step(steps, cut=2)[0]
        with np.errstate(all="ignore"):
            A = (columns / units)[:d].reshape(d, n, d).transpose(1, 0, 2) @ np.linalg.inv(basis)
            y1 = np.where(np.isfinite(_largest(A)), ends[:, ::d], np.nan)
            size = 1 + (abs(y1 - y) / units).max(axis=0)
            errors = abs(halves - y1) / units / size
            found = dict(self._each(y, y1, self._back(steps, y1), A, size, errors))
            rows = np.array([found[name] for name in self.structure.properties])
            absolute, relative, error, blur = rows.transpose(1, 0, 2)
            visible = np.where(blur <= 1e-4 * error + 1e-13, error, 0)
            return Defects(absolute, np.maximum(relative - blur, 0), visible, errors)

    def _each(
        self,
        y: np.ndarray,
        y1: np.ndarray,
        back: np.ndarray,
        A: np.ndarray,
        size: np.ndarray,
        errors: np.ndarray,
    ) -> Iterator[tuple[str, list[np.ndarray]]]:
        """Each property's defect, absolute and relative, the error and the rounding beside it."""
        structure, units = self.structure, self.units
        growth, error = np.maximum(_largest(A), 1), errors.max(axis=0)
        blur = _ROUNDING * ((abs(y) + abs(y1)) / units[:, None]).max(axis=0)
        before, after, drift = structure.at(y), structure.at(y1), {}
        for k, name in enumerate(structure.invariants):
            # An invariant's change counts against what an error in the state can do to it.
            slopes = (abs(before.gradients[k]) + abs(after.gradients[k])) * units[:, None] / 2
            reach = _at_least_typical(slopes.sum(axis=0))
            change, seen = abs(after.values[k] - before.values[k]), (slopes * errors).sum(axis=0)
            rounding = _ROUNDING * (before.scales[k] + after.scales[k]) / reach / size
            drift[name] = [change, change / reach / size, seen / reach, rounding]
        yield from drift.items()
        for name in getattr(self.integrator.method, "invariants", ()):  # that it projects onto
            blur = blur + drift[f"invariant:{name}"][3] * size
        gap = (back - y).T
        yield "symmetric", [_largest(gap), _largest(gap / units) / size / growth, error, blur]
        regular = np.where(np.isfinite(A), A, 0)
        change = abs(np.linalg.det(regular) - 1) + 0 * growth
        yield "volume", [change, change / np.minimum(np.linalg.cond(regular), 1e3), error, blur]
        square, At = np.outer(*[units[: A.shape[1]]] * 2), A.transpose(0, 2, 1)
        if "symplectic" in structure.properties:
            J = np.linalg.inv(before.B[0] / square)
            gap, rows = At @ J @ A - J, (abs(At) @ abs(J)).sum(axis=2)
            yield "symplectic", [_largest(gap / square), _share(gap, rows) / growth, error, blur]
        if "poisson" in structure.properties:
            B0, B1 = before.B / square, after.B / square
            gap, rows = (
                A @ B0 @ At - B1,
                _at_least_typical((abs(A) @ abs(B0) + abs(B1)).sum(axis=2)),
            )
            casimirs = [drift[name] for name in structure.casimirs]
            absolute = np.max([_largest(gap * square), *(c[0] for c in casimirs)], axis=0)
            shares = [_share(gap, rows) / growth, *(c[1] - c[3] for c in casimirs)]
            yield "poisson", [absolute, np.max(shares, axis=0), error, blur]


def _largest(x: np.ndarray) -> np.ndarray:
    """The largest entry for each index of the first axis."""
    return abs(x).reshape(len(x), -1).max(axis=1)


def _share(gap: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each entry of a matrix against the size of its own row and column."""
    return _largest(gap / (rows[:, :, None] + rows[:, None]))


def _at_least_typical(x: np.ndarray) -> np.ndarray:
    """A scale that vanishes at some point would make rounding look large there."""
    return np.maximum(x, np.median(np.nan_to_num(x), axis=0) + 1e-300)
