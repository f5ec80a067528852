"""Mean-square and weak errors by step size, and their orders."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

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

_CLEARLY_ABOVE = 0.1  # by so much, an order's interval must exceed the expected one for a remark
_MOST_LISTED = 4  # lines that one message names


class _Quantity(NamedTuple):
    """What a line of errors is about. Its fields are columns of both tables."""

    method: str
    metric: str  # "mean_square" or "weak"
    observable: str = ""


class Convergence(PairedStudy):
    """Fits an order to each line of errors, and says what speaks against it."""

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
        doubted = defaultdict[str, list[str]](list)  # the titles of lines, by concern
        surprising: list[str] = []
        for label, integrator in experiment.methods.items():
            for quantity, line in self._lines(label, found):
                name = quantity._asdict()
                used = line.used(keep_all=experiment.spec.fit == "all")
                order = line.order(used)
                expected = self._expected(integrator, quantity)
                points = self._points(line, used, is_fitted=order is not None)
                errors += [name | point for point in points]
                orders.append(name | _columns("order", order) | {"expected": expected})
                if order and expected and order.low > expected + _CLEARLY_ABOVE:
                    surprising.append(_title(name))
                for concern in concerns(
                    experiment,
                    line=line,
                    used=used,
                    order=order,
                    expected=expected,
                    is_rounded=bool(integrator.method.remarks),
                ):
                    doubted[concern].append(_title(name))
        outcome.tables |= {"errors": errors, "orders": orders}
        outcome.warn(*(f"{_listed(names)}: {concern}" for concern, names in doubted.items()))
        if surprising:
            outcome.details.setdefault("remarks", []).append(
                f"{_listed(surprising)}: the order is above `expected`, which is only a guarantee. "
                "Either this equation is kinder, or the steps are still too large to show it."
            )
        outcome.fail(*self._unmet(orders))

    def _lines(self, label: str, found: Differences) -> Iterator[tuple[_Quantity, Line]]:
        """One method's errors by step size, for each metric and observable."""
        by_run = zip(self.ensemble.runs, found.runs, strict=True)
        own = {run: sums for run, sums in by_run if run.label == label}
        h = np.array([float(run.grid.h) for run in own])
        counts = np.array([sums.counts for sums in own.values()])
        if self.experiment.has_mean_square:
            line = Line(
                h=h,
                sums=np.array([sums.squares for sums in own.values()]),
                counts=counts,
                units=np.array([sums.unit for sums in own.values()]),
                round_off=found.rounding.mean_square,
                reference_error=found.reference_error.mean_square,
            )
            yield _Quantity(method=label, metric="mean_square"), line
        weak = np.array([sums.weak for sums in own.values()])  # (step sizes, observables, groups)
        uncertainty = np.tile(found.reference_error.weak, (len(h), 1))
        if self.law_error:
            biases = [self.law_error(run) for run in own]
            per_path = np.array([bias.value for bias in biases])
            weak = weak + per_path[:, :, None] * counts[:, None]
            uncertainty = np.array([bias.uncertainty for bias in biases])
        for k, text in enumerate(self.experiment.observables):
            line = Line(
                h=h,
                sums=weak[:, k],
                counts=counts,
                units=None,
                round_off=found.rounding.weak[k],
                reference_error=uncertainty[:, k],
            )
            yield _Quantity(method=label, metric="weak", observable=text), line

    def _expected(self, integrator: Integrator, quantity: _Quantity) -> float | None:
        """The order that theory guarantees. Increments with n values allow at most n − 1."""
        experiment = self.experiment
        order = integrator.orders and integrator.orders.mean_square
        if quantity.metric == "weak":
            formula = experiment.observables[quantity.observable]
            order = min(
                experiment.weak_order(integrator, formula, h) for h in experiment.step_sizes
            )
            order = None if order == math.inf else order
        if self.is_discrete:
            allowed = self.ensemble.points(integrator) - 1
            return allowed if order is None else min(order, allowed)
        return order

    def _points(self, line: Line, used: np.ndarray, is_fitted: bool) -> list[Row]:
        """A row for each step size."""
        samples = self.experiment.samples
        rows = []
        for i, (error, doubt) in enumerate(zip(line.errors, line.doubts(), strict=True)):
            if self.experiment.discrete and error.low >= 0:
                slack = float(np.asarray(line.reference_error)[i])
                error = error._replace(low=max(0.0, error.low - slack), high=error.high + slack)
            is_in_fit = bool(used[i]) and is_fitted
            reason = "too few points" if used[i] else doubt or fitting.NO_VALUE
            rows.append(
                {
                    "step_size": float(line.h[i]),
                    **_columns("error", error),
                    "samples": samples,
                    "failed": samples - int(line.counts[i].sum()),
                    "used_in_fit": is_in_fit,
                    "left_out_because": "" if is_in_fit else reason,
                }
            )
        return rows

    def _unmet(self, orders: list[Row]) -> Iterator[str]:
        """A message for each order outside the band that the spec expects."""
        for row in orders:
            order = row["order"]
            bands = getattr(self.experiment.spec.expect, row["metric"])
            for label, band in bands.items():
                low, high = map(parse_number, band)
                holds = order is not None and low <= order <= high
                if label.casefold() == row["method"].casefold() and not holds:
                    found = "could not be fitted" if order is None else f"is {order:.3f}"
                    yield f"{_title(row)}: the order {found}; expected [{', '.join(band)}]."


def _columns(name: str, estimate: Estimate | None) -> Row:
    """The estimate under this name, and its interval."""
    if estimate is None:
        return {name: None, "ci_low": None, "ci_high": None}
    return {
        name: finite(estimate.value),
        "ci_low": finite(estimate.low),
        "ci_high": finite(estimate.high),
    }


def _title(row: Row) -> str:
    """Such as "heun mean-square" or "heun weak x^2"."""
    metric = row["metric"].replace("_", "-")
    return f"{row['method']} {metric} {row['observable']}".strip()


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_LISTED])
    hidden = len(names) - _MOST_LISTED
    return f"{shown} and {hidden} more" if hidden > 0 else shown
