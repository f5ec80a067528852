"""The ODE's flow through x0 as a chain of Taylor polynomials, computed with 50 digits.

Every exact path is this one curve read at μ(t), so it is solved once for all samples. The pieces
march outward from μ = 0 and do not depend on who asks for them.
"""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import rounding_scale
from sdeint_cli.algebra.formula import Constants, Formula, evaluate, nodes
from sdeint_cli.algebra.numbers import Vector, horner
from sdeint_cli.algebra.series import expand
from sdeint_cli.engine.causes import Cause
from sdeint_cli.problems.problem import Field

_ZERO = Decimal(0)
_EMERGED, _NOISE, _UNDERFLOW = Decimal("1e-12"), Decimal("1e-45"), Decimal("1e-9000")
_RESOLUTION = Decimal("1e-16")  # of μ: a piece this short has run into a singularity

# Operations that can hide a bump or a kink of f from afar, near a zero of an argument or of their
# value. For each: that argument (or None), the share of its distance from zero that one piece
# may cover, and how much more it may move.
_FEATURE_AT_ZERO: dict[str, tuple[int | None, Decimal, int]] = {
    **dict.fromkeys(["exp", "expm1", "tanh", "cosh", "sinh"], (0, Decimal("0.5"), 1)),
    **dict.fromkeys(["abs", "if_positive"], (0, Decimal(1), 0)),
    "sqrt": (None, Decimal(1), 0),
    "div": (1, Decimal("0.5"), 0),
}


@dataclass(frozen=True)
class Accuracy:
    order: int
    tolerance: Decimal


class Branch:
    """The flow on one side of μ = 0, as far as it has been followed.

    A row of `pieces` holds pairs (high, low): the start, 1/length, then for each component the
    coefficients in the variable that runs from 0 to 1.
    """

    def __init__(
        self, f: Field, x0: Vector, constant: Constants, accuracy: Accuracy, sign: int
    ) -> None:
        self.f, self.constant, self.accuracy, self.sign = f, constant, accuracy, sign
        self.pieces: list[np.ndarray] = []
        self.reach, self.end = _ZERO, Cause.NONE
        self._y, self._length, self._crawled = x0, Decimal(1), 0
        self._watched = [x for x in nodes(f) if x.varies and x.op in _FEATURE_AT_ZERO]
        self._scales = [rounding_scale(x) for x in f]
        self._emerging = x0 == 0
        with precise.context():
            self._first_speed = _norm(evaluate(f, x0, constant))

    def extend(self, distance: float, most_pieces: int) -> None:
        with precise.context():
            while self.reach < distance and not self.end and len(self.pieces) < most_pieces:
                self._add_piece()

    def _add_piece(self) -> None:
        p = self.accuracy.order
        terms, inner = expand(self.f, self._y, p, self.constant)
        series = np.array(terms, dtype=object)
        for k, term in enumerate(series):
            if not all(x.is_finite() for x in term):  # as for |x|^1.5 at 0: go on at lower order
                if self.reach and not any(series[1]):  # come to rest in finite time, as √x does:
                    self.end = Cause.DOMAIN  # from here the solution is not unique
                    return
                series[max(k, 1) :] = _ZERO
                break
        radius = self._radius(series)
        h = min(radius, 4 * self._length)
        shortest = _RESOLUTION * (self.reach or Decimal("1e-200"))
        negligible = self.accuracy.tolerance * (self.reach or min(h, Decimal(1)))
        while h > negligible and any(_may_skip(x, inner, self.sign * h) for x in self._watched):
            h /= 2
        while h > shortest * _RESOLUTION**2 and not self._follows_f(series, self.sign * h):
            h /= 2
        self._crawled = self._crawled + 1 if h < shortest else 0
        if len(self.pieces) > 2000 and self.reach < abs(self.pieces[-2000][0, 0]) * (1 + 1e-6):
            radius = _ZERO  # it chatters along an edge of the domain
        stuck = h <= shortest * _RESOLUTION**2 or radius < shortest or self._crawled > 120
        y1 = self._y if stuck else horner(series, self.sign * h)
        if stuck or _norm(y1) > Decimal("1e290"):
            fast = _norm(series[1]) > 10**6 * self._first_speed
            outward = self.sign * np.dot(series[0], series[1]) > 0
            self.end = Cause.BLOW_UP if fast and outward else Cause.DOMAIN
            return
        scaled = series.T * [(self.sign * h) ** k for k in range(p + 1)]
        row = [self.sign * self.reach, self.sign / h, *scaled.ravel()]
        self.pieces.append(np.array([precise.split(x) for x in row]))
        self._y, self._length, self.reach = y1, h, self.reach + h
        floor = _EMERGED * _norm(y1)
        self._emerging = self._emerging & [abs(x) < floor for x in y1]

    def _radius(self, series: Vector) -> Decimal:
        """The step at which the last terms fall to the tolerance (Jorba and Zou, 2005)."""
        size, p = _norm(series[0]) or Decimal(1), self.accuracy.order
        radius = math.inf
        for k in (p - 1, p):
            if last := _norm(series[k]):
                digits = (self.accuracy.tolerance * size / last).adjusted()
                radius = min(radius, 10.0 ** max(-300, min(300, digits / k)))
        return Decimal(f"{radius:.3g}")

    def _follows_f(self, series: Vector, h: Decimal) -> bool:
        """Whether the polynomial solves the ODE, in each component to its own size."""
        p = self.accuracy.order
        slopes = [k * term for k, term in enumerate(series)][1:]
        y1 = horner(series, h)
        defect = abs(h * (horner(slopes, h) - evaluate(self.f, y1, self.constant)))
        size = abs(y1) + abs(series[0]) + _UNDERFLOW
        # A component that starts as a high power of μ has no size of its own at first.
        size = np.where(self._emerging, size + _EMERGED * _norm(size), size)
        allowed = 4 * p * self.accuracy.tolerance * size
        if all(defect <= allowed):
            return True
        return all(defect <= allowed + _NOISE * abs(h) * evaluate(self._scales, y1, self.constant))


def _may_skip(x: Formula, inner: dict[Formula, list[Decimal]], h: Decimal) -> bool:
    """Whether a piece of length h may run through a feature of the node x unseen."""
    argument, share, slack = _FEATURE_AT_ZERO[x.op]
    start, *rest = inner[x if argument is None else x.args[argument]]
    away = [(a if start > 0 else -a) * h**k for k, a in enumerate(rest, start=1) if a.is_finite()]
    nearer = -sum(away[:1]) - sum(term for term in away[1:] if term < 0)
    return nearer > share * abs(start) + slack


def _norm(x: Vector) -> Decimal:
    return max(map(abs, x))
