"""The mean-square error that each method and step size buys, and its cost."""

import math
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.statistics import fitting, intervals
from sdeint_cli.studies.base import Chunk, Part, Summary, finite
from sdeint_cli.studies.ensemble import Run
from sdeint_cli.studies.paired import PairedStudy

_REPEATS = 2


class WorkPrecision(PairedStudy):
    overhead = 2.0 + _REPEATS

    def _walk(self, run: Run, samples: range, careful: bool) -> tuple[Batch, float]:
        """The batch at t_end, and the CPU time of this thread that it took, noise included."""
        start, batch = time.thread_time(), self.ensemble.starts.batch(run.grid, samples)
        batch.careful |= careful
        run.walk(batch, samples)
        return batch, time.thread_time() - start

    def compute(self, chunk: Chunk, part: Part) -> None:
        super().compute(chunk, part)  # which also compiles all that the timed runs use
        costs, samples = [], chunk.samples
        for run in self.ensemble.runs:
            counted = isinstance(run.solver, Stepper) and self._walk(run, samples, True)[0]
            seconds = min(self._walk(run, samples, False)[1] for _ in range(_REPEATS))
            costs.append([seconds, counted.tally("evaluations").sum() if counted else np.nan])
        part.summary["costs"] = np.array(costs)

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        super().merge(total, chunk, part)
        total["costs"] = total.get("costs", 0) + part["costs"]

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        found, n = self.differences(total), self.experiment.samples
        floor = found.rounding.mean_square + found.reference_error.mean_square
        self.report_reference(total, found, outcome)
        rows: list[Row] = []
        for run, sums, (seconds, evaluations) in zip(
            self.ensemble.runs, found.runs, total["costs"], strict=True
        ):
            error, low, high = map(
                finite, intervals.root_mean(sums.squares, sums.counts, sums.unit)
            )
            rows.append(
                {"method": run.label, "step_size": float(run.grid.h), "error": error}
                | {"seconds": float(seconds), "evaluations": finite(evaluations / n)}
                | {
                    "ci_low": low,
                    "ci_high": high,
                    "samples": n,
                    "failed": n - int(sums.counts.sum()),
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
        if text := self.experiment.spec.target_error:
            return [float(parse_number(text))]
        decades = [math.ceil(math.log10(row["error"])) for row in rows if row["error"]] or [0]
        return [float(f"1e{k}") for k in range(min(max(decades), 0), min(decades) - 1, -1)]


def _cheapest(rows: list[Row], target: float) -> Row:
    enough = (row for row in rows if row["error"] <= target)
    return min(enough, key=lambda row: row["seconds"], default={}) | {"target_error": target}
