"""Verdicts on the geometric properties of one method, from single steps.

At small steps a high-order method has every property to round-off, as the flow does. So each step
is repeated at 2, 4, 8, ... times its size, and "yes" needs a defect that stays at round-off where
the method's own error is millions of times larger. Near an equilibrium the paths show little, so
steps are also taken from points spread over the region in which f bends.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdeint_cli.geometry.defects import Defects, StepMap, Steps
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.methods.projection import Projection
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments

ROUND_OFF = 1e-13  # a relative defect up to this is none
VIOLATED = 1e-11  # one above this is real
_TELLING = 1e-6  # a relative local error from which on it means something to find no defect
_WILD = 0.05  # one above which a step says nothing
_DOUBLINGS = 30
_SPREAD_POINTS = 32
_LEVEL_SETS = 4  # that a projection is tried on
_STEPS_PER_LEVEL_SET = 4


class Finding(NamedTuple):
    """The evidence on one property; NaN where there is none. It is stored as a row of numbers."""

    defect: float = math.nan  # the largest at the paths' own steps
    relative: float = math.nan  # the largest relative defect of any probe
    probe_defect: float = math.nan  # the absolute defect of that probe
    probe_step: float = math.nan  # and the size of its step
    local_error: float = math.nan  # the largest error of the method that the property could see


class Probes:
    """Gathers a `Finding` for each property, from ever larger steps of one method."""

    def __init__(self, step: StepMap, grid: Grid) -> None:
        self.step = step
        self.grid = grid
        self.structure = step.structure
        self.method = step.integrator.method
        self.equation = step.integrator.equation
        self._findings = [Finding() for _ in self.structure.properties]
        self._largest_errors = np.zeros(self.structure.problem.d)  # by variable

    def examine(self, taken: Sequence[Steps]) -> np.ndarray:
        """The findings as rows, given some steps of the paths."""
        # No scale may be tiny beside what the paths really do.
        reached = np.hstack([steps.y for steps in taken])
        if reached.size:
            self.step.units = np.maximum(self.step.units, np.ptp(reached, axis=1) / 64)
        for h in dict.fromkeys(steps.h for steps in taken):
            self._probe_paths([steps for steps in taken if steps.h == h])
        self._probe_region()
        self._limit_local_errors()
        return np.array(self._findings, dtype=float)

    def _update(self, k: int, **fields: float) -> None:
        self._findings[k] = self._findings[k]._replace(**fields)

    def _probe_paths(self, taken: Sequence[Steps]) -> None:
        """From steps of one size that the paths took. A shorter last step is not doubled."""
        steps = Steps(
            y=np.hstack([part.y for part in taken]),
            h=taken[0].h,
            noise=Increments.joined([part.noise for part in taken]),
        )
        if not steps.y.size:
            return
        is_usual = steps.h == self.grid.h
        defects = self._climb(steps, skipped=()) if is_usual else self.step.defects(steps)
        for k, largest in enumerate(np.fmax.reduce(defects.absolute, axis=1)):
            self._update(k, defect=np.fmax(self._findings[k].defect, largest))

    def _probe_region(self) -> None:
        """From points around x0, if the problem's claims hold there too."""
        structure = self.structure
        steps = self._random_steps()
        move = self._typical_move(steps.y)
        if not (structure.is_global and 0 < move < math.inf):
            return
        # The first steps move a point by about 1% of the problem's scales.
        steps = steps.scaled(Fraction(2) ** round(math.log2(0.01 / move)))
        if not isinstance(self.method, Projection):
            self._climb(steps, skipped=structure.constraints)
            return
        projected = {f"invariant:{name}" for name in self.method.invariants}
        if projected.isdisjoint(structure.constraints):
            self._probe_level_sets(steps)

    def _random_steps(self) -> Steps:
        """From points within one unit of x0, with noise of up to two standard deviations."""
        h = self.grid.h
        x0 = np.array([float(x) for x in self.structure.problem.x0])
        rng = np.random.default_rng(0)
        n = max(2, min(_SPREAD_POINTS, 1024 // len(x0)))
        points = (x0 + self.structure.units * rng.uniform(-1, 1, (n, len(x0)))).T
        shape = (self.equation.noises, n)
        dW = math.sqrt(h) * rng.uniform(-2, 2, shape)
        area = math.sqrt(h) * rng.uniform(-2, 2, shape) if self.step.integrator.needs_area else None
        return Steps(y=points, h=h, noise=Increments(dW=dW, area=area))

    def _typical_move(self, points: np.ndarray) -> float:
        """The median over the points of the largest h·|drift| + √h·Σ|noise|, in units."""
        h = self.grid.h
        problem = self.structure.problem
        drift, *noises = (abs(problem.floats(f, points)) for f in self.equation.fields)
        moves = (float(h) * drift + math.sqrt(h) * sum(noises)) / self.structure.units[:, None]
        return np.median(np.nan_to_num(moves[: self.equation.d]).max(axis=0))

    def _probe_level_sets(self, steps: Steps) -> None:
        """A projection aims at one level set, so it takes its steps from one point at a time."""
        points = steps.y
        n = points.shape[1]
        defined = np.isfinite(self.structure.at(points).values).all(axis=0)
        for point in points.T[defined][:_LEVEL_SETS]:
            self.step.restart(point)
            from_there = steps._replace(y=np.tile(point[:, None], n))
            few = from_there.where(np.arange(n) < _STEPS_PER_LEVEL_SET)
            self._climb(few, skipped=self.structure.constraints)

    def _climb(self, steps: Steps, skipped: Iterable[str]) -> Defects:
        """Double the steps until their errors are large. Returns the defects of the first."""
        first = self.step.defects(steps)
        defects = first
        for _ in range(_DOUBLINGS):
            sizes = self.equation.step_sizes(float(steps.h), steps.noise.dW)
            error = defects.errors.max(axis=0)
            tame = error <= _WILD
            for k, name in enumerate(self.structure.properties):
                if name not in skipped:
                    self._note(k, defects, sizes=sizes, tame=tame)
            seen = defects.errors.max(axis=1, where=tame, initial=0)
            self._largest_errors = np.maximum(self._largest_errors, seen)
            if isinstance(self.method, ExactFlow) or not tame.any():
                break
            is_large = error[tame] > 1000 * _TELLING
            if is_large.mean() > 0.25:
                break
            steps = steps.where(tame).scaled(Fraction(2))
            defects = self.step.defects(steps)
        return first

    def _note(self, k: int, defects: Defects, sizes: np.ndarray, tame: np.ndarray) -> None:
        """Add what the tame steps show to the finding on property k."""
        so_far = self._findings[k]
        shares = defects.relative[k]
        usable = np.flatnonzero(tame & np.isfinite(shares))
        if not len(usable):
            return
        self._update(k, local_error=np.fmax(so_far.local_error, defects.visible[k, usable].max()))
        # Where rounding explains every defect, the largest steps say the most.
        by_share_then_size = np.lexsort((abs(sizes[usable]), shares[usable]))
        worst = usable[by_share_then_size[-1]]
        if not shares[worst] < so_far.relative:  # which is NaN at first
            self._update(
                k,
                relative=shares[worst],
                probe_defect=defects.absolute[k, worst],
                probe_step=sizes[worst],
            )

    def _limit_local_errors(self) -> None:
        """A slow part of a system shows nothing at steps that suit a fast one."""
        slowest = self._largest_errors[self.structure.nonlinear].min(initial=np.inf)
        for k, name in enumerate(self.structure.properties):
            if isinstance(self.method, ExactFlow):  # it has no error to wait for
                self._update(k, local_error=1)
            elif name not in self.structure.invariants:
                self._update(k, local_error=min(self._findings[k].local_error, 1e3 * slowest))


def verdicts(
    findings: Mapping[str, Iterable[float]], implied: list[tuple[str, str]]
) -> dict[str, str]:
    """Each property's own evidence, made to agree with the implications between them.

    The evidence is a `Finding` or its row. A pair (a, b) says that a step with a has b too.
    """
    holds = set()
    fails = set()
    for name, row in findings.items():
        found = Finding(*row)
        if found.relative <= ROUND_OFF and found.local_error >= _TELLING:
            holds.add(name)
        if found.relative > VIOLATED:
            fails.add(name)
    for _ in implied:  # no chain of implications is longer
        fails |= {a for a, b in implied if b in fails}
    holds -= fails  # a defect that was seen counts for more than one that was not
    for _ in implied:
        holds |= {b for a, b in implied if a in holds}

    def verdict(name: str) -> str:
        if name in fails:
            return "no"
        return "yes" if name in holds else "undecided"

    return {name: verdict(name) for name in findings}
