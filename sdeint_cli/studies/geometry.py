"""Which geometric properties each method has on a problem."""

from collections.abc import Iterator

from sdeint_cli.geometry.measure import StepDefects
from sdeint_cli.geometry.probes import Finding, verdicts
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
        tables = report.of(self._defects).defects
        drifts = {
            (row["method"], f"invariant:{row['invariant']}"): row["max_drift"]
            for row in outcome.tables["invariants"]
        }
        rows: list[Row] = []
        for label, table in zip(self.experiment.methods, tables, strict=True):
            by_property = zip(self.structure.properties, table, strict=True)
            findings = {name: Finding(*numbers) for name, numbers in by_property}
            for name, holds in verdicts(findings, self.structure.implications).items():
                found = findings[name]
                rows.append(
                    {
                        "method": label,
                        "property": name,
                        "defect": finite(drifts.get((label, name), found.defect)),
                        "holds": holds,
                        "probe_defect": finite(found.probe_defect),
                        "probe_step": finite(found.probe_step),
                    }
                )
        outcome.tables["geometry"] = rows
        outcome.fail(*self._unmet(rows))

    def _unmet(self, rows: list[Row]) -> Iterator[str]:
        """A message for each verdict that is not the one that the spec expects."""
        holds = {(row["method"].casefold(), row["property"]): row["holds"] for row in rows}
        for label, expectations in self.experiment.spec.expect.holds.items():
            for name, expected in expectations.items():
                if name not in self.structure.properties:
                    yield f"{label}: {name} does not apply to this problem."
                elif (given := holds[label.casefold(), name]) != expected:
                    yield f"{label}: {name} is '{given}'; expected '{expected}'."
