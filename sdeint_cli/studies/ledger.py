"""The account of hard steps and lost paths, which every study reports."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.flow.lifetimes import Lost
from sdeint_cli.outcome import Notice, Outcome, Row
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.intervals import wilson
from sdeint_cli.studies.base import Part, Summary

Runs = Sequence[tuple[str, Grid]]
_FAILURE = np.dtype([(name, float) for name in ("run", "sample", "t", "cause")])
_OF_THE_METHOD = [Cause.NOT_FINITE, Cause.NO_SOLUTION, Cause.UNCHECKED]
_MOST_CASUALTIES = 16


class Counts(NamedTuple):
    """Of one run."""

    failed_paths: int
    newton_steps: int
    halved_steps: int


class Casualties(NamedTuple):
    """The first few paths that a run's method has lost."""

    sample: np.ndarray  # (paths,)
    state: np.ndarray  # (variables, paths): the last good one

    @classmethod
    def of(cls, total: Summary, run: int) -> "Casualties":
        rows = total.get("casualties", np.zeros((0, 2)))
        rows = rows[rows[:, 0] == run]
        return cls(sample=rows[:, 1].astype(np.int64), state=rows[:, 2:].T)


class Diagnosis(NamedTuple):
    text: str  # the cause and the remedy
    is_the_equations: bool  # the fault, which no smaller step would mend


def losses(batch: Batch, exact: Lost) -> Lost:
    """Each path's first loss so far, by the method or by the exact solution."""
    grid, cause = batch.grid, batch.tally("cause")
    time = np.where(cause > 0, grid.times(batch.tally("survived") + 1), np.inf)
    return Lost(np.minimum(time, exact.time), np.where(exact.time <= time, exact.cause, cause))


def account(
    part: Part, samples: range, batches: Sequence[Batch], exact: Sequence[Lost]
) -> list[np.ndarray]:
    """Record the failures and solver counts of finished batches. Returns who survived."""
    counts, records, survivors, casualties = [], [], [], []
    for index, batch in enumerate(batches):
        time, cause, _ = losses(batch, exact[index])
        broken = np.isinf(time) & ~np.isfinite(batch.state[0, :, : len(samples)]).all(axis=0)
        time[broken], cause[broken] = float(batch.grid.t_end), Cause.NOT_FINITE
        alive = np.isinf(time)
        failed = np.flatnonzero(~alive)
        hard = (batch.tally(name)[alive].sum() for name in ("newton_steps", "halved_steps"))
        counts.append(Counts(len(failed), *hard))
        record = np.empty(len(failed), _FAILURE)
        record["run"], record["sample"] = index, failed + samples.start
        record["t"], record["cause"] = time[failed], cause[failed]
        records.append(record)
        survivors.append(alive)
        own = failed[np.isin(cause[failed], _OF_THE_METHOD)][:_MOST_CASUALTIES]
        heads = np.full(len(own), index), own + samples.start
        casualties.append(np.column_stack([*heads, batch.state[0][:, own].T]))
    part.summary["casualties"] = np.vstack(casualties)
    part.summary["counts"] = np.array(counts, dtype=np.int64)
    if len(table := np.concatenate(records)):
        part.stream("failures").write(table[table["sample"].argsort(kind="stable")].tobytes())
    return survivors


def merge(total: Summary, part: Summary) -> None:
    total["counts"] = total.get("counts", 0) + part["counts"]
    rows = np.vstack([total.get("casualties", part["casualties"][:0]), part["casualties"]])
    by_run = [rows[rows[:, 0] == run][:_MOST_CASUALTIES] for run in range(len(part["counts"]))]
    total["casualties"] = np.vstack(by_run)


def counts_of(total: Summary) -> list[Counts]:
    return [Counts(*row) for row in total["counts"].tolist()]


def report(
    experiment: Experiment,
    runs: Runs,
    counts: Sequence[Counts],
    records: Iterable[bytes],
    diagnose: Callable[[int], Diagnosis | None],
) -> Outcome:
    """`diagnose` tells why the run of some number has lost paths."""
    outcome, n = Outcome(), experiment.samples
    survival: list[Row] = []
    for (label, grid), count in zip(runs, counts, strict=True):
        where, failed = {"method": label, "step_size": float(grid.h)}, count.failed_paths
        outcome.solver.append(where | {"steps": n * grid.steps} | count._asdict())
        low, high = wilson(failed, n)
        share = {"failed_share": failed / n, "ci_low": low, "ci_high": high}
        survival.append(where | {"samples": n, "failed": failed} | share)
    outcome.tables = {"failures": _failures(runs, records)}
    outcome.warn(*experiment.cautions)
    _report_halving(outcome)
    worst = max(survival, key=lambda row: row["failed"])
    outcome.details["conditional"] = bool(worst["failed"])
    if worst["failed"]:
        outcome.tables["survival"] = survival
        diagnosis = diagnose(survival.index(worst))
        outcome.equation_loses_paths = bool(diagnosis and diagnosis.is_the_equations)
        _report_failures(outcome, worst, diagnosis, experiment.spec.allow_failures)
    return outcome


def _report_halving(outcome: Outcome) -> None:
    for label in dict.fromkeys(row["method"] for row in outcome.solver):
        if rows := [r for r in outcome.solver if r["method"] == label and r["halved_steps"]]:
            counts = ", ".join(
                f"{r['halved_steps']:,} of {r['steps']:,} at h = {r['step_size']:g}" for r in rows
            )
            outcome.warn(
                f"{label} had to cut steps into halves ({counts}), which changes the method "
                "on those steps. Smaller step sizes avoid it, if f is smooth there."
            )


def _report_failures(
    outcome: Outcome, worst: Row, diagnosis: Diagnosis | None, allowed: bool
) -> None:
    cause = (
        f"{worst['failed']:,} of {worst['samples']:,} paths failed for {worst['method']} at "
        f"h = {worst['step_size']:g} ({worst['failed_share']:.2%}, 95% interval "
        f"{worst['ci_low']:.2%} to {worst['ci_high']:.2%})."
    )
    sentences = [cause, diagnosis and diagnosis.text, "All results are conditional on survival."]
    has_survivors = worst["failed"] < worst["samples"]
    notice = Notice(
        cause=" ".join(filter(None, sentences)),
        tables=("failures", "survival"),
        accepted_by="allow_failures" if has_survivors and not allowed else None,
    )
    (outcome.warnings if allowed else outcome.unmet).append(notice)


def _failures(runs: Runs, records: Iterable[bytes]) -> Iterator[Row]:
    for piece in records:
        for index, sample, t, cause in np.frombuffer(piece, _FAILURE).tolist():
            label, grid = runs[int(index)]
            where = {"method": label, "step_size": float(grid.h)}
            yield where | {"sample": int(sample), "t": t, "cause": str(Cause(int(cause)))}
