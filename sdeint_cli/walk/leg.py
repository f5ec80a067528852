"""A leg: the paths of one run in one chunk, on their way through the windows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.engine.batch import MOVING, Batch
from sdeint_cli.engine.loop import TimeLoop
from sdeint_cli.engine.plugs import Rule
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.noise.block import Block
from sdeint_cli.walk.measure import Measure, Window
from sdeint_cli.walk.recorder import Recorder, Recording
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.snapshots import Snapshots, Wish


class Watcher(NamedTuple):
    """A measure at work on one run of one chunk."""

    measure: Measure[Any, Any]
    notes: Any
    run: int  # its place among the measure's runs


class Leg:
    """`paths` are the places in the chunk of the paths that are still in the walk."""

    def __init__(
        self,
        run: Run,
        loop: TimeLoop,
        start: Batch,
        exact: Lost,
        watchers: Sequence[Watcher],
        careful: bool,
    ) -> None:
        self.run = run
        self.loop = loop
        self.watchers = watchers
        self.wishes = [measure.wish(notes, index) for measure, notes, index in watchers]
        self.careful = careful  # once a quick block has failed, the next would mostly fail too
        self.batch = loop.equipped(start)
        self.paths = np.arange(start.count)
        self.workspaces = {
            plug: plug.begin(self.batch, run.driver)
            for plug in loop.plugs
            if isinstance(plug, Rule)
        }
        self._all = self.batch  # where the paths go when they leave the walk
        self._exact = exact
        self._shown_until = np.full(start.count, run.grid.steps)
        self._w = np.zeros((run.driver.noises, start.count))

    def open(self, steps: range) -> None:
        self._stage = _Stage(self, self.batch, self.paths, steps, self.wishes)
        self._before = self.batch.copy() if self.watchers else self.batch

    def advance(self, tile: slice, block: Block) -> None:
        self.careful |= self._stage.advance(tile, block)
        if block.steps.stop == self.run.grid.steps:
            paths = self.paths[tile]
            self._w[:, paths] = block.w[-1, :, : len(paths)]

    def show(self) -> None:
        """Let the measures see the window that all tiles have passed."""
        stage = self._stage
        plugs = self.loop.plugs
        for k, (measure, notes, index) in enumerate(self.watchers):
            tap = measure.tap
            window = Window(
                run=index,
                steps=stage.steps,
                paths=self.paths,
                before=self._before,
                after=self.batch,
                arrays=stage.arrays[plugs.index(tap)] if tap else (),
                snapshots=stage.snapshots(k),
            )
            measure.see(notes, window)

    def pack(self) -> np.ndarray:
        """Let the paths that have ended leave. Returns the columns of those that go on."""
        is_moving = self.batch.tally.status == MOVING
        going = np.flatnonzero(is_moving)
        if len(going) < self.batch.count:
            leaving = np.flatnonzero(~is_moving)
            self._shown_until[self.paths[leaving]] = self._stage.steps.stop
            self._all.take_over(self.paths[leaving], self.batch, leaving)
            self.batch = self.batch.of_paths(going)
            self.paths = self.paths[going]
        return going

    def end(self) -> End:
        if self.batch is not self._all:
            self._all.take_over(self.paths, self.batch, np.arange(self.batch.count))
        return End(
            batch=self._all,
            exact=self._exact,
            w=self._w,
            shown_until=self._shown_until,
        )


class _Stage:
    """Some paths of a leg in one window, with the arrays of all plugs."""

    def __init__(
        self, leg: Leg, batch: Batch, paths: np.ndarray, steps: range, wishes: Sequence[Wish | None]
    ) -> None:
        self.steps = steps
        self._loop = leg.loop
        self._careful = leg.careful
        self._batch = batch
        slots = leg.loop.slots(batch.count)
        arrays: dict[Any, tuple] = {rule: own.arrays for rule, own in leg.workspaces.items()}
        for measure, notes, index in leg.watchers:
            if measure.tap:
                arrays[measure.tap] = measure.arrays(notes, index, steps, slots)
        self._recording = None
        for plug in leg.loop.plugs:
            if isinstance(plug, Recorder):
                self._recording = Recording(
                    wishes, leg.run, steps, batch, paths, leg.loop.lanes, plug.remembering
                )
                arrays[plug] = self._recording.arrays
        self.arrays = [arrays[plug] for plug in leg.loop.plugs]

    def advance(self, tile: slice, block: Block) -> bool:
        """Has a quick block failed in this window?"""
        self._careful |= self._loop.advance(
            batch=self._batch.view(tile),
            block=block,
            arrays=self.arrays,
            first_column=tile.start,
            careful=self._careful,
        )
        if self._recording:
            self._recording.take_noise(tile, block)
        return self._careful

    def snapshots(self, k: int) -> Snapshots | None:
        return self._recording.snapshots(k, self._batch) if self._recording else None
