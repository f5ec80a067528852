"""The walk of one run whose paths stop at their first crossing."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.algebra.formula import lift, variable
from sdeint_cli.algebra.sparse import combination
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.crossings import Crossings, Steps, between
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.driver import Block
from sdeint_cli.noise.normals import CROSSINGS, exponentials
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import ledger
from sdeint_cli.studies.stretch import Stretch, at_start, counts

if TYPE_CHECKING:
    from sdeint_cli.studies.ensemble import Run

RUNNING = -1


class Conditions:
    """The sides of all events, each with its event's number."""

    def __init__(self, experiment: Experiment) -> None:
        self.equation, self.seed = experiment.equation, experiment.spec.seed
        self.sides = [
            (event, Crossings(self.equation, side, self.seed))
            for event, sides in enumerate(experiment.stop_when.values())
            for side in sides
        ]

    @cached_property
    def euler(self) -> Evaluator:
        """A point after an Euler step; h and each ΔW follow the point."""
        equation, d = self.equation, self.equation.d
        fields = [equation.ito_drift or equation.fields[0], *equation.fields[1:]]
        move = combination(((variable(d + 1 + j), f) for j, f in enumerate(fields)), d + 1)
        return Evaluator(equation.problem, [lift(variable(i) + move[i]) for i in range(d)])


