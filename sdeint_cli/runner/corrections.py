"""The wrong results of release 0.1.0. Nothing else may discard work that a user has stored."""

from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np

from sdeint_cli.algebra.numbers import Vector, horner
from sdeint_cli.flow.dense import DOUBLE, Branch, Expansion
from sdeint_cli.methods.maruyama import EulerMaruyama
from sdeint_cli.methods.projection import Projection
from sdeint_cli.outcome import Row
from sdeint_cli.studies.base import Part, Study, Summary
from sdeint_cli.studies.fitting import ROUND_OFF
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.paired import SQUARE, PairedStudy
from sdeint_cli.studies.simulate import Simulate

Tables = Callable[[str], Iterable[Row]]  # the stored results, by the table's name
_MOST_PIECES = 1000


def find(study: Study, stored: Tables) -> str | None:
    """Why the stored results of numerics 1 for this study are wrong, if they are."""
    for is_wrong, what in (
        (_euler, "ran `euler` on an Itô equation as another method than Euler–Maruyama"),
        (_projection, "projected across variables of very different scales, which lost order"),
        (_flow, "let the exact flow pass over a pulse of f"),
        (_variances, "lost variances that are tiny, or tiny beside the mean"),
        (_errors, "lost errors beyond 1e±150, or took them for round-off beside a large constant"),
        (_verdicts, "gave verdicts that depended on x0 and the units"),
    ):
        if is_wrong(study, stored):
            return f"sdeint-cli 0.1.0 {what}. That wrong result is now corrected."
    return None


def _euler(study: Study, stored: Tables) -> bool:
    return any(isinstance(getattr(r.method, "base", r.method), EulerMaruyama) for r in study.runs)


def _projection(study: Study, stored: Tables) -> bool:
    methods = (run.method for run in study.runs)
    return any(isinstance(x, Projection) and x.rescales(study.problem) for x in methods)


class _TrustingBranch(Branch):
    """Accepts a piece by its end alone, as that release did, and notes if it is wrong inside."""

    is_wrong = False

    def hides_nothing(self, here: Expansion, h: Decimal, y1: Vector, size: Vector) -> bool:
        inside = (h * k / Decimal("7.3") for k in range(1, 8))
        points = ((x, horner(here.series, x)) for x in inside)
        self.is_wrong |= not all(self.follows_f(here.series, *p, size * 10**6) for p in points)
        return True


def _flow(study: Study, stored: Tables) -> bool:
    if not (study.lifetimes.thorough and (flow := study.lifetimes.flow)):
        return False
    for sign, distance in zip((-1, 1), study.lifetimes.range, strict=True):
        branch = _TrustingBranch(study.problem.f, flow.x0, study.problem.constant, DOUBLE, sign)
        branch.extend(abs(distance), _MOST_PIECES)
        if branch.is_wrong:
            return True
    return False


def _variances(study: Study, stored: Tables) -> bool:
    if not (isinstance(study, Simulate) and study.problem.sigma):
        return False
    resolved = 1e-9 * study.experiment.extended  # of the mean; below it the high parts fall short
    for row in stored("statistics"):
        if row["t"] > study.experiment.t0 and row["mean"] and row["samples"] - row["failed"] > 1:
            size, deviation = abs(row["mean"]), np.sqrt(row["variance"] or 0)
            if deviation < resolved * size or not (deviation or 1e-140 < size < 1e140):
                return True
    return False


def _errors(study: Study, stored: Tables) -> bool:
    if not isinstance(study, PairedStudy) or study.experiment.discrete:
        return False
    table = "errors" if study.experiment.spec.study == "convergence" else "work_precision"
    rows = (row for row in stored(table) if row.get("metric") != "weak")
    doubted = [x["error"] for x in rows if x.get("left_out_because") == ROUND_OFF or not x["error"]]
    if not doubted:
        return False
    floor = study.floors(_pilot(study))[0][SQUARE]
    return any((x or 0) > 100 * floor for x in doubted) or not (
        floor == 0 or 1e-150 < floor < 1e130
    )


def _verdicts(study: Study, stored: Tables) -> bool:
    if not isinstance(study, Geometry):
        return False
    then, today = stored("geometry"), study.finish(_pilot(study), {}).tables["geometry"]
    return [row["holds"] for row in then] != [row["holds"] for row in today]


def _pilot(study: Study) -> Summary:
    """Today's total for the first few paths."""
    part, total = Part(), Summary()
    study.compute(range(min(study.experiment.samples, 32)), part)
    study.merge(total, 0, part.summary)
    for stream in part.streams.values():
        stream.close()
    return total
