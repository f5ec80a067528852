"""What a study hands to the output layer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Row = dict[str, Any]

COLUMNS = {
    "errors": "method step_size metric observable error ci_low ci_high samples failed used_in_fit "
    "left_out_because",
    "orders": "method metric observable order ci_low ci_high expected",
    "statistics": "method t observable mean variance ci_low ci_high samples failed step_error",
    "quantiles": "method t observable quantile value ci_low ci_high step_error",
    "histogram": "method observable low high count",
    "passage": "method event probability ci_low ci_high mean_time time_ci_low time_ci_high samples "
    "failed step_error time_step_error",
    "passage_times": "method event low high count",
    "running": "method t probability ci_low ci_high",
    "estimates": "observable value ci_low ci_high sampling_error step_error reached",
    "levels": "observable step_size samples failed mean ci_low ci_high variance change "
    "change_variance cost role",
    "invariants": "method invariant max_drift",
    "drift": "method invariant t max_drift",
    "geometry": "method property defect holds probe_defect probe_step",
    "work_precision": "method step_size error seconds evaluations ci_low ci_high samples failed",
    "cheapest": "target_error method step_size error seconds",
    "failures": "method step_size sample t cause",
    "survival": "method step_size samples failed failed_share ci_low ci_high",
}
STEP_ERRORS = ("step_error", "time_step_error")  # which tables of earlier releases do not have
# What a sweep gathers beside its main table, and from which table of each combination.
GATHERED = {"sweep_statistics": "statistics", "sweep_quantiles": "quantiles"}
SWEEP_TABLES = ("sweep", *GATHERED)


@dataclass(frozen=True)
class StreamedArray:
    """An array of doubles that may not fit in memory."""

    shape: tuple[int, ...]
    pieces: Iterable[bytes]


@dataclass(frozen=True)
class Notice:
    """A warning or an unmet expectation. Each front end points to tables and options in its way."""

    cause: str
    tables: tuple[str, ...] = ()  # that say more
    accepted_by: str | None = None  # the option with which the user accepts it

    def for_a_folder(self) -> str:
        files = " and ".join(f"{name}.csv" for name in self.tables)
        text = f"{self.cause.removesuffix('.')}; see {files}." if files else self.cause
        return text + f" Accept that with `{self.accepted_by}: true`." * bool(self.accepted_by)

    def for_a_call(self) -> str:
        return self.cause + f" Accept that with {self.accepted_by}=True." * bool(self.accepted_by)


@dataclass
class Outcome:
    tables: dict[str, Iterable[Row]] = field(default_factory=dict)  # long ones are read only once
    paths: dict[str, dict[str, StreamedArray]] = field(default_factory=dict)  # by method
    preview: dict[str, StreamedArray] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # for figures and the report
    state: dict[str, Any] = field(default_factory=dict)  # arrays that a later run can build on
    solver: list[Row] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    unmet: list[Notice] = field(default_factory=list)  # each makes the exit status 1
    equation_loses_paths: bool = False  # and not the step size, which then is not to be blamed

    def warn(self, *causes: str) -> None:
        self.warnings += map(Notice, causes)

    def fail(self, *causes: str) -> None:
        self.unmet += map(Notice, causes)


def finite(x: float) -> float | None:
    """A number for a table; one that could not be computed is left empty."""
    return float(x) if math.isfinite(x) else None
