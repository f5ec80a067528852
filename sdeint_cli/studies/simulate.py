"""Statistics over time, distributions, first passage and saved paths."""

from sdeint_cli.checks.end_values import EndValues
from sdeint_cli.checks.resolution import Resolution
from sdeint_cli.checks.rough_places import RoughPlaces, usual_paths
from sdeint_cli.checks.thrown import ThrownPaths
from sdeint_cli.levels.step_errors import StepErrors, ladder_cost, warning_without_ladder
from sdeint_cli.measures.distributions import Distributions, sketched_steps
from sdeint_cli.measures.drift import Drift
from sdeint_cli.measures.moments import MomentsOverTime
from sdeint_cli.measures.observables import Observables
from sdeint_cli.measures.passage import Passage
from sdeint_cli.measures.preview import LatticePreview, Preview
from sdeint_cli.measures.saved import SavedPaths
from sdeint_cli.studies import sizes
from sdeint_cli.studies.base import Study
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Report

_SMALL = 64  # variables or observables
_WALKED_WITH_STOPS = 1 / 16  # of the steps, as a guess


class Simulate(Study):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self._times = len(sketched_steps(self.experiment, ensemble.finest.steps))
        self._saved = SavedPaths(ensemble) if self.experiment.spec.save == "paths" else None
        observables = Observables(ensemble)
        moments = MomentsOverTime(ensemble, observables)
        sheaf = self._sheaf()
        self.extra_paths = ladder_cost(ensemble)
        has_ladder = self.extra_paths > 0

        self.measures.append(Drift(ensemble))
        self.measures.append(RoughPlaces(ensemble.runs, paths=usual_paths(self.experiment.samples)))
        if not has_ladder:
            self.measures.append(Resolution.of_all_runs(ensemble))
        # Of very many sites one is always far out, so there the step error speaks first.
        thrown = [ThrownPaths(ensemble, observables)]
        is_looped = self.experiment.problem.is_looped
        self.measures += [moments] if is_looped else [*thrown, moments]
        if stops := ensemble.stops:
            self.measures.append(Passage(ensemble, stops, sheaf))
        self.measures.append(Distributions(ensemble, observables, sheaf))
        if has_ladder:
            self.measures.append(StepErrors(ensemble, observables, moments))
        self.measures += thrown if is_looped else []
        self.measures += [EndValues(ensemble, observables, moments), Preview(ensemble)]
        if (lattice := LatticePreview(ensemble)).families:
            self.measures.append(lattice)
        if self._saved:
            self.measures.append(self._saved)

    @property
    def _width(self) -> int:
        return max(self.experiment.equation.rows, self.experiment.equation.wieners)

    @property
    def _is_small(self) -> bool:
        problem = self.experiment.problem
        return not problem.is_looped and max(problem.d, len(self.experiment.observables)) <= _SMALL

    @property
    def _most_sketched(self) -> float:
        """Of the paths whose values wait in memory for their sketches."""
        return 2**21 / (len(self.ensemble.runs) * self._times * len(self.experiment.observables))

    def chunk_size(self) -> int:
        """Whole sheaves."""
        if not self._is_small:
            return self._sheaf()
        # The last windows of a chunk with stops have few paths, so there should be few chunks.
        values = 2**19 if self.ensemble.stops else 2**18
        most = min(self._most_sketched, values / max(8, len(self.ensemble.runs) * self._width))
        if self._saved:  # a chunk's paths then mostly fit one window, and are written in one piece
            most = min(most, 2**19 / (self._saved.times.count * self._width))
        walked = _WALKED_WITH_STOPS if self.ensemble.stops else 1
        return max(self._sheaf(), sizes.chunk_size(self.ensemble, most, walked))

    def _sheaf(self) -> int:
        """The paths that are sketched together.

        Within their stated error, quantiles and histograms depend on this. So the rule must stay
        as it is, or a rerun would no longer give the numbers that users have stored.
        """
        experiment = self.experiment
        ensemble = self.ensemble
        equation = experiment.equation
        is_plain = not (ensemble.stops or self._saved or experiment.precision.has_low_part)
        is_plain &= all(run.mover.is_traced for run in ensemble.runs)
        is_plain &= not (experiment.discrete and equation.correlation)
        if is_plain and self._is_small and experiment.samples >= 2048:
            most = 2**18 / max(8, len(ensemble.runs) * equation.d * self._times, equation.noises)
        else:
            most = sizes.usual_paths(ensemble)
            if self._saved:
                most = min(4096, 2**17 / (ensemble.finest.steps * self._width))
            most = min(most, 2**19 / len(experiment.observables))
            if self._width > 16:
                most = min(most, 2**14 / self._width)
        return sizes.chunk_size(ensemble, min(most, self._most_sketched))

    def conclude(self, report: Report) -> None:
        spec = self.experiment.spec
        is_unmeasured = not (self.extra_paths or report.blamed)
        if is_unmeasured and (warning := warning_without_ladder(self.ensemble)):
            report.outcome.warn(warning)
        if spec.surfaces:
            assert spec.problem
            formulas = {"H": spec.problem.hamiltonian, **spec.problem.invariants}
            report.outcome.details["surfaces"] = {name: formulas[name] for name in spec.surfaces}
