"""Mean-square and weak errors by step size, and their orders."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import fitting, reliability
from sdeint_cli.studies.base import Run, Summary, finite
from sdeint_cli.studies.discrete import LawError
from sdeint_cli.studies.fitting import Line
from sdeint_cli.studies.intervals import Estimate
from sdeint_cli.studies.paired import COUNT, SQUARE, WEAK, PairedStudy


class Convergence(PairedStudy):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        # Made now, as it fails if the flow ends too soon.
        self.law_error = LawError(self) if experiment.discrete and self.problem.sigma else None

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        outcome, experiment = super().finish(total, streams), self.experiment
        all_sums, units = self.in_range(total)
        rounding, reference_error = self.floors(total)
        quantities = [("weak", text, WEAK + i) for i, text in enumerate(experiment.observables)]
        if not experiment.discrete:
            quantities.insert(0, ("mean_square", "", SQUARE))
            outcome.details["reference_error"] = finite(rounding[SQUARE] + reference_error[SQUARE])
        errors: list[Row] = []
        orders: list[Row] = []
        concerns = defaultdict[str, list[str]](list)
        h = np.array([float(x) for x in experiment.step_sizes])
        for m, label in enumerate(experiment.methods):
            these = slice(m * len(h), (m + 1) * len(h))
            runs, sums = self.tested[these], all_sums[these]
            uncertainty = np.broadcast_to(reference_error, sums.shape[:2]).copy()
            if self.law_error:
                bias, uncertainty[:, WEAK:] = np.array(
                    [self.law_error(run) for run in runs]
                ).swapaxes(0, 1)
                sums[:, WEAK:] += bias[:, :, None] * sums[:, [COUNT]]
            for metric, observable, row in quantities:
                line = Line(
                    h,
                    sums[:, row],
                    sums[:, COUNT],
                    units[these] if row == SQUARE else None,
                    rounding[row],
                    uncertainty[:, row],
                )
                name = {"method": label, "metric": metric, "observable": observable}
                used = line.used(keep_all=experiment.spec.fit == "all")
                order, expected = line.order(used), self._expected(runs[0], row != SQUARE)
                errors += [name | point for point in self._points(line, used, order is not None)]
                orders.append(name | _columns("order", order) | {"expected": expected})
                is_rounded = bool(runs[0].method.remarks)
                for concern in reliability.concerns(
                    experiment, line, used, order, expected, is_rounded
                ):
                    concerns[concern].append(_title(name))
        outcome.tables |= {"errors": errors, "orders": orders}
        outcome.warnings += [f"{_listed(names)}: {concern}" for concern, names in concerns.items()]
        outcome.unmet += self._unmet(orders)
        return outcome

    def _expected(self, run: Run, weak: bool) -> float | None:
        order = run.method.expected_order(self.problem.sigma, weak)
        if self.experiment.discrete and self.problem.sigma:
            allowed = self.points(run.method) - 1
            return allowed if order is None else min(order, allowed)
        return order

    def _points(self, line: Line, used: np.ndarray, fitted: bool) -> list[Row]:
        n, rows = self.experiment.samples, []
        for i, (error, doubt) in enumerate(zip(line.errors, line.doubts(), strict=True)):
            if self.experiment.discrete and error.low >= 0:
                slack = float(np.asarray(line.reference_error)[i])
                error = Estimate(error.value, max(0.0, error.low - slack), error.high + slack)
            reason = "too few points" if used[i] else doubt or fitting.NO_VALUE
            rows.append(
                {"step_size": float(line.h[i]), **_columns("error", error)}
                | {"samples": n, "failed": n - int(line.counts[i].sum())}
                | {"used_in_fit": bool(used[i]) and fitted}
                | {"left_out_because": "" if used[i] and fitted else reason}
            )
        return rows

    def _unmet(self, orders: list[Row]) -> list[str]:
        unmet = []
        for row in orders:
            for label, band in getattr(self.experiment.spec.expect, row["metric"]).items():
                low, high = map(parse_number, band)
                holds = row["order"] is not None and low <= row["order"] <= high
                if label.casefold() == row["method"].casefold() and not holds:
                    found = (
                        "could not be fitted" if row["order"] is None else f"is {row['order']:.3f}"
                    )
                    unmet.append(f"{_title(row)}: the order {found}; expected [{', '.join(band)}].")
        return unmet


def _columns(name: str, estimate: Estimate | None) -> Row:
    values = [None] * 3 if estimate is None else map(finite, estimate)
    return dict(zip((name, "ci_low", "ci_high"), values, strict=True))


def _title(row: Row) -> str:
    return f"{row['method']} {row['metric'].replace('_', '-')} {row['observable']}".strip()


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
