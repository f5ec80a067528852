"""The wrong results of release 0.1.0. Nothing else may discard work that a user has stored."""

from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np

from sdeint_cli.algebra.numbers import Vector, horner
from sdeint_cli.flow.dense import DOUBLE, Branch, Expansion
from sdeint_cli.methods.projection import Projection
from sdeint_cli.outcome import Row
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.statistics.fitting import ROUND_OFF
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.paired import PairedStudy
from sdeint_cli.studies.simulate import Simulate
from sdeint_cli.studies.workload import Workload

Tables = Callable[[str], Iterable[Row]]  # the stored results, by the table's name
_MOST_PIECES = 1000


def find(workload: Workload, stored: Tables) -> str | None:
    """Why the stored results of numerics 1 for this experiment are wrong, if they are."""
    for is_wrong, what in (
        (_equation, "solved this equation as a single-integrand one, which it is not"),
        (_euler, "ran `euler` on an Itô equation as another method than Euler–Maruyama"),
        (_file, "did not follow the headings of this file of increments"),
        (_projection, "projected across variables of very different scales, which lost order"),
        (_flow, "let the exact flow pass over a pulse of f"),
        (_variances, "lost variances that are tiny, or tiny beside the mean"),
        (_errors, "lost errors beyond 1e±150, or took them for round-off beside a large constant"),
        (_verdicts, "gave verdicts that depended on x0 and the units"),
    ):
        if is_wrong(workload, stored):
            return f"sdeint-cli 0.1.0 {what}. That wrong result is now corrected."
    return None


def _equation(workload: Workload, stored: Tables) -> bool:
    return not isinstance(workload.experiment.equation, SingleIntegrand)


def _euler(workload: Workload, stored: Tables) -> bool:
    return any(x.is_maruyama for x in workload.experiment.methods.values())


def _file(workload: Workload, stored: Tables) -> bool:
    return bool((file := workload.experiment.increments) and not file.is_plain)


def _projection(workload: Workload, stored: Tables) -> bool:
    methods = (run.integrator.method for run in workload.ensemble.reported)
    return any(
        isinstance(x, Projection) and x.rescales(workload.experiment.problem) for x in methods
    )


class _TrustingBranch(Branch):
    """Accepts a piece by its end alone, as that release did, and notes if it is wrong inside."""

    is_wrong = False

    def hides_nothing(self, here: Expansion, h: Decimal, y1: Vector, size: Vector) -> bool:
        inside = (h * k / Decimal("7.3") for k in range(1, 8))
        points = ((x, horner(here.series, x)) for x in inside)
        self.is_wrong |= not all(self.follows_f(here.series, *p, size * 10**6) for p in points)
        return True


def _flow(workload: Workload, stored: Tables) -> bool:
    if not (workload.ensemble.lifetimes.thorough and (flow := workload.ensemble.lifetimes.flow)):
        return False
    for sign, distance in zip((-1, 1), workload.ensemble.lifetimes.range, strict=True):
        branch = _TrustingBranch(
            workload.experiment.problem.f,
            flow.x0,
            workload.experiment.problem.constant,
            DOUBLE,
            sign,
        )
        branch.extend(abs(distance), _MOST_PIECES)
        if branch.is_wrong:
            return True
    return False


def _variances(workload: Workload, stored: Tables) -> bool:
    if not (isinstance(workload.study, Simulate) and workload.experiment.equation.is_noisy):
        return False
    resolved = (
        1e-9 * workload.experiment.extended
    )  # of the mean; below it the high parts fall short
    for row in stored("statistics"):
        if row["t"] > workload.experiment.t0 and row["mean"] and row["samples"] - row["failed"] > 1:
            size, deviation = abs(row["mean"]), np.sqrt(row["variance"] or 0)
            if deviation < resolved * size or not (deviation or 1e-140 < size < 1e140):
                return True
    return False


def _errors(workload: Workload, stored: Tables) -> bool:
    if not isinstance(workload.study, PairedStudy) or workload.experiment.discrete:
        return False
    table = "errors" if workload.experiment.spec.study == "convergence" else "work_precision"
    rows = (row for row in stored(table) if row.get("metric") != "weak")
    doubted = [x["error"] for x in rows if x.get("left_out_because") == ROUND_OFF or not x["error"]]
    if not doubted:
        return False
    floor = workload.study.differences(_pilot(workload)).rounding.mean_square
    return any((x or 0) > 100 * floor for x in doubted) or not (
        floor == 0 or 1e-150 < floor < 1e130
    )


def _verdicts(workload: Workload, stored: Tables) -> bool:
    if not isinstance(workload.study, Geometry):
        return False
    then, today = stored("geometry"), workload.finish(_pilot(workload), {}).tables["geometry"]
    return [row["holds"] for row in then] != [row["holds"] for row in today]


def _pilot(workload: Workload) -> Summary:
    """Today's total for the first few paths."""
    part, total = Part(), Summary()
    workload.study.compute(
        workload.chunk(0)._replace(samples=range(min(workload.experiment.samples, 32))), part
    )
    workload.merge(total, 0, part.summary)
    part.close()
    return total
