"""Euler–Maruyama in numba, written by hand for each equation.

Each comes in two shapes. One draws a normal where it needs it, and finishes a path before it starts
the next. The other fills a block with normals, and steps its paths side by side in a loop that
LLVM turns into vector code. Only the second can take its normals from randompack.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import randompack
from numpy.random import Generator

from benchmarks.peers import Forms
from benchmarks.problems import (
    HESTON_STEPS,
    ONE_PATH_STEPS,
    OVERDAMPED_H,
    PASSAGE_STEPS,
    SIGMA,
    STEPS,
)

Fill = Callable[[Generator, np.ndarray], None]
compiled = numba.njit(fastmath=True, error_model="numpy")
_PATHS = 2**15
_LANES = 256  # paths side by side
_ROWS = 64  # steps in a block, which then takes 128 kB and stays in the CPU's cache
_RANDOMPACK = randompack.Rng("sfc64simd")


@compiled
def fill_from_numpy(random: Generator, block: np.ndarray) -> None:
    flat = block.reshape(-1)
    for i in range(len(flat)):
        flat[i] = random.standard_normal()


def _call_randompack(block: np.ndarray) -> None:
    _RANDOMPACK.normal(out=block)


@compiled
def _fill_from_randompack(random: Generator, block: np.ndarray) -> None:
    with numba.objmode():
        _call_randompack(block)


def _seeded(loop: Callable[[Generator], np.ndarray]) -> np.ndarray:
    """Every call does the same work, so its steps need to be counted only once."""
    _RANDOMPACK.seed(1)
    return loop(Generator(np.random.SFC64(1)))


class Loops(NamedTuple):
    """The two shapes of the loop for one equation."""

    draw_by_draw: Callable[[Generator], np.ndarray]
    in_blocks: Callable[[Fill, Generator], np.ndarray]

    def with_numpy(self) -> Forms:
        return {
            "numba, draw by draw": partial(_seeded, self.draw_by_draw),
            "numba, in blocks": partial(_seeded, partial(self.in_blocks, fill_from_numpy)),
        }

    def with_randompack(self) -> Forms:
        loop = partial(self.in_blocks, _fill_from_randompack)
        return {"numba with randompack": partial(_seeded, loop)}


@compiled
def _well_step(q: float, p: float, z: float) -> tuple[float, float]:
    h = 1 / STEPS
    return q + h * p, p + h * (q - q**3 - p / 2) + SIGMA * h**0.5 * z


@compiled
def _well_draw_by_draw(random: Generator) -> np.ndarray:
    ends = np.empty((2, _PATHS))
    for path in range(_PATHS):
        q = 1.0
        p = 0.0
        for _ in range(STEPS):
            q, p = _well_step(q, p, random.standard_normal())
        ends[0, path] = q
        ends[1, path] = p
    return ends


@compiled
def _well_in_blocks(fill: Any, random: Generator) -> np.ndarray:
    ends = np.empty((2, _PATHS))
    z = np.empty((_ROWS, _LANES))
    for first in range(0, _PATHS, _LANES):
        q = np.ones(_LANES)
        p = np.zeros(_LANES)
        for _ in range(STEPS // _ROWS):
            fill(random, z)
            for row in range(_ROWS):
                for i in range(_LANES):
                    q[i], p[i] = _well_step(q[i], p[i], z[row, i])
        ends[0, first : first + _LANES] = q
        ends[1, first : first + _LANES] = p
    return ends


@compiled
def _overdamped_step(x: float, z: float) -> float:
    """x + h(x − x³) + σ√h z, grouped so that few operations wait for each other."""
    h = OVERDAMPED_H
    return ((1 + h) * x + SIGMA * h**0.5 * z) - (h * x) * (x * x)


_FAR = 37  # exp(−37) is below 2⁻⁵³, so a step with a larger exponent needs no draw


@compiled
def _bridge_exponent(before: float, after: float) -> float:
    """e = 2 before after/(σ²h). The bridge crosses 0 with the chance exp(−e).

    An exponential draw exceeds e with that chance, which saves the exp. An end beyond 0 makes e
    negative, and the crossing certain.
    """
    return 2 / (SIGMA**2 * OVERDAMPED_H) * before * after


@compiled
def _passage_draw_by_draw(random: Generator) -> np.ndarray:
    steps = np.full((1, _PATHS), PASSAGE_STEPS)
    for path in range(_PATHS):
        x = -1.0
        for step in range(PASSAGE_STEPS):
            before = x
            x = _overdamped_step(x, random.standard_normal())
            exponent = _bridge_exponent(before, x)
            if exponent < _FAR and random.standard_exponential() >= exponent:
                steps[0, path] = step + 1
                break
    return steps


@compiled
def _passage_in_blocks(fill: Any, random: Generator) -> np.ndarray:
    """A lane whose path stops starts the next one. No path is cut off at `PASSAGE_STEPS`."""
    lanes = 64  # few, since they stand idle while the last paths finish
    steps = np.empty((1, _PATHS), np.int64)
    z = np.empty((_ROWS * _LANES // lanes, lanes))
    x = np.full(lanes, -1.0)
    exponent = np.empty(lanes)
    near = np.empty(lanes, np.uint64)
    path = np.arange(lanes)
    started_at = np.zeros(lanes, np.int64)
    clock = 0
    finished = 0
    while finished < _PATHS:
        fill(random, z)
        for row in range(len(z)):
            clock += 1
            for i in range(len(x)):
                before = x[i]
                x[i] = _overdamped_step(before, z[row, i])
                exponent[i] = _bridge_exponent(before, x[i])
            # List the lanes near 0 without a branch, which the CPU would often guess wrong.
            count = np.uint64(0)
            for i in range(lanes):
                near[count] = i
                count += np.uint64(exponent[i] < _FAR)
            for k in range(count):
                lane = near[k]
                if random.standard_exponential() >= exponent[lane] and path[lane] < _PATHS:
                    steps[0, path[lane]] = clock - started_at[lane]
                    path[lane] = lanes + finished
                    finished += 1
                    started_at[lane] = clock
                    x[lane] = -1.0
    return steps


_KEPT = 10_000  # states of the one path, about as many as in our table


@compiled
def _one_path_draw_by_draw(random: Generator) -> np.ndarray:
    states = np.empty((1, _KEPT))
    x = -1.0
    for kept in range(_KEPT):
        for _ in range(ONE_PATH_STEPS // _KEPT):
            x = _overdamped_step(x, random.standard_normal())
        states[0, kept] = x
    return states


@compiled
def _one_path_in_blocks(fill: Any, random: Generator) -> np.ndarray:
    states = np.empty((1, _KEPT))
    z = np.empty(ONE_PATH_STEPS // _KEPT)
    x = -1.0
    for kept in range(_KEPT):
        fill(random, z)
        for i in range(len(z)):
            x = _overdamped_step(x, z[i])
        states[0, kept] = x
    return states


@compiled
def _heston_step(price: float, variance: float, z1: float, z2: float) -> tuple[float, float]:
    """With the parameters of the catalogue's `heston`."""
    h = 1 / HESTON_STEPS
    rho = -0.5711
    deviation = np.sqrt(h * max(variance, 0.0))
    correlated = rho * z1 + (1 - rho**2) ** 0.5 * z2
    return (
        price * (1 + 0.02 * h + deviation * z1),
        variance + 1.5768 * h * (0.0398 - variance) + 0.3 * deviation * correlated,
    )


