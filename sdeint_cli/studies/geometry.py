"""Which geometric properties each method has on a problem.

At small steps a high-order method has every property to round-off, as the flow does. So the steps
of the paths are repeated at 2, 4, 8, ... times their size, and "yes" needs a defect that stays at
round-off where the method's own error is millions of times larger.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.outcome import Outcome, Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Summary, finite
from sdeint_cli.studies.defects import ROUND_OFF, VIOLATED, StepMap, Structure
from sdeint_cli.studies.trajectories import TrajectoryStudy

_TELLING, _WILD = 1e-6, 0.05  # relative local errors
_TIMES, _PATHS, _DOUBLINGS = 8, 32, 30
# For each method and property, as the summary holds them.
_DEFECT, _RELATIVE, _PROBE_DEFECT, _PROBE_STEP, _LOCAL_ERROR = range(5)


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
                found.append(self._examine(StepMap(self.structure, method), steps[:d], steps[d]))
            part.summary["defects"] = np.array(found)

    def _examine(self, step: StepMap, y: np.ndarray, dmu: np.ndarray) -> np.ndarray:
        found = np.full((len(self.structure.properties), 5), np.nan)
        if not len(dmu):
            return found
        units = np.median(abs(y), axis=1)
        units = np.where(units > 0, units, units.max() or 1)
        for k in range(_DOUBLINGS):
            absolute, relative, error = step.defects(y, dmu * 2.0**k, units)
            tame = error <= _WILD
            for row, defects, shares in zip(found, absolute, relative, strict=True):
                if k == 0:
                    row[_DEFECT] = np.fmax.reduce(defects)
                if len(usable := np.flatnonzero(tame & np.isfinite(shares))):
                    worst, telling = usable[shares[usable].argmax()], error[usable].max()
                    row[_LOCAL_ERROR] = np.fmax(row[_LOCAL_ERROR], telling)
                    if not shares[worst] <= row[_RELATIVE]:
                        row[_RELATIVE:_LOCAL_ERROR] = (
                            shares[worst],
                            defects[worst],
                            dmu[worst] * 2.0**k,
                        )
            exact = isinstance(step.method, ExactFlow)
            if exact or not tame.any() or (error[tame] > 100 * _TELLING).mean() > 0.25:
                break
            y, dmu = y[:, tame], dmu[tame]
        return found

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
        for (label, method), table in zip(
            self.experiment.methods.items(), total["defects"], strict=True
        ):
            for name, found in zip(self.structure.properties, table, strict=True):
                telling = found[_LOCAL_ERROR] >= _TELLING or isinstance(method, ExactFlow)
                yes = telling and found[_RELATIVE] <= ROUND_OFF
                rows.append(
                    {
                        "method": label,
                        "property": name,
                        "defect": finite(drifts.get((label, name), found[_DEFECT])),
                        "holds": "no"
                        if found[_RELATIVE] > VIOLATED
                        else "yes"
                        if yes
                        else "undecided",
                        "probe_defect": finite(found[_PROBE_DEFECT]),
                        "probe_step": finite(found[_PROBE_STEP]),
                    }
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
