"""Which geometric properties each method has on a problem."""

from sdeint_cli.geometry import probes
from sdeint_cli.geometry.measure import StepDefects
from sdeint_cli.geometry.structure import Structure
from sdeint_cli.measures.drift import Drift
from sdeint_cli.outcome import Row, finite
from sdeint_cli.studies.base import Study
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Report


class Geometry(Study):
    """Drift is taken over all paths and steps. Single steps are examined on the first paths."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.structure = Structure(ensemble.equation)
        self._defects = StepDefects(ensemble, self.structure)
        self.measures += [Drift(ensemble), self._defects]

    def conclude(self, report: Report) -> None:
        outcome = report.outcome
        defects = report.of(self._defects).defects
        drifts = {
            (r["method"], f"invariant:{r['invariant']}"): r["max_drift"]
            for r in outcome.tables["invariants"]
        }
        rows: list[Row] = []
        for label, table in zip(self.experiment.methods, defects, strict=True):
            findings = dict(zip(self.structure.properties, table, strict=True))
            for name, holds in probes.verdicts(findings, self.structure.implications).items():
                found = findings[name]
                defect = drifts.get((label, name), found[probes.DEFECT])
                rows.append(
                    {"method": label, "property": name, "defect": finite(defect), "holds": holds}
                    | {"probe_defect": finite(found[probes.PROBE_DEFECT])}
                    | {"probe_step": finite(found[probes.PROBE_STEP])}
                )
        outcome.tables["geometry"] = rows
        verdicts = {(row["method"].casefold(), row["property"]): row["holds"] for row in rows}
        for label, wanted in self.experiment.spec.expect.holds.items():
            for name, verdict in wanted.items():
                if name not in self.structure.properties:
                    outcome.fail(f"{label}: {name} does not apply to this problem.")
                elif (given := verdicts[label.casefold(), name]) != verdict:
                    outcome.fail(f"{label}: {name} is '{given}'; expected '{verdict}'.")
