"""Which of all the conditions each path meets first, and where."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import lift, variable
from sdeint_cli.algebra.sparse import combination
from sdeint_cli.engine.crossings import Crossings, Steps, between
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.noise.correlated import mixed
from sdeint_cli.noise.driver import Block
from sdeint_cli.noise.normals import BRIDGES, exponentials, normals, streams
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment

RUNNING = -1


class Stops(NamedTuple):
    """For each path."""

    step: np.ndarray  # of the block
    event: np.ndarray
    point: np.ndarray  # (d + 1, paths): the state, then the time
    is_repelled: np.ndarray  # there the noise fades, and the drift pushes back harder than it


class Events:
    """The sides of all events, each with its event's number."""

    def __init__(self, experiment: Experiment) -> None:
        self.equation, self._seed = experiment.equation, experiment.spec.seed
        self.sides = [
            (event, Crossings(self.equation, side, self._seed))
            for event, sides in enumerate(experiment.stop_when.values())
            for side in sides
        ]
        x0 = [*experiment.problem.x0[: self.equation.d], experiment.t0]
        for k, (_, side) in enumerate(self.sides):
            side.stream = next((x.stream for _, x in self.sides[:k] if self._alike(x, side, x0)), k)

    def _alike(self, a: Crossings, b: Crossings, x0: list) -> bool:
        """Whether the same noise carries a path over both, as over x ≥ 1 and x ≥ 2."""
        formulas = a.surface.covariance(b.surface), a.surface.variance, b.surface.variance
        both, first, second = map(float, self.equation.problem.values(formulas, x0))
        return not both < abs(first) ** 0.5 * abs(second) ** 0.5 / 2

    @cached_property
    def _euler(self) -> Evaluator:
        """h and each ΔW follow the point."""
        equation, d = self.equation, self.equation.d
        fields = [equation.ito_drift or equation.fields[0], *equation.fields[1:]]
        move = combination(((variable(d + 1 + j), f) for j, f in enumerate(fields)), d + 1)
        return Evaluator(equation.problem, [lift(variable(i) + move[i]) for i in range(d)])

    def _after_euler(self, points: np.ndarray, h: np.ndarray, dW: np.ndarray) -> np.ndarray:
        return np.vstack([self._euler.at(np.vstack([points, h, dW])), points[-1]])

    def points(self, x: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        return np.vstack([x[: self.equation.d], np.broadcast_to(t, x.shape[1:])])

    def _on_the_bridge(
        self, side: Crossings, steps: Steps, share: np.ndarray, by_noise: np.ndarray
    ) -> np.ndarray:
        """A path strays from its chord along the surface, which gives a stop its variance."""
        keys = streams(steps.sample + BRIDGES, self.equation.noises)
        z = normals(self._seed, keys, steps.number) * np.sqrt(share * (1 - share) * steps.h)
        z = mixed(self.equation.mixing, z[None])[0] if self.equation.correlation else z
        chord = side.onto(between(steps.start, steps.end, share), by_noise)
        nudged = side.onto(self._after_euler(chord, 0 * share, z * 2.0**-10), by_noise)
        found = side.onto(between(chord, nudged, 2.0**10), by_noise)
        return np.where(np.isfinite(found).all(axis=0), found, chord)

    def _crossings(self, side: Crossings, steps: Steps) -> tuple[np.ndarray, ...]:
        """The steps that stop at this side; for each its place in the order, the point, and
        whether it is repelled.
        """
        share, by_noise = side.shares(steps)
        which = np.flatnonzero(share >= 0)
        steps, share = Steps(*(x[..., which] for x in steps)), share[which]
        points = self._on_the_bridge(side, steps, share, by_noise[which])
        is_shut = ~side.is_open(points)
        points[:, is_shut], share[is_shut] = steps.end[:, is_shut], 1
        for _, other in self.sides:  # a point behind another side is not where the path stops
            if other is not side:
                share += (other.g(points) > 0) & other.is_open(points)
        still = np.zeros((self.equation.noises, len(which)))
        push = side.g(points) - side.g(self._after_euler(points, steps.h, still))
        noise = side.noise(points)
        fades = noise < side.noise(steps.start) / 2
        is_repelled = by_noise[which] & fades & (push > noise * np.sqrt(steps.h))
        stops = ~is_shut | side.is_met(steps.end)
        return tuple(x[..., stops] for x in (which, share, points, is_repelled))

    def first(
        self,
        grid: Grid,
        block: Block,
        samples: np.ndarray,
        x: np.ndarray,
        lives: np.ndarray,
        exact: Lost,
    ) -> Stops:
        """For the states x around the block's steps, of which each path survives `lives`."""
        count, first, d = len(samples), block.steps.start, self.equation.d
        times = grid.times(np.arange(first, block.steps.stop + 1))
        is_last = np.array(block.steps) == grid.steps - 1
        lengths = np.where(is_last, float(grid.last_step), float(grid.h))
        step, event, order = np.full(count, len(lengths)), np.full(count, RUNNING), np.zeros(count)
        stops = Stops(step, event, np.zeros((d + 1, count)), np.zeros(count, dtype=bool))
        # The step in which a path is lost has no end. An Euler step shows where it was going.
        failing = np.flatnonzero(lives < len(lengths))
        k = lives[failing]
        start = self.points(x[k, :, failing].T, times[k])
        dW = (block.w[k + 1, :, failing] - block.w[k, :, failing]).T
        x[k + 1, :d, failing] = self._after_euler(start, lengths[k], dW)[:d].T
        for number, side in self.sides:
            levels = side.levels(x, times, lengths, samples, first)
            if len(failing):
                levels[k, failing] = exponentials(
                    self._seed, side.keys(samples[failing]), first + k
                )
            i, n = np.nonzero(levels.T > 0)
            i, n = (index[n <= np.minimum(step, lives)[i]] for index in (i, n))
            a, b = (self.points(x[m, :, i].T, times[m]) for m in (n, n + 1))
            steps = Steps(a, b, lengths[n], samples[i], first + n, levels[n, i])
            with np.errstate(all="ignore"):
                which, places, points, is_repelled = self._crossings(side, steps)
            i, n = i[which], n[which]
            hits = np.flatnonzero((n < step[i]) | (places < order[i]))
            hits = hits[np.unique(i[hits], return_index=True)[1]]
            i = i[hits]
            step[i], order[i], event[i] = n[hits], places[hits], number
            stops.point[:, i], stops.is_repelled[i] = points[:, hits], is_repelled[hits]
        # An exact solution that ends beyond the surface has crossed it on its way.
        lost = exact.of_paths(failing)
        if lost.end is None:
            return stops
        for number, side in self.sides:
            now = (event[failing] == RUNNING) & (lost.time <= times[k + 1])
            now &= side.is_met(self.points(lost.end, np.where(now, lost.time, times[k])))
            i = failing[now]
            step[i], event[i] = k[now], number
            stops.point[:, i] = side.onto(self.points(start[:, now], lost.time[now]), now[now])
        return stops
