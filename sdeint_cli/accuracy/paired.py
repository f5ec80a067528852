"""Differences between methods and a reference on the same paths, summed by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.accuracy.references import KnownMeans, reference_of
from sdeint_cli.algebra import precise
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.measures.observables import with_memories
from sdeint_cli.spec.reference import ClosedForm
from sdeint_cli.statistics.groups import Groups, Scramblings, group_count
from sdeint_cli.walk.chunk import Chunk, Part, Summary
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint, Measure, Report
from sdeint_cli.walk.remembering import memory_of
from sdeint_cli.walk.run import End

# Squares leave the range of doubles long before errors do, so they are also summed in these units.
UNITS = (2.0**-600, 2.0**600)
_MOVED = 1000  # a component is rounded at most as if it were this many times its distance from x0


class ErrorSums(NamedTuple):
    """Of one vector of differences; the last axis is that of the groups."""

    counts: np.ndarray  # of paths
    squares: np.ndarray  # of the norm, in units of unit²
    unit: float
    weak: np.ndarray  # for each observable

    @classmethod
    def of(cls, rows: np.ndarray) -> "ErrorSums":
        """From the stored rows, with the squares in the unit that keeps them in range."""
        counts, squares, *weak, tiny_squares, huge_squares = rows
        tiny_unit, huge_unit = UNITS
        sums = cls(counts=counts, squares=squares, unit=1.0, weak=np.array(weak))
        if squares.max() < 1e-250:
            return sums._replace(squares=tiny_squares, unit=tiny_unit)
        if squares.max() > 1e250:
            return sums._replace(squares=huge_squares, unit=huge_unit)
        return sums

    def means(self) -> "Levels":
        """Over the paths of all groups."""
        root = float(np.sqrt(self._size_of_mean(self.squares)))
        return Levels(mean_square=root * self.unit, weak=self._size_of_mean(self.weak))

    def _size_of_mean(self, sums: np.ndarray) -> np.ndarray:
        """|Σ sums| / Σ counts, and 0 if there are no paths."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(abs(sums.sum(axis=-1)) / self.counts.sum())


class Levels(NamedTuple):
    """The size of a difference e, in both senses."""

    mean_square: float  # √E|e|²
    weak: np.ndarray  # |E e|, for each observable


class Differences(NamedTuple):
    """The errors of all runs, and the levels below which they mean nothing."""

    runs: list[ErrorSums]
    rounding: Levels  # what rounding leaves of an error
    reference_error: Levels


class Grouped(NamedTuple):
    """Each entry is the rows of an `ErrorSums`: one for each run, then the reference's distance
    from its check, then the size of what is rounded.
    """

    sums: np.ndarray  # (entries, rows, groups)


