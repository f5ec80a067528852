"""What all studies share: chunks, solvers, noise and the account of failed paths."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch, Driver, Solver, blocks
from sdeint_cli.engine.brownian import Brownian
from sdeint_cli.engine.functions import FunctionStepper
from sdeint_cli.engine.increments import Discrete, Replay
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.flow.exact import Flow
from sdeint_cli.flow.lifetimes import Lifetimes
from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.methods.base import Method
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.outcome import Outcome
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.solver_report import solver_report

Summary = dict[str, np.ndarray]
Lost = tuple[np.ndarray, np.ndarray]  # for each path the time of its loss, or infinity, and why
_CHUNK_NANOSECONDS = 3e8


@dataclass
class Part:
    """The result of one chunk. A stream is appended to the file of its name."""

    summary: Summary = field(default_factory=dict)
    streams: dict[str, IO[bytes]] = field(default_factory=dict)
    scratch: Path | None = None

    def stream(self, name: str) -> IO[bytes]:
        if name not in self.streams:
            folder = str(self.scratch) if self.scratch else None
            self.streams[name] = tempfile.SpooledTemporaryFile(1 << 20, dir=folder)  # noqa: SIM115
        return self.streams[name]


class Run(NamedTuple):
    """One method with one step size."""

    label: str
    method: Method
    grid: Grid
    solver: Solver
    driver: Driver

    def walk(self, batch: Batch, samples: range, record: bool = False) -> None:
        """Take a batch over the whole of its grid, with noise that no other run shares."""
        for steps, w in blocks(self.driver, batch.grid, samples):
            self.solver.advance(batch, w, steps, record)


def by_noise(runs: Iterable[Run]) -> dict[tuple[Driver, Grid], list[int]]:
    """The indices of the runs that read the same W, which is then made only once."""
    sharing: dict[tuple[Driver, Grid], list[int]] = {}
    for i, run in enumerate(runs):
        sharing.setdefault((run.driver, run.grid), []).append(i)
    return sharing


def power_of_two_below(x: float) -> int:
    return 1 << max(0, int(x).bit_length() - 1)


def read_pieces(path: Path | None) -> Iterator[bytes]:
    if path:
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")


class Study:
    needs_flow = False
    overhead = 1.0  # the time of the study, in units of the time of its steps

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.problem = experiment, experiment.problem
        reference, file = experiment.reference, experiment.increments
        steps = [*experiment.step_sizes, *([reference.h] if reference else [])]
        span = experiment.t_end - experiment.t0
        self.finest = self.grid(min(steps))
        self.driver: Driver = (
            Replay(file.dW, file.h) if file else Brownian(experiment.spec.seed, span, steps)
        )
        self.runs = [
            run
            for label, method in experiment.methods.items()
            for run in self.make_runs(label, method, experiment.step_sizes)
        ]
        needed = (self.needs_flow and not reference) or any(
            isinstance(r.solver, Flow) for r in self.runs
        )
        largest_w = file.largest_w if file else 0
        self.lifetimes = Lifetimes(
            self.problem, float(span), largest_w, self.flow if needed else None
        )

    def grid(self, h: Fraction) -> Grid:
        return Grid(self.experiment.t0, self.experiment.t_end, h)

    def points(self, method: Method) -> int:
        """Of a discrete increment: weak order p needs p + 1."""
        order = method.expected_order(Fraction(1), weak=True)
        fewest = limits.DISCRETE_POINTS if order is None else max(2, int(order) + 1)
        return self.experiment.spec.increments.points or fewest

    def solver(self, method: Method) -> Solver:
        if isinstance(self.problem, FunctionProblem):
            return FunctionStepper(self.problem, method)
        if isinstance(method, ExactFlow):
            return self.flow
        return Stepper(self.problem, method, self.experiment.extended)

    @cached_property
    def flow(self) -> Flow:
        """First asked for while the study is set up, so all threads share one."""
        return Flow(self.problem, self.experiment.extended)

    def make_runs(self, label: str, method: Method, step_sizes: Iterable[Fraction]) -> list[Run]:
        experiment, solver, driver = self.experiment, self.solver(method), self.driver
        if experiment.discrete:
            driver = Discrete(experiment.spec.seed, self.points(method))
        return [Run(label, method, self.grid(h), solver, driver) for h in step_sizes]

    @cached_property
    def steps_per_path(self) -> int:
        """Of noise, which the runs on one grid share."""
        return sum(grid.steps for _, grid in by_noise(self.runs))

    @property
    def nanoseconds_per_path(self) -> float:
        """A rough guess from the spec alone, so that chunks are the same on every machine."""
        size = (len(nodes(self.problem.f)) + 4 * self.problem.d) / 8
        work = sum(run.grid.steps * max(run.method.order, 4) for run in self.runs)
        return size * work * (30 if self.experiment.extended else 1)

    def most_paths(self) -> float:
        """In a chunk, for the sake of memory."""
        return max(1024, min(16384, 2**18 / self.finest.steps, 2**17 / self.problem.d))

    @cached_property
    def chunk_size(self) -> int:
        affordable = _CHUNK_NANOSECONDS / self.nanoseconds_per_path
        wanted = min(affordable, self.most_paths(), self.experiment.samples / 2)
        return max(PADDING, power_of_two_below(wanted))

    @property
    def chunks(self) -> int:
        return -(-self.experiment.samples // self.chunk_size)

    def samples(self, chunk: int) -> range:
        size = self.chunk_size
        return range(chunk * size, min((chunk + 1) * size, self.experiment.samples))

    def footprint(self) -> tuple[float, float]:
        """The bytes of the merged summary in memory, and of the results on disk."""
        return 0, 0

    def compute(self, samples: range, part: Part) -> None:
        """Fill `part`. May run in any thread or process, and in any order."""
        raise NotImplementedError

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        """Called for the chunks in order, so that sums do not depend on the workers."""
        total["counts"] = total.get("counts", 0) + part["counts"]

    def migrate(self, total: Summary) -> None:
        """Bring a total that release 0.1.0 has stored into today's form."""

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        runs = [(run.label, run.grid) for run in self.runs]
        return solver_report(
            self.experiment, runs, total["counts"], read_pieces(streams.get("failures"))
        )

    def exact_losses(self, samples: range) -> dict[Driver, Lost]:
        """When and why the exact solution ends, for each driver in use."""
        drivers = dict.fromkeys(run.driver for run in self.runs)
        return {driver: self.lifetimes.find(driver, self.finest, samples) for driver in drivers}

    def to_end(self, runs: list[Run], samples: range) -> list[tuple[Batch, np.ndarray]]:
        """Each run's batch and W at t_end. Runs on one grid share the work on the noise."""
        batches = [Batch(self.problem, run.grid, len(samples)) for run in runs]
        ends: dict[int, np.ndarray] = {}
        for (driver, grid), sharing in by_noise(runs).items():
            for steps, w in blocks(driver, grid, samples):
                for i in sharing:
                    runs[i].solver.advance(batches[i], w, steps, False)
            ends |= dict.fromkeys(sharing, w[-1:].copy())
        return [(batch, ends[i]) for i, batch in enumerate(batches)]

    def losses(self, batch: Batch, exact: Lost) -> Lost:
        """Each path's first loss so far, by the method or by the exact solution."""
        grid, cause = batch.grid, batch.tally("cause")
        time = np.where(cause > 0, grid.times(batch.tally("survived") + 1), np.inf)
        exact_time = float(grid.t0) + exact[0]
        return np.minimum(time, exact_time), np.where(exact_time <= time, exact[1], cause)

    def account(
        self, part: Part, samples: range, batches: list[Batch], exact: dict[Driver, Lost]
    ) -> list[np.ndarray]:
        """Record the failures and solver counts of finished batches. Returns who survived."""
        counts, records, survivors = [], [], []
        for index, (run, batch) in enumerate(zip(self.runs, batches, strict=True)):
            time, cause = self.losses(batch, exact[run.driver])
            broken = np.isinf(time) & ~np.isfinite(batch.state[0, :, : len(samples)]).all(axis=0)
            time[broken], cause[broken] = float(run.grid.t_end), Cause.NOT_FINITE
            alive = np.isinf(time)
            failed = np.flatnonzero(~alive)
            hard = [batch.tally(name)[alive].sum() for name in ("newton_steps", "halved_steps")]
            counts.append([len(failed), *hard])
            columns = (
                np.full(len(failed), index),
                failed + samples.start,
                time[failed],
                cause[failed],
            )
            records.append(np.column_stack(columns))
            survivors.append(alive)
        part.summary["counts"] = np.array(counts, dtype=np.int64)
        if len(table := np.vstack(records)):
            part.stream("failures").write(table[table[:, 1].argsort(kind="stable")].tobytes())
        return survivors


def finite(x: float) -> float | None:
    """A number for a table; one that could not be computed is left empty."""
    return float(x) if math.isfinite(x) else None
