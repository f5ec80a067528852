"""How far single steps are from each geometric property, with exact Jacobians.

A defect comes as it is, and as a share of the problem's own scales, less what rounding explains.
So a verdict depends neither on the units nor on the origin.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.movers import TracedMethod
from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.geometry.structure import Quantities, Structure
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.problems.increments import Increments

_ROUNDING = 2.0**-50


class Defects(NamedTuple):
    """What a set of steps shows, by property and point."""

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


class _Defect(NamedTuple):
    """Of one property, by point. All but the first are shares of the problem's own scales."""

    absolute: np.ndarray
    relative: np.ndarray
    error: np.ndarray  # the method's own, as the property sees it
    rounding: np.ndarray  # how much of `relative` it can explain


class _Gap(NamedTuple):
    """Between the two sides of the identity that defines a property, by point."""

    absolute: np.ndarray
    relative: np.ndarray


class _Ends(NamedTuple):
    """After one step from each of n points."""

    y: np.ndarray  # (d, n)
    tangent: np.ndarray  # (d, n)


class _Taken(NamedTuple):
    """The steps y → y1 from n points, with all that their defects are found from."""

    y: np.ndarray  # (d, n)
    y1: np.ndarray
    back: np.ndarray  # where the reversed step takes y1
    A: np.ndarray  # (n, d, d): ∂y1/∂y, in the problem's units
    size: np.ndarray  # (n,): 1 + the largest move, in those units
    errors: np.ndarray  # (d, n): the distance of y1 from two half steps, as a share of `size`
    before: Quantities  # at y
    after: Quantities  # at y1

    @property
    def growth(self) -> np.ndarray:
        """By how much a step can magnify an error, and at least 1."""
        return np.maximum(_largest(self.A), 1)


