"""The account of hard steps and lost paths, which every study reports."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.causes import Cause
from sdeint_cli.outcome import Notice, Outcome, Row
from sdeint_cli.statistics.intervals import wilson
from sdeint_cli.walk.chunk import Chunk, Part, read_pieces
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End, Run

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
    def of(cls, end: End) -> "Casualties":
        paths = np.flatnonzero(~end.alive & np.isin(end.lost.cause, _OF_THE_METHOD))
        paths = paths[:_MOST_CASUALTIES]
        return cls(sample=end.batch.samples[paths], state=end.batch.state[0][:, paths])


class Diagnosis(NamedTuple):
    text: str  # the cause and the remedy
    is_the_equations: bool  # the fault, which no smaller step would mend


class Account(NamedTuple):
    counts: np.ndarray  # (runs, `Counts`)
    casualties: np.ndarray | None = None  # rows of the run, the sample and the state

    def counts_of(self, run: int) -> Counts:
        return Counts(*self.counts[run].tolist())

    def casualties_of(self, run: int) -> Casualties:
        rows = np.zeros((0, 2)) if self.casualties is None else self.casualties
        rows = rows[rows[:, 0] == run]
        return Casualties(sample=rows[:, 1].astype(np.int64), state=rows[:, 2:].T)


class Ledger(Measure[Part, Account]):
    """Each failure goes to the stream `failures`. `diagnose` tells why a run has lost paths."""

    summary_type = Account

    def __init__(
        self, ensemble: Ensemble, diagnose: Callable[[Run, Casualties], Diagnosis]
    ) -> None:
        super().__init__(ensemble.reported)
        self._experiment = ensemble.experiment
        self._diagnose = diagnose

    def begin(self, chunk: Chunk, part: Part) -> Part:
        return part

    def summarise(self, notes: Part, ends: Sequence[End]) -> Account:
        counts = []
        records = []
        casualties = []
        for run, end in enumerate(ends):
            batch = end.batch
            failed = np.flatnonzero(~end.alive)
            counts.append(
                Counts(
                    failed_paths=len(failed),
                    newton_steps=batch.tally.newton_steps[end.alive].sum(),
                    halved_steps=batch.tally.halved_steps[end.alive].sum(),
                )
            )
            record = np.empty(len(failed), _FAILURE)
            record["run"] = run
            record["sample"] = batch.samples[failed]
            record["t"] = end.lost.time[failed]
            record["cause"] = end.lost.cause[failed]
            records.append(record)
            own = Casualties.of(end)
            casualties.append(
                np.column_stack([np.full(len(own.sample), run), own.sample, own.state.T])
            )
        if len(table := np.concatenate(records)):
            notes.stream("failures").write(table[table["sample"].argsort(kind="stable")].tobytes())
        return Account(counts=np.array(counts, dtype=np.int64), casualties=np.vstack(casualties))

    def merge(self, earlier: Account, later: Account) -> Account:
        rows = np.vstack([x.casualties for x in (earlier, later) if x.casualties is not None])
        by_run = [rows[rows[:, 0] == run][:_MOST_CASUALTIES] for run in range(len(self.runs))]
        return Account(counts=earlier.counts + later.counts, casualties=np.vstack(by_run))

    def finish(self, total: Account, report: Report) -> None:
        outcome = report.outcome
        samples = self._experiment.samples
        survival: list[Row] = []
        for index, run in enumerate(self.runs):
            counts = total.counts_of(index)
            where = {"method": run.label, "step_size": float(run.grid.h)}
            outcome.solver.append(where | {"steps": samples * run.grid.steps} | counts._asdict())
            failed = counts.failed_paths
            low, high = wilson(failed, samples)
            share = {"failed_share": failed / samples, "ci_low": low, "ci_high": high}
            survival.append(where | {"samples": samples, "failed": failed} | share)
        outcome.tables["failures"] = self._failures(read_pieces(report.streams.get("failures")))
        outcome.warn(*self._experiment.cautions)
        _report_halving(outcome)

        worst = max(survival, key=lambda row: row["failed"])
        outcome.details["conditional"] = bool(worst["failed"])
        if worst["failed"]:
            outcome.tables["survival"] = survival
            index = survival.index(worst)
            lost = total.casualties_of(index)
            diagnosis = self._diagnose(self.runs[index], lost) if len(lost.sample) else None
            outcome.equation_loses_paths = bool(diagnosis and diagnosis.is_the_equations)
            _report_failures(outcome, worst, diagnosis, self._experiment.spec.allow_failures)

    def _failures(self, records: Iterable[bytes]) -> Iterator[Row]:
        for piece in records:
            for index, sample, t, cause in np.frombuffer(piece, _FAILURE).tolist():
                run = self.runs[int(index)]
                yield {
                    "method": run.label,
                    "step_size": float(run.grid.h),
                    "sample": int(sample),
                    "t": t,
                    "cause": str(Cause(int(cause))),
                }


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
