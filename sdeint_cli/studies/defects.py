"""How far single steps are from each geometric property, with exact Jacobians.

A defect comes as it is, and relative to what rounding alone would leave. For the latter every
component is measured in a unit of its own size, so that the verdict does not depend on units.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import gradient, rounding_scale
from sdeint_cli.algebra.formula import Formula, lift, variable
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.jit.compiler import padded
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.identities import vanishes
from sdeint_cli.problems.problem import Problem

ROUND_OFF, UNCLEAR, VIOLATED = 1e-13, 1e-12, 1e-11  # relative defects
_ONE_STEP = Grid(Fraction(0), Fraction(1), Fraction(1))


class Structure:
    """The properties that the exact flow of a problem has, which a method may share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, d = problem, problem.d
        self._slopes = [gradient(x, d) for x in problem.f]
        divergence = [self._slopes[j][j] for j in range(d)]
        applies = {
            "symmetric": True,
            "symplectic": self._is_symplectic(),
            "volume": vanishes(problem, [divergence]),
            "poisson": problem.H is not None and self._keeps_B(),
        }
        self.invariants = {f"invariant:{name}": x for name, x in problem.invariants.items()}
        self.properties = [*self.invariants, *(name for name, yes in applies.items() if yes)]
        scales = map(rounding_scale, self.invariants.values())
        reaches = (
            lift(sum(abs(slope * variable(j)) for j, slope in enumerate(gradient(x, d))))
            for x in self.invariants.values()
        )
        formulas = [*self.invariants.values(), *scales, *reaches, *problem.B.values()]
        self._evaluate = Evaluator(problem, formulas, extended=False)

    def _is_symplectic(self) -> bool:
        """A constant, invertible B is the inverse of a symplectic form."""
        B = self.problem.B
        if self.problem.H is None or any(x.varies for x in B.values()):
            return False
        return (
            np.linalg.matrix_rank(self._matrix(self.problem.values(B.values()))) == self.problem.d
        )

    def _keeps_B(self) -> bool:
        """Whether (f·∇)B = f'B + Bf'ᵀ, which Jacobi's identity implies."""
        problem = self.problem
        if not any(x.varies for x in problem.B.values()):
            return True
        changes = defaultdict[tuple[int, int], list[Formula]](list)
        for (i, k), entry in problem.B.items():
            changes[i, k] += list(vector(gradient(entry, problem.d)) * problem.f)
            for j, slopes in enumerate(self._slopes):
                changes[i, j].append(-entry * slopes[k])
                changes[j, i].append(entry * slopes[k])
        return vanishes(problem, changes.values())

    @cached_property
    def casimirs(self) -> list[str]:
        """The invariants C with B∇C = 0."""
        found = []
        for name, C in self.invariants.items():
            slopes, rows = gradient(C, self.problem.d), defaultdict[int, list[Formula]](list)
            for (i, j), entry in self.problem.B.items():
                rows[i].append(entry * slopes[j])
            if vanishes(self.problem, rows.values()):
                found.append(name)
        return found

    def _matrix(self, entries: np.ndarray) -> np.ndarray:
        B = np.zeros((*entries.shape[1:], self.problem.d, self.problem.d))
        for (i, j), entry in zip(self.problem.B, entries, strict=True):
            B[..., i, j] = entry
        return B

    def at(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """At points (d, n): invariants I, their rounding scales, Σ|y_j ∂_j I|, and B (n, d, d)."""
        values, m = (
            self._evaluate(padded(y[None, None]))[0, 0, :, : y.shape[1]],
            len(self.invariants),
        )
        return *np.split(values[: 3 * m], 3), self._matrix(values[3 * m :])


class Defects(NamedTuple):
    absolute: np.ndarray  # (properties, points)
    relative: np.ndarray
    local_error: np.ndarray  # (points,), relative; NaN where the method did not take a plain step


class StepMap:
    def __init__(self, structure: Structure, method: Method) -> None:
        self.structure, self.method = structure, method
        self._problem = replace(structure.problem, lam=Fraction(0), sigma=Fraction(1))
        self._stepper = Stepper(self._problem, method, extended=False, dual=True)

    def _step(
        self, y: np.ndarray, dmu: np.ndarray, tangent: np.ndarray | None = None
    ) -> np.ndarray:
        """The state and its tangent after one step; NaN where that failed or had to be halved."""
        batch = Batch(self._problem, _ONE_STEP, len(dmu), dual=True)
        batch.state[:], batch.careful = 0, True
        batch.state[::2] = padded(np.array([y, 0 * y if tangent is None else tangent]))
        self._stepper.advance(batch, padded(np.array([0 * dmu, dmu])), range(1), False)
        plain = (batch.tally("cause") == 0) & (batch.tally("halved_steps") == 0)
        return np.where(plain, batch.state[::2, :, : len(dmu)], np.nan)

    def defects(self, y: np.ndarray, dmu: np.ndarray, units: np.ndarray) -> Defects:
        """For steps of Δμ (n,) from the points y (d, n)."""
        d, n = y.shape
        directions = np.tile(np.diag(units), n)
        ends, columns = self._step(np.repeat(y, d, axis=1), np.repeat(dmu, d), directions)
        y1, A = ends[:, ::d], columns.reshape(d, n, d).transpose(1, 0, 2) / units[:, None]
        halves = self._step(self._step(y, dmu / 2)[0], dmu / 2)[0]
        with np.errstate(all="ignore"):
            size = _largest((abs(y) + abs(y1)).T / units) + 1
            local_error = np.where(
                np.isfinite(_largest(A)), _largest((halves - y1).T / units) / size, np.nan
            )
            found = dict(self._each(y, y1, dmu, A, units, size))
            absolute, relative = np.array(
                [found[name] for name in self.structure.properties]
            ).transpose(1, 0, 2)
        return Defects(absolute, relative, local_error)

    def _each(
        self,
        y: np.ndarray,
        y1: np.ndarray,
        dmu: np.ndarray,
        A: np.ndarray,
        units: np.ndarray,
        size: np.ndarray,
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Each property's defect, absolute and relative. A is in the given units."""
        structure, growth = self.structure, np.maximum(_largest(A), 1)
        (I0, scale0, reach, B0), (I1, scale1, _, B1) = structure.at(y), structure.at(y1)
        # An invariant's change counts against what an error in the state can do to it. If its own
        # rounding is large beside that, as with a large constant in it, "yes" is out of reach.
        reach, blur = reach.max(axis=1, keepdims=True) + 1e-300, 2.0**-50 * (scale0 + scale1)
        beyond = np.maximum(
            (abs(I1 - I0) - blur) / reach, np.where(blur > 1e-9 * reach, UNCLEAR, 0)
        )
        pairs = np.array([abs(I1 - I0), beyond])
        drift = dict(zip(structure.invariants, pairs.transpose(1, 0, 2), strict=True))
        yield from drift.items()
        gap = (self._step(y1, -dmu)[0] - y).T
        yield "symmetric", np.array([_largest(gap), _largest(gap / units) / size / growth])
        regular = np.where(np.isfinite(A), A, 0)
        change = abs(np.linalg.det(regular) - 1) + 0 * growth
        yield "volume", np.array([change, change / np.minimum(np.linalg.cond(regular), 1e3)])
        square, At = np.outer(units, units), A.transpose(0, 2, 1)
        if "symplectic" in structure.properties:
            J = np.linalg.inv(B0[0]) * square
            gap = At @ J @ A - J
            yield (
                "symplectic",
                np.array([_largest(gap / square), _largest(gap) / abs(J).max() / growth**2]),
            )
        if "poisson" in structure.properties:
            gap = A @ (B0 / square) @ At - B1 / square
            scale = (_largest(B0 / square) + _largest(B1 / square) + 1e-300) * growth**2
            bracket = np.array([_largest(gap * square), _largest(gap) / scale])
            yield (
                "poisson",
                np.max([bracket, *(drift[name] for name in structure.casimirs)], axis=0),
            )


def _largest(x: np.ndarray) -> np.ndarray:
    """The largest entry for each index of the first axis."""
    return abs(x).reshape(len(x), -1).max(axis=1)