@compiled
def _heston_draw_by_draw(random: Generator) -> np.ndarray:
    payoffs = np.empty((1, _PATHS))
    for path in range(_PATHS):
        price = 100.0
        variance = 0.1
        for _ in range(HESTON_STEPS):
            z1 = random.standard_normal()
            z2 = random.standard_normal()
            price, variance = _heston_step(price, variance, z1, z2)
        payoffs[0, path] = max(price - 100, 0.0)
    return payoffs


@compiled
def _heston_in_blocks(fill: Any, random: Generator) -> np.ndarray:
    payoffs = np.empty((1, _PATHS))
    z = np.empty((_ROWS, _LANES))
    for first in range(0, _PATHS, _LANES):
        price = np.full(_LANES, 100.0)
        variance = np.full(_LANES, 0.1)
        for _ in range(2 * HESTON_STEPS // _ROWS):
            fill(random, z)
            for row in range(0, _ROWS, 2):
                z1 = z[row]
                z2 = z[row + 1]
                for i in range(_LANES):
                    price[i], variance[i] = _heston_step(price[i], variance[i], z1[i], z2[i])
        payoffs[0, first : first + _LANES] = np.maximum(price - 100, 0.0)
    return payoffs


WELL = Loops(_well_draw_by_draw, _well_in_blocks)
PASSAGE = Loops(_passage_draw_by_draw, _passage_in_blocks)  # gives each path's number of steps
ONE_PATH = Loops(_one_path_draw_by_draw, _one_path_in_blocks)  # gives states along the path
HESTON = Loops(_heston_draw_by_draw, _heston_in_blocks)  # gives each path's payoff
