"""The ODE's flow through x0 as a chain of Taylor polynomials, computed with 50 digits.

Every exact path is this one curve read at μ(t), so it is solved once for all samples. The pieces
march outward from μ = 0 and do not depend on who asks for them. A piece stands only if it passes
no kink, solves the ODE at its end and inside, and has no room for a hidden pulse (discs.py).
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import rounding_scales
from sdeint_cli.algebra.formula import Constants, Formula, evaluate, nodes
from sdeint_cli.algebra.numbers import Vector, horner
from sdeint_cli.algebra.series import expand
from sdeint_cli.causes import Cause
from sdeint_cli.flow import discs
from sdeint_cli.problems.problem import Field

if TYPE_CHECKING:
    from sdeint_cli.flow.compiled import March, Stride

_WORTH_COMPILING = 250  # pieces times nodes of f
HARD = 20  # a piece with 50 digits counts as so many compiled ones
_MOST_ROWS = 1 << 20  # of pieces times variables: 400 MB
_ZERO = Decimal(0)
_EMERGED, _NOISE, _UNDERFLOW = Decimal("1e-30"), Decimal("1e-45"), Decimal("1e-9000")
_RESOLUTION = Decimal("1e-16")  # of μ: many pieces this short mean a singularity


@dataclass(frozen=True)
class Accuracy:
    order: int
    tolerance: Decimal


ROUGH = Accuracy(10, Decimal("1e-8"))
DOUBLE, EXTENDED = Accuracy(20, Decimal("1e-20")), Accuracy(34, Decimal("1e-35"))


@dataclass(frozen=True)
class Expansion:
    """Taylor coefficients at one point: (order + 1, d) of the solution, and of f's nodes."""

    series: Vector
    inner: discs.Series
    used: list[Formula]


