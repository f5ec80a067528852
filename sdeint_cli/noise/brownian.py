"""One Brownian path per sample, as a pure function of time (Lévy's construction).

A root interval is halved again and again, and the midpoint of each interval is drawn by the
Brownian bridge from the normal of that node. Every step size reads the same function, in any
order and without storing it. Node 0 gives W at the root's end; node k has the halves 2k, 2k + 1.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.areas import OnePath
from sdeint_cli.noise.driver import Corridor
from sdeint_cli.noise.normals import Samples, consecutive_normals, normal_pair, normals, streams
from sdeint_cli.problems.grid import Grid

DEPTH = 60  # times are whole numbers of ticks, 2^60 to the root
_PASSAGE_DEPTH = 44  # a crossing is missed only if it overshoots by less than about 2^-22


def _walk(
    tracer: Tracer, *, w: Array, samples: Array, deviation: Array, ticks: Array, seed: Value
) -> None:
    """W at increasing ticks. The intervals around the last tick are kept for the next."""
    # The latest midpoint of each level, then W at the root's two ends; the intervals point there.
    values = tracer.buffer(DEPTH + 2)
    left, right = (tracer.buffer(DEPTH + 1, "index") for _ in range(2))
    z, drawn = tracer.buffer(2 * DEPTH + 2), tracer.buffer(DEPTH + 1, "index")
    for i in tracer.range(0, samples.shape[0], tracer.lanes):
        sample = samples[i]
        for level in tracer.range(1, DEPTH + 1):
            drawn[level] = -1
        end, z[1] = normal_pair(seed, sample, tracer.constant(0, "index"))
        values[DEPTH], values[DEPTH + 1] = 0, deviation.shared(DEPTH) * end
        left[0], right[0], drawn[0] = DEPTH, DEPTH + 1, 0
        depth, previous = (tracer.cell(tracer.constant(0, "index")) for _ in range(2))
        for n in tracer.range(0, ticks.shape[0]):
            tick = ticks.shared(n)
            route = tick - 1  # its bits, from the top, lead to the interval that ends at tick
            shared = apply("ctlz", route ^ previous.get()) - (64 - DEPTH)
            wanted = DEPTH - apply("cttz", tick)
            for level in tracer.range(minimum(shared, depth.get()), wanted):
                node = (1 << level) | (route >> (DEPTH - level))
                for _ in tracer.when(~drawn[level].equals(node >> 1)):
                    z[2 * level], z[2 * level + 1] = normal_pair(seed, sample, node >> 1)
                    drawn[level] = node >> 1
                a, b = left[level], right[level]
                mean = (values[a] + values[b]) * 0.5
                values[level] = mean + deviation.shared(level) * z[2 * level + (node & 1)]
                upper = (route << (level + 64 - DEPTH)) < 0
                left[level + 1], right[level + 1] = select(upper, level, a), select(upper, b, level)
            w[n, i] = values[right[wanted]]
            depth.set(wanted)
            previous.set(route)


_WALK = Kernel(_walk, vectors=4, in_order=True)


def _root(span: Fraction, step_sizes: Iterable[Fraction]) -> Fraction:
    """The shortest root that covers the span and has the steps' common divisor as a node.

    Then a step costs few normals, and adding a halved step size leaves the root as it is.
    """
    largest, *others = sorted(step_sizes, reverse=True)
    parts = 1
    for h in others:
        odd = (ratio := h / largest).denominator // (ratio.denominator & -ratio.denominator)
        if math.lcm(parts, odd) < 2**24:
            parts = math.lcm(parts, odd)
    root = largest / parts
    while root >= 2 * span:
        root /= 2
    while root < span:
        root *= 2
    return root


class Brownian(OnePath):
    """The driver for Gaussian increments."""

    def __init__(
        self, seed: int, noises: int, span: Fraction, step_sizes: Iterable[Fraction]
    ) -> None:
        self.seed, self.noises, self.root = seed, noises, _root(span, step_sizes)
        self.end = self._ticks(span)
        # Of the midpoint on each level, given the ends; and last, of W at the root's end.
        lengths = [float(self.root) / 2.0 ** (level + 2) for level in range(DEPTH)]
        self.deviations = np.sqrt([*lengths, float(self.root)])

    def _ticks(self, time: Fraction) -> int:
        return round(time / self.root * 2**DEPTH)

    def ticks(self, grid: Grid, steps: range) -> np.ndarray:
        ticks = np.arange(steps.start + 1, steps.stop + 1) * self._ticks(grid.h)
        if steps and steps.stop == grid.steps:
            ticks[-1] = self.end
        return np.minimum(ticks, self.end)

    def at(self, ticks: np.ndarray, samples: Samples, start: np.ndarray) -> np.ndarray:
        w, keys = (
            rows(len(ticks) + 1, self.noises, len(samples)),
            padded(streams(samples, self.noises)),
        )
        w[0], flat = padded(start), w.reshape(len(w), -1)
        _WALK(
            w=flat[1:], samples=keys.ravel(), deviation=self.deviations, ticks=ticks, seed=self.seed
        )
        return w

    def w(self, grid: Grid, samples: Samples, steps: range, start: np.ndarray) -> np.ndarray:
        return self.at(self.ticks(grid, steps), samples, start)

    def intervals(
        self, ticks: np.ndarray, first: int, samples: Samples, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lengths, keys = (
            np.diff(ticks) * (float(self.root) / 2**DEPTH),
            streams(samples, self.noises, areas=True),
        )
        area = consecutive_normals(self.seed, keys, range(first, first + len(lengths)))
        area *= np.sqrt(lengths / 12)[:, None, None]
        return self.at(ticks[1:], samples, start), area, lengths

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the continuous path: intervals are halved wherever a crossing may hide in them.

        Looking at the grid alone would miss paths that cross and return within a step.
        """
        (lam, weights, low, high), tick = corridor, float(self.root) / 2**DEPTH
        sigma, keys = math.hypot(*weights), streams(samples, self.noises)

        def draw(path: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            """The normals of the one Wiener process that the weighted sum is."""
            shares = weights[:, None] / (sigma or 1)
            return (shares * normals(self.seed, keys[:, path], nodes)).sum(axis=0)

        hit, upward = np.full(len(samples), self.end + 1), np.zeros(len(samples), dtype=bool)
        path, start = np.arange(len(samples)), np.zeros(len(samples), dtype=np.int64)
        left = np.zeros(len(samples))
        right = self.deviations[DEPTH] * draw(path, start)
        for level in range(_PASSAGE_DEPTH):
            length = 1 << (DEPTH - level)
            a = lam * tick * start + sigma * left
            b = lam * tick * (start + length) + sigma * right
            out = ((b <= low) | (b >= high)) & (start + length <= self.end)
            np.minimum.at(hit, path[out], start[out] + length)
            first = out & (hit[path] == start + length)
            upward[path[first]] = b[first] >= high
            # A bridge from a to b reaches c with the chance exp(−2(c − a)(c − b)/(σ²Δt)).
            gap = np.minimum((high - a) * (high - b), (a - low) * (b - low))
            near = (gap <= 16 * sigma**2 * tick * length) | (np.maximum(a, b) >= high)
            keep = (near | (np.minimum(a, b) <= low)) & (start < np.minimum(hit[path], self.end))
            if not keep.any():
                break
            path, start, left, right = path[keep], start[keep], left[keep], right[keep]
            z = draw(path, (1 << level) | (start >> (DEPTH - level)))
            middle = (left + right) * 0.5 + self.deviations[level] * z
            path, start = np.tile(path, 2), np.concatenate([start, start + length // 2])
            left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        return np.where(hit <= self.end, hit * tick, np.inf), upward
