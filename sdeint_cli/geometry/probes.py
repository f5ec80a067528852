"""Verdicts on the geometric properties of one method, from single steps.

At small steps a high-order method has every property to round-off, as the flow does. So each step
is repeated at 2, 4, 8, ... times its size, and "yes" needs a defect that stays at round-off where
the method's own error is millions of times larger. Near an equilibrium the paths show little, so
steps are also taken from points spread over the region in which f bends.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from sdeint_cli.geometry.defects import Defects, StepMap, Steps
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.methods.projection import Projection
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.increments import Increments

ROUND_OFF, VIOLATED = 1e-13, 1e-11  # relative defects
_TELLING, _WILD = 1e-6, 0.05  # relative local errors
_DOUBLINGS, _SPREAD_POINTS, _LEVEL_SETS = 30, 32, 4
# The columns of the findings, which have a row for each property.
DEFECT, RELATIVE, PROBE_DEFECT, PROBE_STEP, LOCAL_ERROR = range(5)


class Probes:
    def __init__(self, step: StepMap, grid: Grid) -> None:
        self.step, self.structure, self.grid = step, step.structure, grid
        self.method, self.equation = step.integrator.method, step.integrator.equation
        self.found = np.full((len(self.structure.properties), 5), np.nan)
        self._largest_errors = np.zeros(self.structure.problem.d)

    def examine(self, taken: Sequence[Steps]) -> np.ndarray:
        """The findings, given some steps of the paths."""
        # No scale may be tiny beside what the paths really do.
        reached = np.hstack([steps.y for steps in taken])
        if reached.size:
            self.step.units = np.maximum(self.step.units, np.ptp(reached, axis=1) / 64)
        for h in dict.fromkeys(steps.h for steps in taken):
            y, _, noise = zip(*(steps for steps in taken if steps.h == h), strict=True)
            if (steps := Steps(np.hstack(y), h, Increments.joined(noise))).y.size:
                first = self._climb(steps, ()) if h == self.grid.h else self.step.defects(steps)
                largest = np.fmax.reduce(first.absolute, axis=1)
                self.found[:, DEFECT] = np.fmax(self.found[:, DEFECT], largest)
        self._spread()
        # A slow part of a system shows nothing at steps that suit a fast one.
        slowest = self._largest_errors[self.structure.nonlinear].min(initial=np.inf)
        for row, name in zip(self.found, self.structure.properties, strict=True):
            if isinstance(self.method, ExactFlow):
                row[LOCAL_ERROR] = 1
            elif name not in self.structure.invariants:
                row[LOCAL_ERROR] = min(row[LOCAL_ERROR], 1e3 * slowest)
        return self.found

    def _spread(self) -> None:
        structure, problem, h = self.structure, self.structure.problem, self.grid.h
        x0, rng = np.array([float(x) for x in problem.x0]), np.random.default_rng(0)
        n = max(2, min(_SPREAD_POINTS, 1024 // len(x0)))
        points = (x0 + structure.units * rng.uniform(-1, 1, (n, len(x0)))).T
        shape = self.equation.noises, n
        dW = math.sqrt(h) * rng.uniform(-2, 2, shape)
        area = math.sqrt(h) * rng.uniform(-2, 2, shape) if self.step.integrator.needs_area else None
        steps = Steps(y=points, h=h, noise=Increments(dW=dW, area=area))
        # The first steps move a point by about 1% of the problem's scales.
        drift, *noises = (abs(problem.floats(f, points)) for f in self.equation.fields)
        moves = (float(h) * drift + math.sqrt(h) * sum(noises)) / structure.units[:, None]
        typical = np.median(np.nan_to_num(moves[: self.equation.d]).max(axis=0))
        if not (structure.is_global and 0 < typical < math.inf):
            return
        steps = steps.scaled(Fraction(2) ** round(math.log2(0.01 / typical)))
        if not isinstance(method := self.method, Projection):
            self._climb(steps, structure.constraints)
        elif not {f"invariant:{name}" for name in method.invariants} & {*structure.constraints}:
            defined = np.isfinite(structure.at(points).values).all(axis=0)
            for point in points.T[defined][:_LEVEL_SETS]:
                self.step.restart(point)
                from_there = steps._replace(y=np.tile(point[:, None], n))
                self._climb(from_there.where(np.arange(n) < 4), structure.constraints)

    def _climb(self, steps: Steps, skipped: Iterable[str]) -> Defects:
        """Double the steps until their errors are large. Returns the defects of the first."""
        first = defects = self.step.defects(steps)
        for _ in range(_DOUBLINGS):
            sizes = self.equation.step_sizes(float(steps.h), steps.noise.dW)
            error = defects.errors.max(axis=0)
            tame = error <= _WILD
            for k, name in enumerate(self.structure.properties):
                if name not in skipped:
                    self._note(k, defects, sizes, tame)
            seen = defects.errors.max(axis=1, where=tame, initial=0)
            self._largest_errors = np.maximum(self._largest_errors, seen)
            exact = isinstance(self.method, ExactFlow)
            if exact or not tame.any() or (error[tame] > 1000 * _TELLING).mean() > 0.25:
                break
            steps = steps.where(tame).scaled(Fraction(2))
            defects = self.step.defects(steps)
        return first

    def _note(self, k: int, defects: Defects, sizes: np.ndarray, tame: np.ndarray) -> None:
        row, shares = self.found[k], defects.relative[k]
        if len(usable := np.flatnonzero(tame & np.isfinite(shares))):
            row[LOCAL_ERROR] = np.fmax(row[LOCAL_ERROR], defects.visible[k, usable].max())
            # Where rounding explains every defect, the largest steps say the most.
            worst = usable[np.lexsort((abs(sizes[usable]), shares[usable]))[-1]]
            if not shares[worst] < row[RELATIVE]:
                row[RELATIVE:LOCAL_ERROR] = shares[worst], defects.absolute[k, worst], sizes[worst]


def verdicts(findings: dict[str, np.ndarray], implied: list[tuple[str, str]]) -> dict[str, str]:
    """Each property's own evidence, made to agree with the implications between them."""
    holds = {
        n for n, x in findings.items() if x[RELATIVE] <= ROUND_OFF and x[LOCAL_ERROR] >= _TELLING
    }
    fails = {name for name, x in findings.items() if x[RELATIVE] > VIOLATED}
    for _ in implied:
        fails |= {a for a, b in implied if b in fails}
    holds -= fails  # a defect that was seen counts for more than one that was not
    for _ in implied:
        holds |= {b for a, b in implied if a in holds}
    return {x: "no" if x in fails else "yes" if x in holds else "undecided" for x in findings}
