"""The one way in which paths are taken from t0 to t_end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.jit.allocator import recycling
from sdeint_cli.jit.compiler import padded
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.normals import Samples, numbers
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.leg import Leg, Watcher
from sdeint_cli.walk.measure import Measure
from sdeint_cli.walk.pace import Pace
from sdeint_cli.walk.run import End, Run

AnyMeasure = Measure[Any, Any]


class Walk:
    """Some runs and some measures, with one time loop for each method.

    A path that has ended leaves the walk, if a rule may stop it or if `drops_lost_paths`.
    A `careful` walk never tries the quick kernel, and so counts every evaluation.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        runs: Sequence[Run],
        measures: Sequence[AnyMeasure] = (),
        drops_lost_paths: bool = False,
    ) -> None:
        self._ensemble = ensemble
        self._runs = list(runs)
        self._measures = list(measures)
        needs_all = any(x.needs_stopped_paths for x in measures)
        needs_all |= any(rule.needs_stopped_paths for rule in ensemble.rules)
        may_stop = any(rule.may_stop for rule in ensemble.rules)
        self._packs = (may_stop or drops_lost_paths) and not needs_all
        self._loops = {run: ensemble.loop(run.mover, self._taps(run)) for run in runs}

    @property
    def steps_per_path(self) -> int:
        """As `jobs.report` is told them."""
        return sum(max(run.grid.steps for run in group) for group in self._groups())

    def measure(self, chunk: Chunk, part: Part) -> None:
        """Fill `part`. May run in any thread or process, and in any order."""
        notes = {measure: measure.begin(chunk, part) for measure in self._measures}
        ends = self.ends(chunk.samples, notes)
        for measure, own in notes.items():
            summary = measure.summarise(own, [ends[run] for run in measure.runs])
            if summary is not None:
                measure.store(summary, part.summary)

    def ends(
        self, samples: Samples, notes: Mapping[AnyMeasure, Any] | None = None, careful: bool = False
    ) -> dict[Run, End]:
        """Walk these samples. Each measure needs its `notes`."""
        samples = numbers(samples)
        drivers = {run.driver for run in self._runs if run.is_reported}
        exact = {driver: self._ensemble.lifetimes.find(driver, samples) for driver in drivers}
        ends: dict[Run, End] = {}
        for group in self._groups():
            legs = [self._leg(run, samples, exact, notes or {}, careful) for run in group]
            with recycling():
                self._take(legs, samples)
            ends |= {leg.run: leg.end() for leg in legs}
        for run, end in ends.items():
            if run.check in ends:
                _lose_unchecked(end.batch, ends[run.check].batch)
        return ends

    def _take(self, legs: list[Leg], samples: np.ndarray) -> None:
        """From t0 to t_end, for legs that share their noise."""
        runs = [leg.run for leg in legs]
        grids = list(dict.fromkeys(run.grid for run in runs))
        areas = any(run.integrator.needs_area for run in runs)
        feed = runs[0].driver.feed(grids, samples, areas)
        pace = Pace(legs, self._packs)
        paths = len(samples)
        window = range(0)
        while paths and window.stop < feed.grid.steps:
            window = pace.window(window.stop, feed.grid.steps, paths)
            steps = feed.open(window)
            active = [leg for leg in legs if steps[leg.run.grid]]
            for leg in active:
                leg.open(steps[leg.run.grid])
            for tile in pace.tiles(window, paths):
                _advance(active, feed, tile)
                jobs.report(len(window) * (tile.stop - tile.start) / paths)
            for leg in active:
                leg.show()
            if self._packs:
                going = legs[0].pack()
                feed = feed.of_paths(going)
                paths = len(going)
        jobs.report(feed.grid.steps - window.stop)

    def _groups(self) -> Iterator[list[Run]]:
        """The runs that share their noise. A run that packs its paths shares with none."""
        if self._packs:
            yield from ([run] for run in self._runs)
            return
        for driver in dict.fromkeys(run.driver for run in self._runs):
            runs = [run for run in self._runs if run.driver is driver]
            grids = list(dict.fromkeys(run.grid for run in runs))
            areas = any(run.integrator.needs_area for run in runs)
            for sharing in driver.sharing(grids, areas):
                yield [run for run in runs if run.grid in sharing]

    def _taps(self, run: Run) -> list[Tap]:
        measures = [measure for measure in self._measures if run in measure.runs]
        taps = [measure.tap for measure in measures if measure.tap]
        if any(measure.has_wishes for measure in measures):
            taps.append(self._ensemble.recorder)
        return taps

    def _leg(
        self,
        run: Run,
        samples: np.ndarray,
        exact: Mapping[Driver, Lost],
        notes: Mapping[AnyMeasure, Any],
        careful: bool,
    ) -> Leg:
        equation = run.integrator.equation
        if equation is self._ensemble.equation:
            start = self._ensemble.starts.batch(run.grid, samples, run.driver.sobol)
        else:  # a reference's own
            start = Batch.at_x0(equation.problem, run.grid, samples)
        lost = exact[run.driver] if run.is_reported else Lost.never(len(samples))
        watchers = [
            Watcher(measure=measure, notes=own, run=measure.runs.index(run))
            for measure, own in notes.items()
            if run in measure.runs and (measure.tap or measure.has_wishes)
        ]
        return Leg(
            run=run,
            loop=self._loops[run],
            start=_doomed(start, lost),
            exact=lost,
            watchers=watchers,
            careful=careful,
        )


def _advance(legs: Sequence[Leg], feed: Feed, tile: slice) -> None:
    """On its return the noise is freed, before that of the next tile is drawn."""
    for grid, block in feed.blocks(tile):
        for leg in legs:
            if leg.run.grid == grid:
                leg.advance(tile, block)


def _doomed(batch: Batch, exact: Lost) -> Batch:
    """A path is lost in the step in which its exact solution ends, whatever the method does."""
    is_doomed = np.isfinite(exact.time)
    if not is_doomed.any():
        return batch
    batch.tally.doomed_after[is_doomed] = batch.grid.steps_before(exact.time[is_doomed])
    batch.tally.doom[:] = exact.cause
    assert exact.end is not None
    return replace(batch, doom_point=padded(np.vstack([exact.end, exact.time])))


def _lose_unchecked(batch: Batch, check: Batch) -> None:
    """A path whose check is lost counts as lost itself, at the same time and place."""
    paths = np.flatnonzero(check.is_lost & ~batch.is_lost)
    batch.tally.status[paths] = Cause.UNCHECKED
    batch.tally.ended[paths] = check.tally.ended[paths] * (check.grid.h // batch.grid.h)
    batch.state[..., paths] = check.state[..., paths]
