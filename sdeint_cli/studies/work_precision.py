"""The mean-square error that each method and step size buys, and its cost."""

import math

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.measures.costs import REPEATS, Costs
from sdeint_cli.outcome import Row, finite
from sdeint_cli.statistics import fitting, intervals
from sdeint_cli.studies.paired import PairedStudy
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Report


class WorkPrecision(PairedStudy):
    """Sets each run's error beside its cost, and finds the cheapest run for each target error."""

    overhead = 2.0 + REPEATS

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self._costs = Costs(ensemble)
        self.measures.append(self._costs)

    def conclude(self, report: Report) -> None:
        outcome = report.outcome
        samples = self.experiment.samples
        found = self.errors.differences(report.of(self.errors))
        floor = found.rounding.mean_square + found.reference_error.mean_square
        costs = report.of(self._costs).costs
        rows: list[Row] = []
        for run, sums, cost in zip(self.ensemble.runs, found.runs, costs, strict=True):
            seconds, evaluations = cost
            error = intervals.root_mean(sums.squares, sums.counts, sums.unit)
            rows.append(
                {
                    "method": run.label,
                    "step_size": float(run.grid.h),
                    "error": finite(error.value),
                    "seconds": float(seconds),
                    "evaluations": finite(evaluations / samples),
                    "ci_low": finite(error.low),
                    "ci_high": finite(error.high),
                    "samples": samples,
                    "failed": samples - int(sums.counts.sum()),
                }
            )
        known = [row for row in rows if row["error"] is not None]
        if any(row["error"] <= fitting.MARGIN * floor for row in known):
            outcome.warn(
                f"errors near {floor:.0e} come from round-off or the reference, not a method."
            )
        cheapest = [_cheapest(known, target) for target in self._targets(known)]
        if cheapest and "method" not in cheapest[0]:
            outcome.warn("no run reaches `target_error`. Add smaller steps or higher orders.")
        outcome.tables |= {"work_precision": rows, "cheapest": cheapest}

    def _targets(self, rows: list[Row]) -> list[float]:
        """The spec's target error, or else the powers of ten from 1 down that the errors span."""
        if text := self.experiment.spec.target_error:
            return [float(parse_number(text))]
        decades = [math.ceil(math.log10(row["error"])) for row in rows if row["error"]]
        highest = min(max(decades, default=0), 0)
        lowest = min(decades, default=0)
        return [float(f"1e{k}") for k in range(highest, lowest - 1, -1)]


def _cheapest(rows: list[Row], target: float) -> Row:
    """The fastest run that reaches the target. If none does, the row has only the target."""
    enough = (row for row in rows if row["error"] <= target)
    fastest = min(enough, key=lambda row: row["seconds"], default={})
    return fastest | {"target_error": target}