class StepMap:
    """One step of a method as a map y → y1, of which it finds the defects."""

    def __init__(self, structure: Structure, integrator: Integrator) -> None:
        self.structure = structure
        self.integrator = integrator
        self.units = structure.units
        self._problem = structure.problem
        self._steps = SingleSteps(TracedMethod(integrator, Precision.DOUBLE), dual=True)

    def restart(self, x0: np.ndarray) -> None:
        """A projection then aims at the level set through this point."""
        self._steps.loop.rebind(replace(self._problem, x0=tuple(map(Fraction, x0))))

    def _step(self, steps: Steps, tangent: np.ndarray | float = 0, cut: int = 1) -> _Ends:
        """The state and its tangent after one step; NaN where that failed or had to be halved."""
        batch = self._steps.take(y=steps.y, h=steps.h, noise=steps.noise, cut=cut, tangent=tangent)
        plain = ~batch.is_lost & (batch.tally.halved_steps == 0)
        y1, tangent1 = np.where(plain, batch.state[::2, :, : batch.count], np.nan)
        return _Ends(y=y1, tangent=tangent1)

    def _back(self, steps: Steps, y1: np.ndarray) -> np.ndarray:
        """The same noise from its end to its start: h and ΔW change their signs, and H does not."""
        noise = replace(steps.noise, dW=-steps.noise.dW)
        return self._step(Steps(y=y1, h=-steps.h, noise=noise)).y

    def defects(self, steps: Steps) -> Defects:
        """Take these steps, and see how far they are from each property."""
        with np.errstate(all="ignore"):
            taken = self._take(steps)
            by_name = self._by_property(taken)
            found = [by_name[name] for name in self.structure.properties]
            relative = np.array([defect.relative for defect in found])
            error = np.array([defect.error for defect in found])
            rounding = np.array([defect.rounding for defect in found])
            return Defects(
                absolute=np.array([defect.absolute for defect in found]),
                relative=np.maximum(relative - rounding, 0),
                visible=np.where(rounding <= 1e-4 * error + 1e-13, error, 0),
                errors=taken.errors,
            )

    def _take(self, steps: Steps) -> _Taken:
        """Each step with a tangent in each of d directions, then in two halves, then backwards."""
        y = steps.y
        units = self.units[:, None]
        d = self.integrator.equation.d
        n = y.shape[1]
        # Directions without zeros give each component of a tangent a size to be solved to.
        basis = np.eye(d) + 1 / d
        directions = np.tile(units * np.eye(len(y), d) @ basis, n)
        each_d_times = steps.where(np.repeat(np.arange(n), d))
        ends = self._step(each_d_times, tangent=directions)
        halves = self._step(steps, cut=2).y
        A_times_basis = (ends.tangent / units)[:d].reshape(d, n, d).transpose(1, 0, 2)
        A = A_times_basis @ np.linalg.inv(basis)
        y1 = np.where(np.isfinite(_largest(A)), ends.y[:, ::d], np.nan)
        size = 1 + (abs(y1 - y) / units).max(axis=0)
        return _Taken(
            y=y,
            y1=y1,
            back=self._back(steps, y1),
            A=A,
            size=size,
            errors=abs(halves - y1) / units / size,
            before=self.structure.at(y),
            after=self.structure.at(y1),
        )

    def _by_property(self, taken: _Taken) -> dict[str, _Defect]:
        structure = self.structure
        drifts = {name: self._drift(taken, k) for k, name in enumerate(structure.invariants)}
        gaps = {"symmetric": self._symmetry_gap(taken), "volume": self._volume_gap(taken)}
        if "symplectic" in structure.properties:
            gaps["symplectic"] = self._symplectic_gap(taken)
        if "poisson" in structure.properties:
            casimirs = [drifts[name] for name in structure.casimirs]
            gaps["poisson"] = self._poisson_gap(taken, casimirs)

        # These properties all see the error and the rounding of the whole state.
        error = taken.errors.max(axis=0)
        rounding = _ROUNDING * ((abs(taken.y) + abs(taken.y1)) / self.units[:, None]).max(axis=0)
        for name in getattr(self.integrator.method, "invariants", ()):  # that it projects onto
            rounding = rounding + drifts[f"invariant:{name}"].rounding * taken.size
        return drifts | {
            name: _Defect(
                absolute=gap.absolute, relative=gap.relative, error=error, rounding=rounding
            )
            for name, gap in gaps.items()
        }

    def _drift(self, taken: _Taken, k: int) -> _Defect:
        """|I(y1) − I(y)| for invariant k. It counts against what an error in y can do to I."""
        before = taken.before
        after = taken.after
        slopes = (abs(before.gradients[k]) + abs(after.gradients[k])) * self.units[:, None] / 2
        reach = _at_least_typical(slopes.sum(axis=0))
        change = abs(after.values[k] - before.values[k])
        return _Defect(
            absolute=change,
            relative=change / reach / taken.size,
            error=(slopes * taken.errors).sum(axis=0) / reach,
            rounding=_ROUNDING * (before.scales[k] + after.scales[k]) / reach / taken.size,
        )

    def _symmetry_gap(self, taken: _Taken) -> _Gap:
        """Φ_−h(Φ_h(y)) − y, where Φ is the step."""
        gap = (taken.back - taken.y).T
        relative = _largest(gap / self.units) / taken.size / taken.growth
        return _Gap(absolute=_largest(gap), relative=relative)

    def _volume_gap(self, taken: _Taken) -> _Gap:
        """|det A − 1|. It counts against the condition of A."""
        finite_A = np.where(np.isfinite(taken.A), taken.A, 0)
        nan_where_failed = 0 * taken.growth
        change = abs(np.linalg.det(finite_A) - 1) + nan_where_failed
        condition = np.minimum(np.linalg.cond(finite_A), 1e3)
        return _Gap(absolute=change, relative=change / condition)

    def _symplectic_gap(self, taken: _Taken) -> _Gap:
        """AᵀJA − J, with J = B⁻¹."""
        A = taken.A
        At = A.transpose(0, 2, 1)
        units = self._units_of_B()
        J = np.linalg.inv(taken.before.B[0] / units)
        gap = At @ J @ A - J
        rows = (abs(At) @ abs(J)).sum(axis=2)
        return _Gap(absolute=_largest(gap / units), relative=_share(gap, rows) / taken.growth)

    def _poisson_gap(self, taken: _Taken, casimirs: list[_Defect]) -> _Gap:
        """A·B(y)·Aᵀ − B(y1), or the drift of a Casimir if that is larger."""
        A = taken.A
        At = A.transpose(0, 2, 1)
        units = self._units_of_B()
        B0 = taken.before.B / units
        B1 = taken.after.B / units
        gap = A @ B0 @ At - B1
        rows = _at_least_typical((abs(A) @ abs(B0) + abs(B1)).sum(axis=2))
        absolute = [_largest(gap * units)]
        relative = [_share(gap, rows) / taken.growth]
        for drift in casimirs:
            absolute.append(drift.absolute)
            relative.append(drift.relative - drift.rounding)
        return _Gap(absolute=np.max(absolute, axis=0), relative=np.max(relative, axis=0))

    def _units_of_B(self) -> np.ndarray:
        """Entry (i, j) is the unit of y_i times that of y_j."""
        units = self.units[: self.integrator.equation.d]
        return np.outer(units, units)


def _largest(x: np.ndarray) -> np.ndarray:
    """The largest entry for each index of the first axis."""
    return abs(x).reshape(len(x), -1).max(axis=1)


def _share(gap: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each entry of a matrix against the size of its own row and column."""
    return _largest(gap / (rows[:, :, None] + rows[:, None]))


def _at_least_typical(x: np.ndarray) -> np.ndarray:
    """A scale that vanishes at some point would make rounding look large there."""
    return np.maximum(x, np.median(np.nan_to_num(x), axis=0) + 1e-300)
