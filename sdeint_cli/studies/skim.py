"""The fast way through a chunk in which no path stops or fails: kernels watch as they step."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.engine.watch import Watch
from sdeint_cli.jit.compiler import PADDING, padded, rows
from sdeint_cli.noise.driver import Block
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import drift, ledger
from sdeint_cli.studies.base import Part
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.stretch import Skimmed, Stretch, at_start, counts

_NOISE_VALUES, _PATH_STEPS, _MOST_SUMS = 1 << 19, 1 << 23, 1 << 14


class Trouble(Exception):
    """A path of this chunk needs care."""


def suits(experiment: Experiment, ensemble: Ensemble) -> bool:
    """With few paths or many variables, storing the states costs little beside the steps."""
    is_plain = not (experiment.stop_when or experiment.extended or experiment.spec.save == "paths")
    is_small = max(experiment.problem.d, len(experiment.observables)) <= 64
    is_compiled = all(isinstance(run.solver, Stepper) for run in ensemble.runs)
    is_plain = is_plain and not (experiment.discrete and experiment.equation.correlation)
    return is_plain and is_small and is_compiled and experiment.samples >= 2048


class Skim:
    """Sums are taken at the `measured` times, and states are stored at the `stored` ones."""

    def __init__(self, ensemble: Ensemble, measured: Thinning, stored: Thinning) -> None:
        self._ensemble, self._measured, self._stored = ensemble, measured, stored
        problem, observables = ensemble.experiment.problem, ensemble.experiment.observables
        self._grid, self._noises = ensemble.finest, ensemble.equation.noises
        self._watch = Watch(problem, list(observables.values()), drift.changes(problem))
        self._solvers = [x for run in ensemble.runs if isinstance(x := run.solver, Stepper)]
        for solver in self._solvers:
            solver.keep_watch(self._watch)
        self._longest = min(
            _MOST_SUMS * measured.k // len(observables),
            max(32, _NOISE_VALUES // (PADDING * max(self._noises, problem.d))),
        )

    def stretches(self, samples: range, part: Part) -> Iterator[Stretch]:
        ensemble, exact = self._ensemble, self._ensemble.exact_losses(samples)
        batches = [ensemble.starts.batch(self._grid, samples) for _ in ensemble.runs]
        if batches[0].careful or any(lost.time.min() < np.inf for lost in exact):
            raise Trouble
        for index, batch in enumerate(batches):
            yield at_start(index, batch, 1, self._noises)
        w = np.zeros((len(batches), self._noises, batches[0].state.shape[-1]))
        length = min(self._longest, max(256, _PATH_STEPS // len(samples)))
        for first in range(0, self._grid.steps, length):
            yield from self._window(samples, range(self._grid.steps)[first:][:length], batches, w)
        ledger.account(part, samples, batches, exact)

    def _window(
        self, samples: range, steps: range, batches: list[Batch], w: np.ndarray
    ) -> Iterator[Stretch]:
        """All runs over these steps, a tile of paths at a time. W goes on with them."""
        runs, count, n = self._ensemble.runs, len(samples), np.arange(steps.start, steps.stop) + 1
        measured, places = self._measured.pick(n)
        stored = np.union1d(self._stored.pick(n)[0], [len(n) - 1])
        plan = _places(measured, len(n)), self._grid.precise_times(n, False)
        bins, kept = drift.bins(n, self._grid.steps), _places(stored, len(n))
        readings = [self._watch.readings(*plan, bins, drift.BINS, count) for _ in runs]
        states = [rows(len(stored), 1, batch.state.shape[1], count) for batch in batches]
        befores, w0 = [batch.copy() for batch in batches], w.copy()
        size = max(1, _NOISE_VALUES // (len(n) * self._noises * PADDING)) * PADDING
        for first in range(0, count, size):
            tile, blocks = slice(first, first + size), {}
            for i, (run, solver) in enumerate(zip(runs, self._solvers, strict=True)):
                if (key := (run.driver, run.integrator.needs_area)) not in blocks:
                    start = padded(w[i, :, :count][:, tile]) if steps.start else np.zeros(1)
                    blocks[key] = run.driver.block(self._grid, samples[tile], steps, start, key[1])
                batch, block = batches[i].view(tile), blocks[key]
                if not solver.skim(
                    batch, block, states[i][..., tile], kept, readings[i].of_paths(tile)
                ):
                    raise Trouble
                w[i, :, first : first + batch.count] = block.w[-1, :, : batch.count]
            jobs.report(len(n) * batch.count / count)
        lives, nothing = counts(np.full(count, len(stored))), Block(range(0), w0)
        for i, (batch, before) in enumerate(zip(batches, befores, strict=True)):
            again = partial(self._again, i, samples, steps, before, w0[i])
            known = n[stored], np.arange(count), states[i], before.state[0], batch.start, nothing
            yield Stretch(i, *known, lives, lives, skimmed=Skimmed(readings[i], places, again))

    def _again(
        self,
        index: int,
        samples: range,
        steps: range,
        before: Batch,
        w: np.ndarray,
        paths: np.ndarray,
    ) -> Iterator[Stretch]:
        run, n = self._ensemble.runs[index], np.arange(steps.start, steps.stop) + 1
        size = max(PADDING, _NOISE_VALUES // (len(n) * max(self._noises, before.state.shape[1])))
        for some in (paths[k : k + size] for k in range(0, len(paths), size)):
            batch, lives = before.of_paths(some), counts(np.full(len(some), len(n)))
            y, start = batch.state[0].copy(), padded(w[:, some])
            block = run.driver.block(
                self._grid, some + samples.start, steps, start, run.integrator.needs_area
            )
            states = run.solver.advance(batch, block, record=True)
            yield Stretch(index, n, some, states, y, batch.start, block, lives, lives)


def _places(chosen: np.ndarray, count: int) -> np.ndarray:
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places
