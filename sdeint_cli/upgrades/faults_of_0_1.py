"""The wrong results of release 0.1.0."""

from decimal import Decimal

import numpy as np

from sdeint_cli.algebra.numbers import Vector, horner
from sdeint_cli.flow.dense import DOUBLE, Branch, Expansion
from sdeint_cli.methods.projection import Projection
from sdeint_cli.statistics.fitting import ROUND_OFF
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.paired import PairedStudy
from sdeint_cli.studies.simulate import Simulate
from sdeint_cli.upgrades.stored import Fault, Stored

_MOST_PIECES = 1000


def _equation(stored: Stored) -> bool:
    return not stored.experiment.equation.is_single_integrand


def _euler(stored: Stored) -> bool:
    return any(x.is_maruyama for x in stored.experiment.methods.values())


def _file(stored: Stored) -> bool:
    return bool((file := stored.experiment.increments) and not file.is_plain)


def _projection(stored: Stored) -> bool:
    methods = (run.integrator.method for run in stored.workload.ensemble.reported)
    return any(
        isinstance(x, Projection) and x.rescales(stored.experiment.equation.typical_ode)
        for x in methods
    )


class _TrustingBranch(Branch):
    """Accepts a piece by its end alone, as that release did, and notes if it is wrong inside."""

    is_wrong = False

    def hides_nothing(self, here: Expansion, h: Decimal, y1: Vector, size: Vector) -> bool:
        inside = (h * k / Decimal("7.3") for k in range(1, 8))
        points = ((x, horner(here.series, x)) for x in inside)
        self.is_wrong |= not all(self.follows_f(here.series, *p, size * 10**6) for p in points)
        return True


def _flow(stored: Stored) -> bool:
    lifetimes = stored.workload.ensemble.lifetimes
    if not (lifetimes.thorough and (flow := lifetimes.flow)):
        return False
    for sign, distance in zip((-1, 1), lifetimes.range, strict=True):
        branch = _TrustingBranch(
            flow.problem.f,
            flow.x0,
            stored.experiment.problem.constant,
            DOUBLE,
            sign,
        )
        branch.extend(abs(distance), _MOST_PIECES)
        if branch.is_wrong:
            return True
    return False


def _variances(stored: Stored) -> bool:
    if not (isinstance(stored.workload.study, Simulate) and stored.experiment.equation.is_noisy):
        return False
    # Of the mean; below it the high parts fall short.
    resolved = 1e-9 * stored.experiment.precision.has_low_part
    for row in stored.table("statistics"):
        if row["t"] > stored.experiment.t0 and row["mean"] and row["samples"] - row["failed"] > 1:
            size, deviation = abs(row["mean"]), np.sqrt(row["variance"] or 0)
            if deviation < resolved * size or not (deviation or 1e-140 < size < 1e140):
                return True
    return False


def _errors(stored: Stored) -> bool:
    if not isinstance(stored.workload.study, PairedStudy) or stored.experiment.discrete:
        return False
    table = "errors" if stored.experiment.spec.study == "convergence" else "work_precision"
    rows = (row for row in stored.table(table) if row.get("metric") != "weak")
    doubted = [x["error"] for x in rows if x.get("left_out_because") == ROUND_OFF or not x["error"]]
    if not doubted:
        return False
    errors = stored.workload.study.errors
    total = errors.stored_in(stored.todays_total(paths=32))
    assert total
    floor = errors.differences(total).rounding.mean_square
    return any((x or 0) > 100 * floor for x in doubted) or not (
        floor == 0 or 1e-150 < floor < 1e130
    )


def _verdicts(stored: Stored) -> bool:
    if not isinstance(stored.workload.study, Geometry):
        return False
    then, today = (
        stored.table("geometry"),
        stored.workload.finish(stored.todays_total(paths=32), {}).tables["geometry"],
    )
    return [row["holds"] for row in then] != [row["holds"] for row in today]


FAULTS = (
    Fault(_equation, "solved this equation as a single-integrand one, which it is not"),
    Fault(_euler, "ran `euler` on an Itô equation as another method than Euler–Maruyama"),
    Fault(_file, "did not follow the headings of this file of increments"),
    Fault(_projection, "projected across variables of very different scales, which lost order"),
    Fault(_flow, "let the exact flow pass over a pulse of f"),
    Fault(_variances, "lost variances that are tiny, or tiny beside the mean"),
    Fault(_errors, "lost errors beyond 1e±150, or took them for round-off beside a large constant"),
    Fault(_verdicts, "gave verdicts that depended on x0 and the units"),
)