class PairedErrors(Measure[Chunk, Grouped]):
    """Sums each run's difference from the reference at t_end."""

    summary_type = Grouped

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.all_runs)
        self.ensemble = ensemble
        self.reference = reference_of(ensemble)
        self._experiment = experiment = ensemble.experiment
        self._d = experiment.equation.rows
        # In double-double, or a difference near round-off would be lost in evaluating g.
        self._precision = Precision.DOUBLE if experiment.problem.is_looped else Precision.EXTENDED
        formulas, layout = experiment.observed
        self._observe = Evaluator(
            experiment.problem, formulas, self._precision, experiment.equation.d, outputs=layout
        )

    def observe(self, state: np.ndarray, end: End | None = None) -> np.ndarray:
        """(high and low, observables, padded paths) at t_end, with the memories of that `end`."""
        states = state[None]
        if end:
            memory = memory_of(end.batch, self.ensemble.remembering)
            states = with_memories(states, memory[None], self._d)
        t_end = np.array([precise.split(self._experiment.t_end)])
        found = self._observe(states[:, : self._precision.parts], t_end)[0]
        return found if self._precision.has_low_part else np.concatenate([found, 0 * found])

    def footprint(self) -> Footprint:
        entries = len(self.ensemble.runs) + 2
        rows = entries * (2 + len(self._experiment.observables) + len(UNITS))
        return Footprint(summary=8 * rows * group_count(self._experiment.samples), disk=200 * rows)

    def begin(self, chunk: Chunk, part: Part) -> Chunk:
        return chunk

    def summarise(self, notes: Chunk, ends: Sequence[End]) -> Grouped:
        """X is the reference and Y a method, each with its observables after its variables."""
        by_run = dict(zip(self.runs, ends, strict=True))
        paths = len(notes.samples)
        entries = []
        with np.errstate(all="ignore"):
            for index, run in enumerate(self.ensemble.runs):
                end = by_run[run]
                if index == 0 or self._experiment.discrete:  # discrete paths differ from run to run
                    answer = self.reference.answer(by_run, run)
                    X = self._with_observables(answer.state, paths, answer.end)
                    if isinstance(self.reference, KnownMeans):
                        X[:, self._d :] = self.reference.values
                Y = self._with_observables(end.batch.state, paths, end)
                entries.append(self._sum(notes, _difference(Y, X), end.alive & answer.valid))
            check = self._with_observables(answer.check, paths, answer.end_of_check)
            entries.append(self._sum(notes, self._own_error(X, check), answer.valid))
            entries.append(self._sum(notes, self._rounded_size(X, end), answer.valid))
        return Grouped(np.array(entries))

    def _own_error(self, X: np.ndarray, check: np.ndarray) -> np.ndarray:
        error = _difference(check, X)
        error = np.where(np.isfinite(error), error, abs(X[0]))  # unchecked, so it may be all wrong
        if self.reference.orders:
            return error
        variables, observables = np.split(error, [self._d])
        grown = _MOVED * abs(variables - self.reference.offset)
        return np.vstack([np.minimum(abs(variables), grown), abs(observables)])

    def _rounded_size(self, X: np.ndarray, end: End) -> np.ndarray:
        """A large component that hardly moves, such as a constant, is hardly rounded either."""
        problem = self._experiment.problem
        d = self._d
        x0 = (
            end.batch.start[..., : end.batch.count]
            if problem.start
            else problem.x0_parts[..., None]
        )
        size = abs(X[0])
        size[:d] = np.minimum(size[:d], _MOVED * abs(_difference(X[:, :d], x0[:, :d])))
        return size

    def _with_observables(self, state: np.ndarray, paths: int, end: End | None) -> np.ndarray:
        observed = self.observe(state, end)[..., :paths]
        return np.concatenate([state[:, : self._d, :paths], observed], axis=1)

    def _sum(self, chunk: Chunk, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        variables, observables = np.split(values, [self._d])
        squares, *scaled = (_squared_norms(variables / unit) for unit in (1, *UNITS))
        rows = np.vstack([counted, squares, observables, *scaled])
        return self._groups(chunk).sums(np.where(counted, rows, 0))

    def _groups(self, chunk: Chunk) -> Groups | Scramblings:
        if self._experiment.spec.sampling == "sobol":
            return Scramblings()
        return Groups(self._experiment.samples, chunk.size)

    def add(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        """Where a chunk's sums go depends on its number."""
        with np.errstate(all="ignore"):
            self._groups(chunk).merge(total, chunk.number, part["sums"])

    def finish(self, total: Grouped, report: Report) -> None:
        outcome = report.outcome
        found = self.differences(total)
        if self.reference.orders and any(sums.counts.any() for sums in found.runs):
            error = found.reference_error.mean_square
            outcome.details["remarks"] = [
                f"The reference's own mean-square error is about {error:.2g}."
            ]
        missing = max(
            self._experiment.samples - row["failed_paths"] - int(sums.counts.sum())
            for row, sums in zip(outcome.solver, found.runs, strict=False)
        )
        if missing and isinstance(self._experiment.reference, ClosedForm):
            outcome.fail(f"`solution` is not finite on {missing:,} paths, which are left out.")

    def differences(self, total: Grouped) -> Differences:
        *runs, own_sums, size_sums = map(ErrorSums.of, total.sums)
        own = own_sums.means()
        size = size_sums.means()
        eps = self._experiment.precision.round_off
        rounding = Levels(
            mean_square=float(_rounding(size.mean_square, eps)), weak=_rounding(size.weak, eps)
        )
        if isinstance(self.reference, KnownMeans):
            rounding = rounding._replace(mean_square=0.0)
            error = Levels(mean_square=0.0, weak=self.reference.uncertainties)
        elif orders := self.reference.orders:
            error = Levels(
                mean_square=own.mean_square / _gain(orders.mean_square),
                weak=own.weak / _gain(orders.weak),
            )
        else:
            rounding = Levels(
                mean_square=rounding.mean_square + own.mean_square, weak=rounding.weak + own.weak
            )
            error = Levels(mean_square=0.0, weak=0 * own.weak)
        return Differences(runs=runs, rounding=rounding, reference_error=error)


def _squared_norms(columns: np.ndarray) -> np.ndarray:
    """Row after row, however many paths there are."""
    return np.square(columns).cumsum(axis=0)[-1]


def _rounding(size: np.ndarray | float, eps: float) -> np.ndarray:
    """Below 1e-308 doubles lose their digits one by one."""
    return np.maximum(eps / 2 * size, 1e-321 * (size > 0))


def _gain(order: float) -> float:
    """The distance between a reference and its check, in units of the reference's own error."""
    # At order ½ the errors of two levels are independent, and their squares add.
    return 1 if order < 1 else 2**order - 1


def _difference(Y: np.ndarray, X: np.ndarray) -> np.ndarray:
    return (Y[0] - X[0]) + (Y[1] - X[1])
