"""The walk of one run whose paths stop at their first crossing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.engine.batch import Batch
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.driver import Block
from sdeint_cli.studies import ledger
from sdeint_cli.studies.events import RUNNING, Events
from sdeint_cli.studies.stretch import Stretch, at_start, counts

if TYPE_CHECKING:
    from sdeint_cli.studies.ensemble import Run


class Walk:
    """Afterwards `event` and `time` tell of each path's stop, and `batch` and `exact` of losses."""

    def __init__(
        self, events: Events, run: "Run", samples: range, batch: Batch, exact: Lost
    ) -> None:
        self._events, self._run, self.repelled = events, run, 0
        self._samples, self.batch = np.arange(samples.start, samples.stop), batch
        self.given, self.exact = exact, exact._replace(time=exact.time.copy())
        self.event, self.time = np.full(len(samples), RUNNING), np.full(len(samples), np.nan)

    def stretches(self, index: int, parts: int, keep_all: bool) -> Iterator[Stretch]:
        """Stopped paths are not stepped. Unless `keep_all`, they leave the stretches too."""
        run, grid = self._run, self._run.grid
        stretch = at_start(index, self.batch, parts, run.driver.noises)
        paths, width = stretch.paths, parts * stretch.states.shape[2]
        points = self._events.points(stretch.before[:, paths], float(grid.t0))
        for event, side in reversed(self._events.sides):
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
        exact, times = self.exact.of_paths(paths), grid.times(np.array(block.steps) + 1)
        lives = times.searchsorted(ledger.losses(batch, exact).time)
        x = np.concatenate([before[None], states[:, 0]])
        step, event, points, is_repelled = self._events.first(
            grid, block, self._samples[paths], x, lives, exact
        )
        self.repelled += int(is_repelled.sum())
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
