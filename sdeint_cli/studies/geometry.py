"""Which geometric properties each method has on a problem."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import probes
from sdeint_cli.studies.base import Chunk, Part, Study, Summary, finite
from sdeint_cli.studies.defects import StepMap, Steps
from sdeint_cli.studies.drift import Drift
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.structure import Structure

_TIMES, _PATHS = 8, 32


class Geometry(Study):
    overhead, watches = 1.5, True

    def __init__(self, experiment: Experiment, ensemble: Ensemble) -> None:
        super().__init__(experiment, ensemble)
        self.drift, self.structure = Drift(ensemble), Structure(experiment.equation)

    def compute(self, chunk: Chunk, part: Part) -> None:
        """Drift is taken over all paths and steps; single steps are examined on the first paths."""
        runs, d = self.ensemble.runs, self.experiment.problem.d
        paths = np.arange(max(1, min(len(chunk.samples), _PATHS, 256 // d)))
        picked: dict[str, list[Steps]] = {label: [] for label in self.experiment.methods}
        states: dict[int, np.ndarray] = {}  # the last of each run
        for stretch in self.drift.watch(self.ensemble.watch(chunk.samples, part), part):
            if chunk.number == 0:
                run, reached = runs[stretch.run], stretch.states[:, 0][..., paths]
                starts = np.concatenate([states.get(stretch.run, reached)[-1:], reached])
                states[stretch.run], noise = reached, stretch.block.increments(paths)
                wanted = np.linspace(0, run.grid.steps - 1, _TIMES).astype(int) + 1
                for k in np.flatnonzero(np.isin(stretch.n, wanted)):
                    h = run.grid.last_step if stretch.n[k] == run.grid.steps else run.grid.h
                    steps = Steps(starts[k], h, noise[k]).where(stretch.alive[k, paths])
                    picked[run.label].append(steps)
        if chunk.number == 0:
            part.summary["defects"] = np.array(
                [
                    probes.Probes(StepMap(self.structure, integrator), runs[0].grid).examine(
                        picked[label]
                    )
                    for label, integrator in self.experiment.methods.items()
                ]
            )

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        self.drift.merge(total, part)
        if chunk.number == 0:
            total["defects"] = part["defects"]

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        self.drift.finish(total, outcome)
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
                    outcome.fail(f"{label}: {name} does not apply to this problem.")
                elif (given := verdicts[label.casefold(), name]) != verdict:
                    outcome.fail(f"{label}: {name} is '{given}'; expected '{verdict}'.")
