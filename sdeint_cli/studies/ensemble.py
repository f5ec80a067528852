"""The paths of an experiment: its solvers, their noise, and the two ways to walk through them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch, Solver
from sdeint_cli.engine.functions import FunctionStepper
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.engine.traced import TracedStepper
from sdeint_cli.flow.exact import Flow
from sdeint_cli.flow.lifetimes import Lifetimes, Lost
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.correlated import Correlated
from sdeint_cli.noise.driver import Block, Driver
from sdeint_cli.noise.on_grid import Discrete, Replay
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import ledger
from sdeint_cli.studies.base import Part
from sdeint_cli.studies.events import Events
from sdeint_cli.studies.starts import Starts
from sdeint_cli.studies.stopping import Walk
from sdeint_cli.studies.stretch import Stretch, at_start, counts


@dataclass(frozen=True, eq=False)
class Run:
    """One integrator with one step size."""

    label: str
    integrator: Integrator
    grid: Grid
    solver: Solver
    driver: Driver

    def walk(self, batch: Batch, samples: range, record: bool = False) -> None:
        """Take a batch over the whole of its grid, with noise that no other run shares."""
        for _, block in self.driver.walk([batch.grid], samples, areas=self.integrator.needs_area):
            self.solver.advance(batch, block, record)


class End(NamedTuple):
    """A run at t_end."""

    state: np.ndarray  # (high and low, d, padded paths)
    w: np.ndarray  # (noises, padded paths)
    alive: np.ndarray  # (paths,)
    exists: np.ndarray  # (paths,): whether the exact solution does
    start: np.ndarray  # as `state`, if x0 is random


class Ensemble:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.equation = experiment, experiment.equation
        self.finest = self.grid(min(experiment.all_step_sizes))
        self.flow: Flow | None = None
        self.starts = Starts(experiment.problem, experiment.spec.seed, experiment.extended)
        self.events = Events(experiment)
        self.runs = [
            run
            for label, integrator in experiment.methods.items()
            for run in self.make_runs(label, integrator, experiment.step_sizes)
        ]
        self.reported = list(self.runs)  # a reference may add to these, whose failures count,
        self.unreported: list[Run] = []  # and to these
        self.checks: dict[Run, Run] = {}  # for a reference, the run that shows its error

    def grid(self, h: Fraction) -> Grid:
        return Grid(self.experiment.t0, self.experiment.t_end, h)

    @cached_property
    def driver(self) -> Driver:
        experiment, file = self.experiment, self.experiment.increments
        if file:
            return Replay(file.dW, file.area, self.finest)
        noises, steps = self.equation.noises, experiment.all_step_sizes
        return self._correlated(Brownian(experiment.spec.seed, noises, self.finest.span, steps))

    def _correlated(self, driver: Driver) -> Driver:
        return Correlated(driver, self.equation.mixing) if self.equation.correlation else driver

    def points(self, integrator: Integrator) -> int:
        """Of a discrete increment: weak order p needs p + 1."""
        method, orders = integrator.method, integrator.orders
        order = orders and (orders.weak if self.equation.is_noisy else method.order // 2)
        fewest = limits.DISCRETE_POINTS if order is None else max(2, math.ceil(order) + 1)
        return self.experiment.spec.increments.points or fewest

    def exact_flow(self) -> Flow:
        """To be asked for while the study is set up, so that all threads share one."""
        assert isinstance(self.equation, SingleIntegrand)
        self.flow = self.flow or Flow(self.equation, self.experiment.extended)
        return self.flow

    def make_runs(self, label: str, integrator: Integrator, steps: Sequence[Fraction]) -> list[Run]:
        solver: Solver
        if isinstance(problem := integrator.equation.problem, FunctionProblem):
            solver = (
                TracedStepper(integrator, False) if problem.traces else FunctionStepper(integrator)
            )
        elif integrator.orders is None and integrator.equation.has_one_curve:
            solver = self.exact_flow()
        else:
            solver = Stepper(integrator, self.experiment.extended, paths=self.experiment.samples)
        driver = self.driver
        if self.experiment.discrete:
            driver = Discrete(
                self.experiment.spec.seed, self.equation.noises, self.points(integrator)
            )
            driver = self._correlated(driver)
        return [Run(label, integrator, self.grid(h), solver, driver) for h in steps]

    @cached_property
    def lifetimes(self) -> Lifetimes:
        file = self.experiment.increments
        return Lifetimes(self.equation, self.finest, file.largest_w if file else 0, self.flow)

    @cached_property
    def steps_per_path(self) -> int:
        """Of noise, which the runs on one grid share."""
        return sum(grid.steps for _, grid in {(run.driver, run.grid) for run in self.reported})

    def _walk(self, runs: Sequence[Run], samples: range, width: int) -> Iterator[tuple[int, Block]]:
        """Each run's number with each of its blocks. Noise that runs share is made only once."""
        for driver in dict.fromkeys(run.driver for run in runs):
            grids = list(dict.fromkeys(run.grid for run in runs if run.driver is driver))
            areas = any(run.integrator.needs_area for run in runs if run.driver is driver)
            for grid, block in driver.walk(grids, samples, width, areas):
                for i, run in enumerate(runs):
                    if run.driver is driver and run.grid.h == grid.h:
                        yield i, block

    def exact_losses(self, samples: range) -> list[Lost]:
        drivers = dict.fromkeys(run.driver for run in self.reported)
        found = {driver: self.lifetimes.find(driver, samples) for driver in drivers}
        return [found[run.driver] for run in self.reported]

    def _batch(self, run: Run, samples: range) -> Batch:
        if run.integrator.equation is self.equation:
            return self.starts.batch(run.grid, samples)
        return Batch(run.integrator.equation.problem, run.grid, len(samples))  # a reference's own

    def to_end(self, samples: range, part: Part) -> dict[Run, End]:
        """Take all steps of all runs. Failures go to `part`."""
        runs, exact = [*self.reported, *self.unreported], self.exact_losses(samples)
        batches, w = [self._batch(run, samples) for run in runs], {}
        for i, block in self._walk(runs, samples, 1):
            runs[i].solver.advance(batches[i], block)
            w[i] = block.w[-1].copy() if block.steps.stop == runs[i].grid.steps else block.w[-1]
        for run, check in self.checks.items():
            _fail_unchecked(batches[runs.index(run)], batches[runs.index(check)])
        alive = ledger.account(part, samples, batches[: len(exact)], exact)
        exists = [np.isinf(lost.time) for lost in exact]
        for batch in batches[len(exact) :]:
            alive.append(batch.tally("cause") == 0)
            exists.append(alive[-1])
        return {
            run: End(batch.state, w[i], alive[i], exists[i], batch.start)
            for i, (run, batch) in enumerate(zip(runs, batches, strict=True))
        }

    def walk(self, run: Run, samples: range, exact: Lost) -> Walk:
        return Walk(self.events, run, samples, self.starts.batch(run.grid, samples), exact)

    def watch(
        self, samples: range, part: Part, walks: list[Walk] | None = None, keep_all: bool = True
    ) -> Iterator[Stretch]:
        """The states of all runs from t0 on. Failures go to `part`, and stops to `walks`."""
        parts = 1 + self.experiment.extended
        exact, paths = self.exact_losses(samples), np.arange(len(samples))
        if self.events.sides:
            assert walks is not None
            walks += map(self.walk, self.runs, [samples] * len(exact), exact)
            for i, walk in enumerate(walks):
                yield from walk.stretches(i, parts, keep_all)
            ledger.account(part, samples, [x.batch for x in walks], [x.exact for x in walks])
            return
        batches = [self.starts.batch(run.grid, samples) for run in self.runs]
        for i, batch in enumerate(batches):
            yield at_start(i, batch, parts, self.equation.noises)
        for i, block in self._walk(self.runs, samples, parts * self.experiment.problem.d):
            n, batch = np.arange(block.steps.start, block.steps.stop) + 1, batches[i]
            before = batch.state[0].copy()
            states = self.runs[i].solver.advance(batch, block, record=True)
            lives = counts(batch.grid.times(n).searchsorted(ledger.losses(batch, exact[i]).time))
            yield Stretch(i, n, paths, states, before, batch.start, block, lives, lives)
        ledger.account(part, samples, batches, exact)


def _fail_unchecked(batch: Batch, check: Batch) -> None:
    """A path whose check is lost counts as lost itself, at the same time and place."""
    paths = np.flatnonzero((check.tally("cause") > 0) & (batch.tally("cause") == 0))
    batch.tally("cause")[paths] = Cause.UNCHECKED
    batch.tally("survived")[paths] = check.tally("survived")[paths] * (check.grid.h // batch.grid.h)
    batch.state[..., paths] = check.state[..., paths]
