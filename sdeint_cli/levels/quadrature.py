"""Means without samples: for a single integrand, X(t_end) is a function of one normal number Z.

So E g(X) = ∫ g(φ_μ(x0)) n(z) dz with μ = λT + σ√T·z. Gauss's rule is taken on panels, which are
halved until it agrees with itself. Wherever a part of g changes its sign, g may have a kink, a jump
or a pole, so panels end there and shrink towards that place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.flow.exact import Flow
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.memories import Wiener
from sdeint_cli.spec.experiment import Experiment

_REACHES = (9, 18, 36)  # standard deviations; the next is tried if the integrand is not yet 0
_PANELS_PER_UNIT = 16
_SCANNED_PER_UNIT = 256
_MOST_PARTS = 200
_MOST_ZEROS = 256
_MOST_PANELS = 1 << 15
_ROUNDS = 40
_NEARING = 4.0 ** -np.arange(3, 22)  # the distances from a zero at which panels end
_AIM = 1e-13  # of ∫ |g|
_NODES, _WEIGHTS = leggauss(8)


class Integrals(NamedTuple):
    """For each observable."""

    value: np.ndarray
    error: np.ndarray
    size: np.ndarray  # E |g|
    diverges: np.ndarray  # in a tail or at a pole
    evaluations: int


def applies(experiment: Experiment) -> bool:
    """Whether the observables are functions of Z alone."""
    equation = experiment.equation
    if not (isinstance(equation, SingleIntegrand) and equation.has_one_curve):
        return False
    only_w = equation.noises == 1 and all(
        isinstance(x, Wiener) for x in experiment.memories.numbers
    )
    return not experiment.stop_when and (only_w or not experiment.memories)


class Quadrature:
    def __init__(self, experiment: Experiment) -> None:
        equation = experiment.equation
        assert isinstance(equation, SingleIntegrand)
        self._experiment = experiment
        self._span = float(experiment.t_end - experiment.t0)
        sigma = float(equation.sigmas[0]) if equation.noises == 1 else equation.sigma
        self._drift = float(equation.lam) * self._span
        self._spread = sigma * math.sqrt(self._span)
        self._flow = Flow(equation, Precision.DOUBLE)
        formulas = list(experiment.observables.values())
        parts = [x for x in nodes(formulas) if x.varies and x not in formulas][:_MOST_PARTS]
        self._count = len(formulas)
        self._evaluate = Evaluator(experiment.problem, [*formulas, *parts])
        self._evaluations = 0

    def is_followed_to(self, reach: float) -> bool:
        """Whether the flow exists that far, as a small budget can show. μ starts at 0."""
        spread = reach * abs(self._spread)
        ends = max(0, -self._drift) + spread, max(0, self._drift) + spread
        self._flow.search(-ends[0], ends[1])
        return all(side.reach >= end for side, end in zip(self._flow.sides, ends, strict=True))

    def _at(self, z: np.ndarray) -> np.ndarray:
        """The observables, and after them their parts."""
        mu = self._drift + self._spread * z
        state = self._flow.at(np.array([mu, 0 * mu]))[0]
        rest = [np.full(len(z), float(self._experiment.t_end)), math.sqrt(self._span) * z]
        self._evaluations += len(z)
        return self._evaluate.at(np.vstack([state, *rest]))

    def integrals(self) -> Integrals | None:
        """None if the flow ends, or is too long to be followed."""
        found = None
        for reach in _REACHES:
            if not self.is_followed_to(reach):
                break
            with np.errstate(all="ignore"):
                found, is_cut_off = self._within(reach)
            if not is_cut_off:
                break
        return found

    def _within(self, reach: int) -> tuple[Integrals, bool]:
        """Also whether the ends of this range still add to some integral."""
        zeros = self._zeros(np.linspace(-reach, reach, 2 * reach * _SCANNED_PER_UNIT + 1))
        near_zeros = zeros[:, None] + np.hstack([0, _NEARING, -_NEARING])
        even = np.linspace(-reach, reach, 2 * reach * _PANELS_PER_UNIT + 1)
        edges = np.unique(np.hstack([even, near_zeros.ravel()]).clip(-reach, reach))
        low, high = edges[:-1], edges[1:]
        whole = self._rule(low, high)
        size = abs(whole).sum(axis=1)
        middle = (low + high) / 2
        at_ends = abs(whole[:, abs(middle) > reach - 0.25]).sum(axis=1)
        at_poles = self._at_poles(whole, middle, zeros)

        value = np.zeros(self._count)
        error = _AIM * size + at_ends + at_poles
        for turn in range(_ROUNDS):
            middle = (low + high) / 2
            left, right = self._rule(low, middle), self._rule(middle, high)
            gaps = abs(left + right - whole)
            is_open = (gaps > _AIM / 100 * size[:, None]).any(axis=0) & (high - low > _NEARING[-1])
            if turn == _ROUNDS - 1 or is_open.sum() > _MOST_PANELS:
                is_open[:] = False
            value += (left + right)[:, ~is_open].sum(axis=1)
            error += gaps[:, ~is_open].sum(axis=1)
            if not is_open.any():
                break
            low = np.hstack([low[is_open], middle[is_open]])
            high = np.hstack([middle[is_open], high[is_open]])
            whole = np.hstack([left[:, is_open], right[:, is_open]])
        found = Integrals(
            value=value,
            error=error,
            size=size,
            diverges=(at_ends > 1e-4 * size) | (at_poles > 0.01 * size),
            evaluations=self._evaluations,
        )
        return found, bool(((at_ends > _AIM * size) | (size == 0)).any())

    def _at_poles(self, panels: np.ndarray, middle: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        """What the panels next to the zeros hold. At a pole that does not shrink with them."""
        if not len(zeros):
            return np.zeros(self._count)
        places = zeros.searchsorted(middle)
        gaps = (abs(middle - zeros[k.clip(0, len(zeros) - 1)]) for k in (places - 1, places))
        return 4 * abs(panels[:, np.minimum(*gaps) < _NEARING[-1]]).sum(axis=1)

    def _rule(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """(observables, panels)"""
        half = (high - low)[:, None] / 2
        z = (low + high)[:, None] / 2 + half * _NODES
        weights = half * _WEIGHTS * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return (self._at(z.ravel())[: self._count].reshape(-1, *z.shape) * weights).sum(axis=2)

    def _zeros(self, z: np.ndarray) -> np.ndarray:
        """Of all parts, by bisection between these points."""
        is_positive = self._at(z) > 0
        parts, places = np.nonzero(is_positive[:, :-1] != is_positive[:, 1:])
        central = abs(z[places]).argsort(kind="stable")[:_MOST_ZEROS]
        parts, places = parts[central], places[central]
        low, high = z[places], z[places + 1]
        for _ in range(46 if len(parts) else 0):
            middle = (low + high) / 2
            values = self._at(middle)[parts, np.arange(len(parts))]
            is_before = (values > 0) == is_positive[parts, places]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        return np.unique(high)