class Branch:
    """The flow on one side of μ = 0, as far as it has been followed; `y` is the state there.

    A piece has a row of pairs (high, low) for each component: the start, 1/length, then the
    coefficients in the variable that runs from 0 to 1.
    """

    def __init__(
        self,
        f: Field,
        x0: Vector,
        constant: Constants,
        accuracy: Accuracy,
        sign: int,
        stride: "Stride | None" = None,
    ) -> None:
        self.f, self.constant, self.accuracy, self.sign = f, constant, accuracy, sign
        self.pieces: list[np.ndarray] = []
        self.reach, self.end = _ZERO, Cause.NONE
        self.y, self._x0, self._length, self._crawled = x0, x0, Decimal(1), 0
        self._nodes = [x for x in nodes(f) if x.varies]
        self._scales = rounding_scales(f)
        self._emerging, self._series = x0 == 0, np.array([x0])
        self.work = 0  # in compiled pieces
        self._stride = stride
        self._march: March | None = None
        self._marched: int | None = None  # pieces of the kernel's present turn
        # So many of those come before the kernel's next turn. A short flow is not worth compiling.
        self._wait, self._patience = _WORTH_COMPILING // len(nodes(f)), 1

    def extend(self, distance: float | Decimal, budget: int) -> None:
        """`budget` counts all pieces since μ = 0, in units of one with 50 digits."""
        with precise.context():
            while self.reach < distance and not self.end and (left := self.left_of(budget)):
                if self._stride and self._wait <= 0:
                    self._add_easy_pieces(self._stride, float(distance), left)
                else:
                    self._add_piece()
                    self.work, self._wait = self.work + HARD, self._wait - 1

    def left_of(self, budget: int) -> int:
        """In compiled pieces."""
        return max(0, min(budget * HARD - self.work, _MOST_ROWS // len(self.y) - len(self.pieces)))

    def _add_easy_pieces(self, stride: "Stride", distance: float, most: int) -> None:
        accuracy = self.accuracy
        march = self._march or stride.march(
            self.constant, accuracy.order, float(accuracy.tolerance)
        )
        if self._marched is None:
            march.start(self.y, self.sign * self.reach, self.sign * self._length)
        found = march.pieces(distance, min(most, 1 + 2048 // len(self.y)))
        self._march, self._marched = march, (self._marched or 0) + len(found)
        self.pieces.extend(found)
        self.work += len(found)
        if len(found):
            self.y, self.reach, self._length = march.place()
            self._crawled = 0
            self._note_emerged()
        if march.is_stuck:
            self._patience = 1 if self._marched > 8 else min(64, 2 * self._patience)
            self._wait, self._marched = self._patience, None

    def _note_emerged(self) -> None:
        floor = _EMERGED * _norm(self.y)
        self._emerging = self._emerging & [abs(x) < floor for x in self.y]

    def at(self, distance: Decimal) -> Vector:
        """The state this far from μ = 0, which must lie in the last piece."""
        with precise.context():
            return horner(self._series, self.sign * (distance - (self.reach - self._length)))

    def _add_piece(self) -> None:
        p = self.accuracy.order
        terms, inner = expand(self.f, self.y, p, self.constant)
        series = np.array(terms, dtype=object)
        for k, term in enumerate(series):
            if not _is_finite(term):  # as for |x|^1.5 at 0: go on at lower order
                # Unless it has come to rest in finite time, as √x does, and is not unique.
                if k == 1 or (self.reach and not any(series[1])):
                    self.end = Cause.DOMAIN
                    return
                series[k:] = _ZERO
                break
        longest = min(self._radius(series), 4 * self._length)
        # A straight piece this short crosses anything: it errs by no more than a tiny shift in μ.
        negligible = min(self.accuracy.tolerance, DOUBLE.tolerance) * (
            self.reach or longest * _EMERGED
        )
        here = Expansion(series, inner, discs.in_use(self.f, self._nodes, inner))
        h = self._step(here, longest, negligible)
        # Where f is merely not smooth, a straight piece is as good over a much longer way.
        short = self.accuracy.tolerance.sqrt() / 10 * self.reach
        if h < short and self._follows(series[:2], self.sign * short, discs.INSIDE, Decimal(1)):
            h, series[2:] = short, _ZERO
        elif h <= negligible:
            h, series[2:] = negligible, _ZERO
        y1 = horner(series, self.sign * h)
        # Pieces that grow again are leaving a singularity behind.
        self._crawled = self._crawled + (h <= self._length) if h < _RESOLUTION * self.reach else 0
        # So many pieces for so little progress: it chatters along an edge of the domain.
        chatters = (
            len(self.pieces) > 2000 and self.reach < abs(self.pieces[-2000].flat[0]) * 1.000001
        )
        if _norm(y1) > Decimal("1e290") or (self._crawled > 20 and self._explodes(series)):
            self.end = Cause.BLOW_UP
        elif chatters or self._crawled > 300 or h < Decimal("1e-290"):
            self.end = Cause.DOMAIN
        else:
            scaled = series.T * [(self.sign * h) ** k for k in range(p + 1)]
            head = [precise.split(x) for x in (self.sign * self.reach, self.sign / h)]
            self.pieces.append(np.array([[*head, *map(precise.split, row)] for row in scaled]))
            self.y, self._series, self._length, self.reach = y1, series, h, self.reach + h
            self._note_emerged()

    def _step(self, here: Expansion, h: Decimal, negligible: Decimal) -> Decimal:
        kinks = [here.inner[x.args[0]] for x in here.used if x.op in discs.KINKS]

        def is_clear(h: Decimal) -> bool:
            return all(discs.clearance(x, self.sign * h) >= abs(x[0]) / 2**16 for x in kinks)

        if not is_clear(h):
            while h > negligible and not is_clear(h):
                h /= 2
            for k in range(1, 17):  # close in on the kink, so that a few pieces reach it
                h = longer if is_clear(longer := h + h / 2**k) else h
        while h > negligible and not self._stands(here, self.sign * h):
            h /= 2
        return h

    def _radius(self, series: Vector) -> Decimal:
        """The step at which the last terms fall to the tolerance (Jorba and Zou, 2005)."""
        size, p = _norm(series[0]) or Decimal(1), self.accuracy.order
        radius = math.inf
        for k in (p - 1, p):
            if last := _norm(series[k]):
                digits = (self.accuracy.tolerance * size / last).adjusted()
                radius = min(radius, 10.0 ** max(-300, min(300, digits / k)))
        return Decimal(f"{radius:.3g}")

    def _size(self, y0: Vector, y1: Vector) -> Vector:
        size = abs(y1) + abs(y0) + _UNDERFLOW
        # A component that starts as a high power of μ has no size of its own at first.
        return np.where(self._emerging, size + _EMERGED * _norm(size), size)

    def _follows(self, series: Vector, h: Decimal, *shares: Decimal) -> bool:
        size = self._size(series[0], horner(series, h))
        return all(self.follows_f(series, h * x, horner(series, h * x), size) for x in shares)

    def _stands(self, here: Expansion, h: Decimal) -> bool:
        y1 = horner(here.series, h)
        size = self._size(here.series[0], y1)
        return self.follows_f(here.series, h, y1, size) and self.hides_nothing(here, h, y1, size)

    def follows_f(self, series: Vector, h: Decimal, y: Vector, size: Vector) -> bool:
        """Whether the polynomial solves the ODE at h, in each component to its own size."""
        slopes = [k * term for k, term in enumerate(series)][1:]
        defect = abs(h * (horner(slopes, h) - evaluate(self.f, y, self.constant)))
        allowed = 4 * self.accuracy.order * self.accuracy.tolerance * size
        return all(defect <= allowed) or all(defect <= allowed + _NOISE * abs(h) * self._terms(y))

    def hides_nothing(self, here: Expansion, h: Decimal, y1: Vector, size: Vector) -> bool:
        strays = np.array(discs.radii(self.f, here.used, here.inner, h)) / 100
        # Terms of f that cancel add up in that bound, so their size is allowed for.
        if not (all(strays <= size / abs(h)) or all(strays <= size / abs(h) + self._terms(y1))):
            return False
        return self.follows_f(
            here.series, h * discs.INSIDE, horner(here.series, h * discs.INSIDE), size
        )

    def _terms(self, y: Vector) -> Vector:
        scales = evaluate(self._scales, y, self.constant)
        return np.array([x if x.is_finite() else _ZERO for x in scales])

    def _explodes(self, series: Vector) -> bool:
        """Whether some component moves outward a million times faster than it has on average."""
        moved, speed = series[0] - self._x0, self.sign * series[1]
        grown = abs(series[0]) > 2 * abs(self._x0)
        return any(grown & (speed * moved * self.reach > 10**6 * moved * moved))


def _is_finite(x: Vector) -> bool:
    return all(entry.is_finite() for entry in x)


def _norm(x: Vector) -> Decimal:
    return max(map(abs, x))
