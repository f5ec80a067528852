"""Whether and when a path crosses a surface between two of its states.

Across the surface the path is taken to be a Brownian bridge. With the ends at the distances d0
and d1, in units of the noise, it crosses with the chance exp(−2 d0 d1/h), at a time whose law is
known too. Where the noise does not move g, the cubic through g and its rate decides.
"""

from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import evaluate
from sdeint_cli.algebra.numbers import dot
from sdeint_cli.engine.constants import ConstantTable
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.normals import CROSSINGS, exponential, normals, uniforms
from sdeint_cli.problems.conditions import Side, Surface
from sdeint_cli.problems.equation import Equation

_STEEPEST = 3  # the noise on the surface counts as at most so many times that at the ends
_SHARES = np.linspace(0, 1, 33)[:, None]
_ZOOMS, _NEWTON_STEPS, _NUDGE = 26, 12, 2.0**-20


class Steps(NamedTuple):
    """Single steps of some paths. A point has the time as its last row."""

    start: np.ndarray  # (d + 1, n)
    end: np.ndarray
    h: np.ndarray
    sample: np.ndarray
    number: np.ndarray
    level: np.ndarray  # exponential: the bridge crosses if 2 d0 d1/h is below it


class Crossings:
    """Sides with the same `stream` share their random numbers."""

    def __init__(self, equation: Equation, side: Side, seed: int) -> None:
        self.surface = surface = Surface(equation, side)
        self._d, self._seed, problem = equation.d, seed, equation.problem
        self.stream, self._guard = 0, side.guard
        self._guarding = Evaluator(problem, [side.guard.g] if side.guard else [])
        self._formulas = [surface.g, surface.variance, surface.speed]
        self._local, self._g = Evaluator(problem, self._formulas), Evaluator(problem, [surface.g])
        self._by_noise = Evaluator(problem, surface.by_noise)
        self._by_normal = Evaluator(problem, surface.by_normal)
        self._constants, self._screen = ConstantTable(problem), Kernel(self._screening, vectors=2)

    def _meets(self, g: np.ndarray) -> np.ndarray:
        return g > 0 if self.surface.is_strict else g >= 0

    def keys(self, samples: np.ndarray) -> np.ndarray:
        return samples + CROSSINGS + (self.stream << 44)

    def g(self, points: np.ndarray) -> np.ndarray:
        return self._g.at(points)[0]

    def is_open(self, points: np.ndarray) -> np.ndarray:
        """Whether the guard is met."""
        if not self._guard:
            return np.ones(points.shape[1], dtype=bool)
        g = self._guarding.at(points)[0]
        return g > 0 if self._guard.is_strict else g >= 0

    def is_met(self, points: np.ndarray) -> np.ndarray:
        return self._meets(self.g(points)) & self.is_open(points)

    def noise(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of dg/√dt."""
        return np.sqrt(np.maximum(self._local.at(points)[1], 0))

    def _screening(
        self,
        tracer: Tracer,
        *,
        out: Array,
        x: Array,
        times: Array,
        lengths: Array,
        keys: Array,
        first: Value,
        seed: Value,
        table: Array,
    ) -> None:
        constant, slopes = self._constants.reader(Reals(tracer), table), self.surface.slopes
        for i in tracer.range(0, keys.shape[0], tracer.lanes):
            short = tracer.cell(tracer.constant(True, "mask"))
            for n in tracer.range(0, lengths.shape[0]):
                ends, h = list[Any](), lengths.shared(n)
                for k in (n, n + 1):
                    y = [*(x[k, j, i] for j in range(self._d)), times.shared(k)]
                    found = evaluate([*self._formulas, *slopes.values()], y, constant)
                    ends.append((y, *map(tracer.constant, found)))
                (y0, g0, s0, v0, *slopes0), (y1, g1, s1, v1, *slopes1) = ends
                level = exponential(seed, keys[i], first + n)
                variance = select(s1 > s0, s1, s0) * ((1 + _STEEPEST) / 2) ** 2
                near = ~(g1 < 0) | (2 * g0 * g1 <= level * h * variance)
                near = near | (3 * g0 + h * v0 >= 0) | (3 * g1 - h * v1 >= 0)
                if not self.surface.is_plane:  # the tangents may show a target or a pole between
                    chord = [y1[j] - y0[j] for j in slopes]
                    a, b = (tracer.constant(dot(x, chord)) for x in (slopes0, slopes1))
                    near = near | ((g0 + a >= 0) & (g1 - b >= 0))
                    near = near | ((a * b > 0) & (a * (g1 - g0) < 0))
                out[n, i] = select(near & short.get() & (g0 <= 0), level, 0)
                short.set(short.get() & (True if self._guard else ~(g1 > 0)))

    def levels(
        self, x: np.ndarray, times: np.ndarray, lengths: np.ndarray, samples: np.ndarray, first: int
    ) -> np.ndarray:
        """For states (steps + 1, d, paths): each step's level, or 0 if it surely does not cross."""
        out, keys = rows(len(lengths), len(samples)), padded(self.keys(samples))
        given = {"out": out, "x": x, "times": times, "lengths": lengths, "keys": keys}
        self._screen(**given, first=first, seed=self._seed, table=self._constants.array)
        return out[:, : len(samples)]

    def shares(self, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """How much of each step has passed at the crossing, or NaN; and whether noise did it."""
        with np.errstate(all="ignore"):
            reach = self._through_a_target(steps)
            end = np.where(reach < 1, between(steps.start, steps.end, reach), steps.end)
            steps = steps._replace(end=end, h=steps.h * reach)
            (g0, s0, v0), (g1, s1, v1) = self._local.at(steps.start), self._local.at(steps.end)
            s0, s1 = np.sqrt(np.maximum(s0, 0)), np.sqrt(np.maximum(s1, 0))
            widest = np.fmax(s0, s1)
            d0 = self._distance(steps.start, g0, s0, _STEEPEST * widest)
            d1 = self._distance(steps.end, g1, s1, _STEEPEST * widest)
            crosses = self._meets(g1) | (2 * d0 * d1 < steps.level * steps.h)
            share = np.where(crosses, self._hitting_share(steps, d0, d1), np.nan)
            straight = np.nan_to_num(g0 / (g0 - g1)).clip(0, 1)
            share = np.where(crosses & np.isnan(share), straight, share)
            smooth = np.flatnonzero(widest <= np.sqrt(steps.h) * abs(v0 - v1) / 8)
            found = self._on_the_cubic(*(x[smooth] for x in (g0, g1, steps.h * v0, steps.h * v1)))
            share[smooth] = np.where(np.isnan(found), share[smooth], found)
            by_noise = 2**20 * widest * np.sqrt(steps.h) > abs(g1 - g0)
            by_noise[smooth] = False
        return np.where(self._meets(g0), np.nan, share * reach), by_noise

    def _distance(
        self, points: np.ndarray, g: np.ndarray, s: np.ndarray, steepest: np.ndarray
    ) -> np.ndarray:
        """∫ dg/s along Newton's steps to the surface. The mean of s at the two ends of a step is
        exact even for s ∝ √g.
        """
        total, which, g, s = np.zeros(len(g)), np.arange(len(g)), g.copy(), s.copy()
        near = abs(g) * 2.0**-16
        for _ in range(_NEWTON_STEPS):
            points = between(points, self._moved(self._by_noise, points), 1 - _NUDGE)
            new, variance, _ = self._local.at(points)
            better = (abs(new) < abs(g[which])) & (variance >= 0)
            which, points, new = which[better], points[:, better], new[better]
            noise = np.minimum(np.sqrt(variance[better]), steepest[which])
            total[which] += 2 * (g[which] - new) / (s[which] + noise)
            g[which], s[which] = new, noise
            which, points = (x[..., abs(new) > near[which]] for x in (which, points))
            if not len(which):
                break
        return abs(total + np.where(g == 0, 0, g / s))

    def _through_a_target(self, steps: Steps) -> np.ndarray:
        """The share of each chord at which it is inside, if only its ends are not; else 1."""
        reach = np.ones(len(steps.h))
        if self.surface.is_plane:
            return reach
        # A chord cuts the corner of a curved path, which then does not move g as the chord does.
        g0, variance, speed = self._local.at(steps.start)
        slope = (self.g(between(steps.start, steps.end, _NUDGE)) - g0) / _NUDGE
        is_true = slope <= 2 * steps.h * abs(speed) + 5 * np.sqrt(variance * steps.h)
        which = np.flatnonzero(is_true & ~self._meets(self.g(steps.end)))
        low, width, nine = np.zeros(len(which)), 1.0, np.linspace(0, 1, 9)[:, None]
        for zoom in range(_ZOOMS):
            shares = (low + width * nine).clip(0, 1)
            points = between(steps.start[:, None, which], steps.end[:, None, which], shares)
            g = self.g(points.reshape(len(points), -1)).reshape(shares.shape)
            g = np.nan_to_num(g, nan=-np.inf)
            top, columns = g.argmax(axis=0), np.arange(len(which))
            best, inside = shares[top, columns], self._meets(g[top, columns])
            reach[which[inside]] = best[inside]
            # A top at an end may still hide a higher one just beside it, so look once more.
            drop = g[top, columns] - g[(top + np.array([[-1], [1]])).clip(0, 8), columns].min(
                axis=0
            )
            going = ~inside & ((zoom < 3) | (g[top, columns] + 8 * drop >= 0))
            which, low, width = which[going], best[going] - width / 8, width / 4
            if not len(which):
                break
        return reach

    def _hitting_share(self, steps: Steps, d0: np.ndarray, d1: np.ndarray) -> np.ndarray:
        """τ/(h − τ) is inverse Gaussian, and drawn as by Michael, Schucany and Haas (1976)."""
        keys = self.keys(steps.sample)
        z = normals(self._seed, keys, 2 * steps.number + (1 << 42))
        q = z * z * steps.h / (2 * d0 * d1)
        rho = 1 + q + np.sqrt(q * (2 + q))
        late = uniforms(self._seed, keys, steps.number + (1 << 40)) * (1 + rho) < 1
        return d0 / (d0 + d1 * np.where(late, 1 / rho, rho))

    def _on_the_cubic(
        self, g0: np.ndarray, g1: np.ndarray, v0: np.ndarray, v1: np.ndarray
    ) -> np.ndarray:
        u, columns = _SHARES, np.arange(len(g0))
        g = (1 - u) * g0 + u * g1 + u * (1 - u) * ((1 - u) * (v0 - g1 + g0) + u * (g1 - g0 - v1))
        met = self._meets(g[1:])
        k = met.argmax(axis=0)
        before, after = g[k, columns], g[k + 1, columns]
        share = (k + np.nan_to_num(before / (before - after)).clip(0, 1)) / (len(u) - 1)
        return np.where(met.any(axis=0), share, np.nan)

    def _moved(self, newton: Evaluator, points: np.ndarray) -> np.ndarray:
        return np.vstack([newton.at(points), points[-1:]])

    def onto(self, points: np.ndarray, by_noise: np.ndarray) -> np.ndarray:
        """Points near the surface, moved onto it at their own times, if Newton's method can."""
        given, points, gap = points, points.copy(), abs(self.g(points))
        for newton, which in ((self._by_noise, by_noise), (self._by_normal, gap == gap)):
            which = np.flatnonzero(which & (gap > 0))
            for _ in range(_NEWTON_STEPS if len(which) else 0):
                moved = self._moved(newton, points[:, which])
                left = abs(self.g(moved))
                better = (left < gap[which]) & np.isfinite(moved).all(axis=0)
                which = which[better]
                points[:, which], gap[which] = moved[:, better], left[better]
                if not len(which := which[gap[which] > 0]):
                    break
        with np.errstate(all="ignore"):  # beyond a pole, its steps only grow
            rest, way = (abs(x - points).max(axis=0) for x in (self._moved(newton, points), given))
        return np.where(rest > way, given, points)


def between(start: np.ndarray, end: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    return start + share * (end - start)
