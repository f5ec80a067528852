"""What every study reports about hard steps and lost paths."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sdeint_cli.causes import Cause
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.intervals import wilson

Runs = Sequence[tuple[str, Grid]]


def solver_report(
    experiment: Experiment, runs: Runs, counts: np.ndarray, records: Iterable[bytes]
) -> Outcome:
    """`counts` has failed paths, Newton steps and halved steps by run; `records` the failures."""
    outcome, n = Outcome(), experiment.samples
    survival: list[Row] = []
    for (label, grid), (failed, newton, halved) in zip(runs, counts.tolist(), strict=True):
        where = {"method": label, "step_size": float(grid.h)}
        hard = {"newton_steps": newton, "halved_steps": halved, "failed_paths": failed}
        outcome.solver.append(where | {"steps": n * grid.steps} | hard)
        low, high = wilson(failed, n)
        share = {"failed_share": failed / n, "ci_low": low, "ci_high": high}
        survival.append(where | {"samples": n, "failed": failed} | share)
    outcome.tables = {"failures": _failures(runs, records)}
    outcome.warnings += experiment.cautions
    _report_halving(outcome)
    worst = max(survival, key=lambda row: row["failed"])
    outcome.details["conditional"] = bool(worst["failed"])
    if worst["failed"]:
        outcome.tables["survival"] = survival
        _report_failures(outcome, worst, experiment.spec.allow_failures)
    return outcome


def _report_halving(outcome: Outcome) -> None:
    for label in dict.fromkeys(row["method"] for row in outcome.solver):
        if rows := [r for r in outcome.solver if r["method"] == label and r["halved_steps"]]:
            counts = ", ".join(
                f"{r['halved_steps']:,} of {r['steps']:,} at h = {r['step_size']:g}" for r in rows
            )
            outcome.warnings.append(
                f"{label} had to cut steps into halves ({counts}), which changes the method "
                "on those steps. Smaller step sizes avoid it."
            )


def _report_failures(outcome: Outcome, worst: Row, allowed: bool) -> None:
    message = (
        f"{worst['failed']:,} of {worst['samples']:,} paths failed for {worst['method']} at "
        f"h = {worst['step_size']:g} ({worst['failed_share']:.2%}, 95% interval "
        f"{worst['ci_low']:.2%} to {worst['ci_high']:.2%}). All results are conditional on "
        "survival; see failures.csv and survival.csv."
    )
    if allowed:
        outcome.warnings.append(message)
    else:
        outcome.unmet.append(f"{message} Accept that with `allow_failures: true`.")


def _failures(runs: Runs, records: Iterable[bytes]) -> Iterator[Row]:
    for piece in records:
        for index, sample, t, cause in np.frombuffer(piece).reshape(-1, 4).tolist():
            label, grid = runs[int(index)]
            where = {"method": label, "step_size": float(grid.h)}
            yield where | {"sample": int(sample), "t": t, "cause": str(Cause(int(cause)))}