class Walk:
    """Afterwards `event` and `time` tell of each path's stop, and `batch` and `exact` of losses."""

    def __init__(
        self, conditions: Conditions, run: "Run", samples: range, batch: Batch, exact: Lost
    ) -> None:
        self._conditions, self._run, self._d = conditions, run, conditions.equation.d
        self._samples, self.batch = np.arange(samples.start, samples.stop), batch
        self.given, self.exact = exact, exact._replace(time=exact.time.copy())
        self.event, self.time = np.full(len(samples), RUNNING), np.full(len(samples), np.nan)

    def stretches(self, index: int, parts: int, keep_all: bool) -> Iterator[Stretch]:
        """Stopped paths are not stepped. Unless `keep_all`, they leave the stretches too."""
        run, grid = self._run, self._run.grid
        stretch = at_start(index, self.batch, parts, run.driver.noises)
        paths, width = stretch.paths, parts * stretch.states.shape[2]
        points = self._points(stretch.before[:, paths], float(grid.t0))
        for event, side in reversed(self._conditions.sides):
            met = side.is_met(points) & (stretch.lives[paths] > 0)
            self._stop(paths[met], event, float(grid.t0))
        while True:
            n, alive = int(stretch.n[-1]), stretch.lives[: len(paths)] == len(stretch.n)
            going = alive & (self.event[paths] == RUNNING)
            yield stretch._replace(leaving=None if keep_all else np.flatnonzero(alive & ~going))
            kept = np.flatnonzero(going | keep_all)
            if n == grid.steps or not len(kept):
                return
            paths = paths[kept]
            # Short at first, since steps after a stop are wasted.
            length = min(run.driver.block_length(len(paths), width), max(32, n // 2))
            steps, w = range(n, min(n + length, grid.steps)), padded(stretch.block.w[-1][:, kept])
            block = run.driver.block(
                grid, self._samples[paths], steps, w, run.integrator.needs_area
            )
            last = padded(stretch.states[-1][..., kept])
            stretch = self._advanced(index, paths, last, block, going[kept], alive[kept])
            jobs.report(len(steps))

    def _points(self, x: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        return np.vstack([x[: self._d], np.broadcast_to(t, x.shape[1:])])

    def _stop(self, paths: np.ndarray, event: np.ndarray | int, time: np.ndarray | float) -> None:
        self.event[paths], self.time[paths], self.exact.time[paths] = event, time, np.inf
        self.batch.tally("cause")[paths] = 0

    def _advanced(
        self,
        index: int,
        paths: np.ndarray,
        last: np.ndarray,
        block: Block,
        going: np.ndarray,
        alive: np.ndarray,
    ) -> Stretch:
        n = np.arange(block.steps.start, block.steps.stop) + 1
        lives, moves = counts(alive * len(n)), counts(0 * paths)
        if going.all():
            states, lives[: len(paths)], moves[: len(paths)] = self._steps(paths, last[0], block)
        else:
            states, which = np.repeat(last[None], len(n), axis=0), np.flatnonzero(going)
            if len(which):
                found, lives[which], moves[which] = self._steps(
                    paths[which], padded(last[0][:, which]), block.of_paths(which)
                )
                states[..., which] = found[..., : len(which)]
        start = padded(self.batch.start[..., paths]) if self.batch.is_random else last
        return Stretch(index, n, paths, states, last[0], start, block, lives, moves)

    def _steps(
        self, paths: np.ndarray, before: np.ndarray, block: Block
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states of running paths, and how many of them each reaches alive and moving."""
        batch, grid = self.batch.of_paths(paths), self._run.grid
        states = self._run.solver.advance(batch, block, record=True)
        times = grid.times(np.arange(block.steps.start, block.steps.stop + 1))
        lost = ledger.losses(batch, self.exact.of_paths(paths)).time
        lives = times[1:].searchsorted(lost)
        x = np.concatenate([before[None], states[:, 0]])
        step, event, points = self._first_crossings(paths, x, times, block, lives)
        stopped = np.flatnonzero(event != RUNNING)
        self._recount(paths, batch, block, stopped, step)
        self.batch.take_over(paths, batch)
        self._stop(paths[stopped], event[stopped], points[-1, stopped])
        self.batch.state[0][:, paths[stopped]] = resting = points[: x.shape[1], stopped]
        after = (np.arange(len(states))[:, None] >= step[stopped])[:, None, None]
        resting = np.array([resting, 0 * resting])[: states.shape[1]]
        states[..., stopped] = np.where(after, resting, states[..., stopped])
        return states, np.where(event != RUNNING, len(states), lives), np.minimum(lives, step)

    def _recount(
        self, paths: np.ndarray, batch: Batch, block: Block, stopped: np.ndarray, step: np.ndarray
    ) -> None:
        """Steps that were halved after a stop are none of the path's."""
        halved = batch.tally("halved_steps")
        which = stopped[halved[stopped] > self.batch.tally("halved_steps")[paths[stopped]]]
        if len(which):
            again, own = self.batch.of_paths(paths[which]), block.of_paths(which)
            for k in range(step[which].max() + 1):
                self._run.solver.advance(again, own.of_step(k))
                now = step[which] == k
                halved[which[now]] = again.tally("halved_steps")[now]

    def _first_crossings(
        self, paths: np.ndarray, x: np.ndarray, times: np.ndarray, block: Block, lives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each path: the step, the event and the point."""
        grid, count, first = self._run.grid, len(paths), block.steps.start
        is_last = np.array(block.steps) == grid.steps - 1
        lengths, samples = (
            np.where(is_last, float(grid.last_step), float(grid.h)),
            self._samples[paths],
        )
        step, share = np.full(count, len(lengths)), np.zeros(count)
        event, points = np.full(count, RUNNING), np.zeros((self._d + 1, count))
        # The step in which a path is lost has no end. An Euler step shows where it was going.
        failing = np.flatnonzero(lives < len(lengths))
        k, keys = lives[failing], samples[failing] + CROSSINGS
        start, noise = (
            self._points(x[k, :, failing].T, times[k]),
            np.diff(block.w[..., failing], axis=0),
        )
        if len(failing):
            inputs = np.vstack([start, lengths[k], noise[k, :, np.arange(len(k))].T])
            x[k + 1, : self._d, failing] = self._conditions.euler.at(inputs).T
        for number, side in self._conditions.sides:
            levels = side.levels(x, times, lengths, samples, first)
            if len(failing):
                levels[lives[failing], failing] = exponentials(
                    self._conditions.seed, keys, first + k
                )
            i, n = np.nonzero(levels.T > 0)
            i, n = (index[n <= np.minimum(step, lives)[i]] for index in (i, n))
            a, b = (self._points(x[m, :, i].T, times[m]) for m in (n, n + 1))
            steps = Steps(a, b, lengths[n], samples[i], first + n, levels[n, i])
            shares, by_noise = side.shares(steps)
            hits = np.flatnonzero((n < step[i]) & (shares >= 0) | (shares < share[i]))
            hits = hits[np.unique(i[hits], return_index=True)[1]]
            near = between(steps.start[:, hits], steps.end[:, hits], shares[hits])
            step[i[hits]], share[i[hits]], event[i[hits]] = n[hits], shares[hits], number
            points[:, i[hits]] = side.onto(near, by_noise[hits])
        # An exact solution that ends beyond the surface has crossed it on its way.
        lost = self.exact.of_paths(paths[failing])
        if lost.end is None:
            return step, event, points
        for number, side in self._conditions.sides:
            now = (event[failing] == RUNNING) & (lost.time <= times[k + 1])
            now &= side.is_met(self._points(lost.end, np.where(now, lost.time, times[k])))
            which = failing[now]
            step[which], event[which] = k[now], number
            points[:, which] = side.onto(self._points(start[:, now], lost.time[now]), now[now])
        return step, event, points
