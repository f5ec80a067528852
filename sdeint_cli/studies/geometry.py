"""Which geometric properties each method has on a problem."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import probes
from sdeint_cli.studies.base import Part, Summary, finite
from sdeint_cli.studies.defects import StepMap
from sdeint_cli.studies.structure import Structure
from sdeint_cli.studies.trajectories import TrajectoryStudy

_TIMES, _PATHS = 8, 32


class Geometry(TrajectoryStudy):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self.structure = Structure(self.problem)

    def compute(self, samples: range, part: Part) -> None:
        """Drift is taken over all paths and steps; single steps are examined on the first paths."""
        d, paths = self.problem.d, max(1, min(len(samples), _PATHS, 256 // self.problem.d))
        picked: list[dict[int, np.ndarray]] = [{} for _ in self.runs]
        starts = [np.linspace(0, run.grid.steps - 1, _TIMES).astype(int) for run in self.runs]
        for stretch in self.watch(samples, part):
            wanted = np.isin(stretch.n, [starts[stretch.run], starts[stretch.run] + 1])
            for k in np.flatnonzero(wanted) if samples.start == 0 else []:
                t = self.runs[stretch.run].grid.times(stretch.n[k])
                mu = float(self.problem.lam) * t + float(self.problem.sigma) * stretch.w[k, :paths]
                point = np.vstack([stretch.states[k, 0, :, :paths], mu])
                picked[stretch.run][int(stretch.n[k])] = np.where(
                    stretch.alive[k, :paths], point, np.nan
                )
        if samples.start == 0:
            found = []
            for label, method in self.experiment.methods.items():
                pairs = [
                    np.vstack([at[n][:d], at[n + 1][d] - at[n][d]])
                    for run, at, numbers in zip(self.runs, picked, starts, strict=True)
                    if run.label == label
                    for n in np.unique(numbers)
                ]
                steps = np.hstack(pairs)
                steps = steps[:, np.isfinite(steps).all(axis=0)]
                step = StepMap(self.structure, method, self.runs[0].grid.h)
                found.append(probes.Probes(step).examine(steps[:d], steps[d]))
            part.summary["defects"] = np.array(found)

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        super().merge(total, chunk, part)
        if chunk == 0:
            total["defects"] = part["defects"]

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        outcome = super().finish(total, streams)
        drifts = {
            (r["method"], f"invariant:{r['invariant']}"): r["max_drift"]
            for r in outcome.tables["invariants"]
        }
        rows: list[Row] = []
        for label, table in zip(self.experiment.methods, total["defects"], strict=True):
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
                    outcome.unmet.append(f"{label}: {name} does not apply to this problem.")
                elif (given := verdicts[label.casefold(), name]) != verdict:
                    outcome.unmet.append(f"{label}: {name} is '{given}'; expected '{verdict}'.")
        return outcome
