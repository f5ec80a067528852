"""Sample paths of one method, as arrays for `solve`."""

from sdeint_cli.checks.resolution import Resolution
from sdeint_cli.checks.rough_places import RoughPlaces, usual_paths
from sdeint_cli.checks.thrown import ThrownPaths
from sdeint_cli.checks.traces import TraceCheck
from sdeint_cli.measures.drift import Drift
from sdeint_cli.measures.passage import StopsInMemory
from sdeint_cli.measures.saved import PathsInMemory
from sdeint_cli.studies.base import Study
from sdeint_cli.walk.ensemble import Ensemble


class InMemory(Study):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        (run,) = ensemble.runs
        is_traced = self.experiment.problem.has_functions and run.mover.is_traced
        self.paths = PathsInMemory(ensemble)
        self.stops = StopsInMemory(ensemble, ensemble.stops) if ensemble.stops else None
        self._traces = TraceCheck(run) if is_traced else None
        self.measures += [
            Drift(ensemble),
            RoughPlaces([run], paths=usual_paths(self.experiment.samples)),
            Resolution.of_all_runs(ensemble),
            ThrownPaths(ensemble),
            self.paths,
        ]
        self.measures += filter(None, [self.stops, self._traces])

    def bears_out_traces(self) -> bool:
        """Whether the steps that were taken are those of calling the functions."""
        return not self._traces or self._traces.agrees_with_calls()
