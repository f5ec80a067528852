"""Mean-square and weak errors by step size, and their orders."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sdeint_cli.accuracy.discrete import LawError
from sdeint_cli.accuracy.paired import Differences
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.checks.concerns import concerns
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.outcome import Row, finite
from sdeint_cli.spec.reference import Means
from sdeint_cli.statistics import fitting
from sdeint_cli.statistics.fitting import Line
from sdeint_cli.statistics.intervals import Estimate
from sdeint_cli.studies.paired import PairedStudy
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Report

_CLEARLY_ABOVE = 0.1


class Convergence(PairedStudy):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        experiment = self.experiment
        self.is_discrete = experiment.discrete and experiment.equation.is_noisy
        has_law_error = self.is_discrete and not isinstance(experiment.reference, Means)
        # Made now, as it fails if the flow ends too soon.
        self.law_error = LawError(self.errors) if has_law_error else None

    def conclude(self, report: Report) -> None:
        experiment = self.experiment
        outcome = report.outcome
        found = self.errors.differences(report.of(self.errors))
        if experiment.has_mean_square:
            floor = found.rounding.mean_square + found.reference_error.mean_square
            outcome.details["reference_error"] = finite(floor)
        errors: list[Row] = []
        orders: list[Row] = []
        doubted = defaultdict[str, list[str]](list)
        surprising: list[str] = []
        for label, integrator in experiment.methods.items():
            for metric, observable, line in self._lines(label, found):
                name = {"method": label, "metric": metric, "observable": observable}
                used = line.used(keep_all=experiment.spec.fit == "all")
                order, expected = line.order(used), self._expected(integrator, metric)
                errors += [name | point for point in self._points(line, used, order is not None)]
                orders.append(name | _columns("order", order) | {"expected": expected})
                if order and expected and order.low > expected + _CLEARLY_ABOVE:
                    surprising.append(_title(name))
                is_rounded = bool(integrator.method.remarks)
                for concern in concerns(experiment, line, used, order, expected, is_rounded):
                    doubted[concern].append(_title(name))
        outcome.tables |= {"errors": errors, "orders": orders}
        outcome.warn(*(f"{_listed(names)}: {concern}" for concern, names in doubted.items()))
        if surprising:
            outcome.details.setdefault("remarks", []).append(
                f"{_listed(surprising)}: the order is above `expected`, which is only a guarantee. "
                "Either this equation is kinder, or the steps are still too large to show it."
            )
        outcome.fail(*self._unmet(orders))

    def _lines(self, label: str, found: Differences) -> Iterator[tuple[str, str, Line]]:
        """One method's errors by step size, for each metric and observable."""
        own = {
            r: x for r, x in zip(self.ensemble.runs, found.runs, strict=True) if r.label == label
        }
        h = np.array([float(run.grid.h) for run in own])
        counts, squares, units, weak = map(np.array, zip(*own.values(), strict=True))
        if self.experiment.has_mean_square:
            floors = found.rounding.mean_square, found.reference_error.mean_square
            yield "mean_square", "", Line(h, squares, counts, units, *floors)
        uncertainty = np.tile(found.reference_error.weak, (len(h), 1))
        if self.law_error:
            bias, uncertainty = np.array(list(map(self.law_error, own))).swapaxes(0, 1)
            weak = weak + bias[:, :, None] * counts[:, None]
        for k, text in enumerate(self.experiment.observables):
            line = Line(h, weak[:, k], counts, None, found.rounding.weak[k], uncertainty[:, k])
            yield "weak", text, line

    def _expected(self, integrator: Integrator, metric: str) -> float | None:
        order = integrator.orders and getattr(integrator.orders, metric)
        if self.is_discrete:
            allowed = self.ensemble.points(integrator) - 1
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
