"""Differences between methods and a reference on the same paths, summed by group."""

from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit.reals import round_off
from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.reference import ClosedForm
from sdeint_cli.statistics.groups import Groups, group_count
from sdeint_cli.studies.base import Chunk, Part, Study, Summary
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.references import KnownMeans, reference_of
from sdeint_cli.studies.rough_places import RoughPlaces

# Squares leave the range of doubles long before errors do, so they are also summed in these units.
_UNITS = (2.0**-600, 2.0**600)
_MOVED = 1000  # a component is rounded at most as if it were this many times its distance from x0
_WATCHED_PATHS, _WATCHED_VALUES = 64, 1 << 18


class Sums(NamedTuple):
    """Of one vector of differences; the last axis is that of the groups."""

    counts: np.ndarray  # of paths
    squares: np.ndarray  # of the norm, in units of unit²
    unit: float
    weak: np.ndarray  # for each observable

    @classmethod
    def of(cls, rows: np.ndarray) -> "Sums":
        counts, squares, *weak, tiny, huge = rows
        for scaled, unit, needed in (
            (tiny, _UNITS[0], squares.max() < 1e-250),
            (huge, _UNITS[1], squares.max() > 1e250),
        ):
            if needed:
                return cls(counts, scaled, unit, np.array(weak))
        return cls(counts, squares, 1.0, np.array(weak))

    def means(self) -> "Levels":
        with np.errstate(all="ignore"):
            square, weak = (
                np.nan_to_num(abs(x.sum(axis=-1)) / self.counts.sum())
                for x in (self.squares, self.weak)
            )
        return Levels(float(np.sqrt(square)) * self.unit, weak)


class Levels(NamedTuple):
    mean_square: float
    weak: np.ndarray


class Differences(NamedTuple):
    runs: list[Sums]
    rounding: Levels  # what rounding leaves of an error
    reference_error: Levels


