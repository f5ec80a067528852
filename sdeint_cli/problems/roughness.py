"""Jumps, roots and poles of the coefficients, found beside the steps of some paths.

Only values are used, so formulas and Python functions get the same check. A coefficient g that
changes by D over a short length ℓ behaves like D ∝ ℓ^α there. A smooth g or a kink has α = 1, a
square root ½, a jump 0, and a simple pole −1.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import Formula
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.problem import Problem

_PIECES = 16  # into which a segment is cut
_ZOOM = 8  # the next segment is two pieces long
_BENT = 0.2  # a second difference this large, beside the first ones, is worth a closer look
_POLE, _JUMP, _ROOT = -0.4, 0.15, 0.8  # α is below these


class Flaw(IntEnum):
    JUMP = 0  # of the diffusion
    ROOT = 1  # of the diffusion, at which paths linger
    POLE = 2  # of the drift


class RoughPlace(NamedTuple):
    """Where a flaw was met, by the variable that matters most there."""

    flaw: Flaw
    variable: int
    value: float

    def text(self, problem: Problem) -> str:
        where = f"{problem.variables[self.variable]} = {self.value:.10g}"
        return {
            Flaw.JUMP: f"the diffusion jumps near {where}",
            Flaw.ROOT: f"the diffusion is infinitely steep near {where}",
            Flaw.POLE: f"the drift is infinite near {where}",
        }[self.flaw]


class Segments(NamedTuple):
    """Straight lines, each with the one formula that is watched along it."""

    start: np.ndarray  # (variables, n)
    move: np.ndarray  # (variables, n)
    formula: np.ndarray  # (n,): its place in the list of formulas

    def where(self, which: np.ndarray) -> "Segments":
        return Segments(*(x[..., which] for x in self))


class Magnifier:
    """Looks ever more closely at the place on a segment where a formula changes fastest."""

    def __init__(self, problem: Problem, formulas: Sequence[Formula]) -> None:
        self._problem = problem
        self._formulas = [x for x in formulas if x.varies]

    def values(self, points: np.ndarray, formula: np.ndarray) -> np.ndarray:
        """Each segment's own formula at points (variables, ..., n). NaN if it is not finite."""
        needed, row = np.unique(formula, return_inverse=True)
        flat = points.reshape(len(points), -1)
        found = self._problem.floats([self._formulas[k] for k in needed], flat)
        rows = np.broadcast_to(row, points.shape[1:]).ravel()
        own = found[rows, np.arange(len(rows))].reshape(points.shape[1:])
        return np.where(np.isfinite(own), own, np.nan)

    def bent(self, start: np.ndarray, move: np.ndarray, most: int) -> Segments:
        """Up to `most` of the segments on which some formula is far from straight."""
        points = np.hstack([start, start + move / 2, start + move])
        first, middle, last = np.split(self._problem.floats(self._formulas, points), 3, axis=1)
        change = abs(middle - first) + abs(last - middle)
        is_straight = abs(first - 2 * middle + last) <= _BENT * change + 1e-9 * abs(middle)
        is_defined = np.isfinite(first) | np.isfinite(last)
        segment, formula = np.nonzero((is_defined & ~is_straight).T)
        some = evenly(len(segment), most)
        segment = segment[some]
        return Segments(start=start[:, segment], move=move[:, segment], formula=formula[some])

    def zoom(self, segments: Segments, times: int) -> tuple[Segments, np.ndarray]:
        """The segments after they have shrunk so many times, and α over the last two of those."""
        shares = np.linspace(0, 1, _PIECES + 1)[:, None]
        changes = []
        for level in range(times + 1):
            start, move, formula = segments
            values = self.values(start[:, None] + shares * move[:, None], formula)
            differences = np.nan_to_num(abs(np.diff(values, axis=0)))
            changes.append(differences.max(axis=0))
            if level < times:
                before = (differences.argmax(axis=0) - 0.5) / _PIECES
                before = before.clip(0, 1 - 1 / _ZOOM)
                segments = Segments(start=start + before * move, move=move / _ZOOM, formula=formula)
        alpha = np.log(changes[-3] / changes[-1]) / math.log(_ZOOM**2)
        is_rounding = changes[-1] <= 1e-9 * np.nan_to_num(abs(values)).max(axis=0)
        return segments, np.where(is_rounding, 1, alpha)

    def place(self, flaw: Flaw, segments: Segments, which: np.ndarray) -> RoughPlace | None:
        """Of the first segment that `which` marks."""
        if not which.any():
            return None
        start, move, formula = segments.where(np.flatnonzero(which)[:1])
        read = sorted(variables_in([self._formulas[formula[0]]]))
        each_alone = np.zeros((len(start), len(read)))
        each_alone[read, range(len(read))] = move[read, 0]
        ends = self.values(np.hstack([start, start + each_alone]), formula.repeat(len(read) + 1))
        effects = np.nan_to_num(abs(ends[1:] - ends[0]), nan=np.inf)
        j = read[int(np.where(move[read, 0], effects, -1).argmax())]
        digits = -math.ceil(math.log10(abs(move[j, 0])))  # no more than the segment tells
        value = round(float(start[j, 0] + move[j, 0] / 2), digits)
        return RoughPlace(flaw=flaw, variable=j, value=value + 0.0)


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` of the numbers below `count`, from the whole range."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def most_points(form: TypedForm) -> int:
    """At which the coefficients can be evaluated in a moment."""
    return 1 << 10 if form.needs_calls else max(8, min(1 << 14, (1 << 21) // form.size))


def rough_diffusion(
    form: TypedForm, points: np.ndarray, dW: np.ndarray, h: float, zooms: int
) -> list[RoughPlace]:
    """The jumps and roots over which the noise dW of a step of h can carry these points.

    Only the noise's own direction counts, since only there do the two calculi differ.
    """
    magnifier = Magnifier(form.problem, form.diffusion)
    with np.errstate(all="ignore"):
        move = form.noise_term(points, dW)
        segments = magnifier.bent(points - move, 2 * move, most=most_points(form) // 32 + 1)
        if not len(segments.formula):
            return []
        segments, alpha = magnifier.zoom(segments, zooms)
        roots = segments.where((alpha >= _JUMP) & (alpha < _ROOT))
        if len(roots.formula):  # the flank of a smooth pulse is no longer steep from closer up
            roots = roots.where(magnifier.zoom(roots, times=2)[1] < _ROOT)
        most_roots = max(1, most_points(form) // (4 * len(form.b)))
        roots = roots.where(evenly(len(roots.formula), most_roots))
        lingers = _lingers(form, magnifier, roots, tau=1e-4 * h / _ZOOM**zooms)
        found = [
            magnifier.place(Flaw.JUMP, segments, alpha < _JUMP),
            magnifier.place(Flaw.ROOT, roots, lingers),
        ]
    return [place for place in found if place]


def _lingers(form: TypedForm, magnifier: Magnifier, roots: Segments, tau: float) -> np.ndarray:
    """Whether Stratonovich's drift fails to lead away from each root, so that the forms differ.

    Beside the root, r = |b| is like a Bessel process of the dimension 1 + 2 r Lr/Σ(b_j·∇r)², where
    L is the generator. For b = σ√x that is 4a/σ², and Stratonovich's drift is a − σ²/4. Differences
    over the short time τ give the derivatives.
    """
    if not len(roots.formula):
        return np.zeros(0, dtype=bool)

    def r(points: np.ndarray) -> np.ndarray:
        return abs(magnifier.values(points, roots.formula))

    def dimension(x: np.ndarray) -> np.ndarray:
        m, n = len(form.b), x.shape[1]
        nudges = form.correlated(np.eye(m)) * math.sqrt(tau)
        copies = np.tile(x, 2 * m)
        kicked = copies + form.kick(copies, np.hstack([nudges, -nudges]).repeat(n, axis=1))
        up, down = np.split(r(kicked.reshape(len(x), 2 * m, n)), 2)
        here = r(x)
        mean_change = r(x + tau * form.drift(x)) - here + (up - 2 * here + down).sum(axis=0) / 2
        variance = np.square((up - down) / 2).sum(axis=0)
        return 1 + 2 * here * mean_change / variance

    ends = roots.start, roots.start + roots.move
    is_first = np.nan_to_num(r(ends[0])) > np.nan_to_num(r(ends[1]))
    x = np.where(is_first, *ends)
    away = np.where(is_first, -1, 1) * roots.move
    # With noise on both sides, as for √|x|, a drift that leads away on one carries paths through.
    leads_through = dimension(x - 2 * away) >= 1.05
    # A root that sits on top of other noise, as in 1 + √|x|, keeps no path away.
    is_on_top = r(x) > 0.7 * r(x + 8 * away)
    return ((dimension(x) < 1.05) & ~leads_through) | is_on_top


def pole_of_drift(form: TypedForm, before: np.ndarray, after: np.ndarray) -> list[RoughPlace]:
    """A pole that lies between the two ends of one of these steps."""
    magnifier = Magnifier(form.problem, form.a)
    with np.errstate(all="ignore"):
        move = after - before
        if form.is_clocked:  # a bridge's pole at its last time does no harm
            move[-1] = 0
        segments = magnifier.bent(before, move, most=most_points(form) // 32 + 1)
        if not len(segments.formula):
            return []
        segments, alpha = magnifier.zoom(segments, times=4)
        place = magnifier.place(Flaw.POLE, segments, alpha < _POLE)
    return [place] if place else []


def rests_on_a_root(form: TypedForm, x0: np.ndarray, d: int) -> bool:
    """Whether nothing moves x0, while the diffusion rises from there faster than any line."""
    problem = form.problem
    with np.errstate(all="ignore"):
        at_start = problem.floats([*form.a[:d], *form.diffusion], x0[:, None])
        if at_start.any() or not form.may_be_rough:
            return False
        sizes = np.diag(np.where(x0, 1e-8 * abs(x0), 1e-30))[:, evenly(d, most=64)]
        nudges = np.hstack([sizes, -sizes])
        far = abs(problem.floats(form.diffusion, x0[:, None] + nudges))
        near = abs(problem.floats(form.diffusion, x0[:, None] + nudges / 64))
        return bool((np.log(far / near) < _ROOT * math.log(64)).any())