class PairedStudy(Study):
    def __init__(self, experiment: Experiment, ensemble: Ensemble) -> None:
        super().__init__(experiment, ensemble)
        self.reference, problem = reference_of(ensemble), experiment.problem
        self.d = experiment.equation.d
        # In double-double, or a difference near round-off would be lost in evaluating g.
        self._observe = Evaluator(problem, list(experiment.observables.values()), True, timed=True)
        checks = [x for run, x in ensemble.checks.items() if run in ensemble.reported]
        self._rough = RoughPlaces(checks)

    def observe(self, state: np.ndarray) -> np.ndarray:
        """(high and low, observables, padded paths) at t_end."""
        return self._observe(state[None], np.array([precise.split(self.experiment.t_end)]))[0]

    def most_paths(self, usual: float) -> float:
        return min(usual, 2**22 / (len(self.ensemble.reported) * self.d))

    def footprint(self) -> tuple[float, float]:
        rows = (len(self.ensemble.runs) + 2) * (2 + len(self.experiment.observables) + len(_UNITS))
        return 8 * rows * group_count(self.experiment.samples), 200 * rows

    def compute(self, chunk: Chunk, part: Part) -> None:
        ends, n, d = self.ensemble.to_end(chunk.samples, part), len(chunk.samples), self.d
        entries = []
        with np.errstate(all="ignore"):
            for index, run in enumerate(self.ensemble.runs):
                if index == 0 or self.experiment.discrete:  # discrete paths differ from run to run
                    answer = self.reference.answer(ends, run)
                    X = self._with_observables(answer.state, n)
                    if isinstance(self.reference, KnownMeans):
                        X[:, d:] = self.reference.values
                Y = self._with_observables(ends[run].state, n)
                entries.append(self._sum(chunk, _difference(Y, X), ends[run].alive & answer.valid))
            own, size = _difference(self._with_observables(answer.check, n), X), abs(X[0])
            own = np.where(np.isfinite(own), own, size)  # unchecked, so it may be wholly wrong
            # A large component that hardly moves, such as a constant, is hardly rounded either.
            problem = self.experiment.problem
            x0 = ends[run].start[..., :n] if problem.start else problem.x0_parts[..., None]
            size[:d] = np.minimum(size[:d], _MOVED * abs(_difference(X[:, :d], x0[:, :d])))
            if not self.reference.orders:
                grown = _MOVED * abs(own[:d] - self.reference.offset)
                own = np.vstack([np.minimum(abs(own[:d]), grown), abs(own[d:])])
            entries.append(self._sum(chunk, own, answer.valid))
            entries.append(self._sum(chunk, size, answer.valid))
        part.summary["sums"] = np.array(entries)
        self._rough.prepare(part)
        if chunk.number == 0 and any(self._rough.flaws):
            self._look_at_reference(chunk.samples[:_WATCHED_PATHS], part)

    def _look_at_reference(self, samples: range, part: Part) -> None:
        """A method that converges to another process shows it by its errors. A reference cannot."""
        (run,) = self._rough.runs
        batch = self.ensemble.starts.batch(run.grid, samples)
        paths = np.arange(len(samples))
        every = 1 + run.grid.steps * len(samples) * self.d // _WATCHED_VALUES
        seen: list[tuple[np.ndarray, ...]] = []
        for _, block in run.driver.walk([run.grid], samples, self.d, run.integrator.needs_area):
            before = batch.state[None, 0].copy()
            states = run.solver.advance(batch, block, record=True)[:, 0]
            x = np.concatenate([before, states])[..., paths]
            dW = block.increments(paths)[:, : run.driver.noises]
            kept = np.array(block.steps) % every == 0
            seen += zip(x[:-1][kept], x[1:][kept], dW[kept], strict=True)
        before, after, dW = map(np.hstack, zip(*seen, strict=True))
        self._rough.look(part, 0, before=before, after=after, dW=dW)

    def _with_observables(self, state: np.ndarray, n: int) -> np.ndarray:
        observed = self.observe(state)[..., :n]
        return np.concatenate([state[:, : self.d, :n], observed], axis=1)

    def _sum(self, chunk: Chunk, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        squares, *scaled = (sum((values[: self.d] / unit) ** 2) for unit in (1, *_UNITS))
        rows = np.vstack([counted, squares, values[self.d :], *scaled])
        return Groups(self.experiment.samples, chunk.size).sums(np.where(counted, rows, 0))

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        with np.errstate(all="ignore"):
            Groups(self.experiment.samples, chunk.size).merge(total, chunk.number, part["sums"])
        self._rough.merge(total, part)

    def migrate(self, total: Summary) -> None:
        for key in ("sums", "subtrees"):
            _, squares, _ = np.split(total[key], [1, 2], axis=-2)
            with np.errstate(all="ignore"):
                scaled = [squares / unit / unit for unit in _UNITS]
            total[key] = np.concatenate([total[key], *scaled], axis=-2)

    def report_reference(self, total: Summary, found: Differences, outcome: Outcome) -> None:
        outcome.warn(*self._rough.warnings(total, method_key="reference"))
        if self.reference.orders and any(x.counts.any() for x in found.runs):
            error = found.reference_error.mean_square
            outcome.details["remarks"] = [
                f"The reference's own mean-square error is about {error:.2g}."
            ]
        survivors = (self.experiment.samples - row["failed_paths"] for row in outcome.solver)
        missing = max(n - int(x.counts.sum()) for n, x in zip(survivors, found.runs, strict=False))
        if missing and isinstance(self.experiment.reference, ClosedForm):
            outcome.fail(f"`solution` is not finite on {missing:,} paths, which are left out.")

    def differences(self, total: Summary) -> Differences:
        *runs, own_sums, size_sums = map(Sums.of, total["sums"])
        own, eps = own_sums.means(), round_off(self.experiment.extended)
        # Below 1e-308 doubles lose their digits one by one.
        floors = [np.maximum(eps / 2 * x, 1e-321 * (x > 0)) for x in size_sums.means()]
        mean_square, weak = float(floors[0]), floors[1]
        if isinstance(self.reference, KnownMeans):
            return Differences(runs, Levels(0.0, weak), Levels(0.0, self.reference.uncertainties))
        if orders := self.reference.orders:
            error = Levels(
                own.mean_square / _gain(orders.mean_square), own.weak / _gain(orders.weak)
            )
            return Differences(runs, Levels(mean_square, weak), error)
        rounding = Levels(mean_square + own.mean_square, weak + own.weak)
        return Differences(runs, rounding, Levels(0.0, 0 * own.weak))


def _gain(order: float) -> float:
    """The distance between a reference and its check, in units of the reference's own error."""
    # At order ½ the errors of two levels are independent, and their squares add.
    return 1 if order < 1 else 2**order - 1


def _difference(Y: np.ndarray, X: np.ndarray) -> np.ndarray:
    return (Y[0] - X[0]) + (Y[1] - X[1])
