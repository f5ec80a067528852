"""An experiment as the runner sees it: chunks to compute, merge and turn into an outcome."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import ledger, post_mortem
from sdeint_cli.studies.base import Chunk, Part, Study, Summary, read_pieces
from sdeint_cli.studies.convergence import Convergence
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.simulate import Simulate
from sdeint_cli.studies.work_precision import WorkPrecision

_STUDIES: dict[str, type[Study]] = {
    "convergence": Convergence,
    "simulate": Simulate,
    "geometry": Geometry,
    "work_precision": WorkPrecision,
}
_CHUNK_NANOSECONDS = 3e8


def _rounded(paths: float) -> int:
    return max(PADDING, 1 << max(0, int(paths).bit_length() - 1))


class Workload:
    def __init__(self, experiment: Experiment, study: type[Study] | None = None) -> None:
        self.experiment, self.ensemble = experiment, Ensemble(experiment)
        self.study = (study or _STUDIES[experiment.spec.study])(experiment, self.ensemble)
        # A rough guess from the spec alone, so that chunks are the same on every machine.
        problem, finest = experiment.problem, self.ensemble.finest
        size = (len(nodes(problem.f)) + 4 * problem.d) / 8 * (30 if experiment.extended else 1)
        self.nanoseconds_per_path = size * sum(
            run.grid.steps * len(run.integrator.pieces) * max(run.integrator.method.order, 4)
            for run in self.ensemble.reported
        )
        usual = max(1024, min(16384, 2**18 / finest.steps, 2**17 / problem.d))
        affordable = _CHUNK_NANOSECONDS / self.nanoseconds_per_path
        most, paths = min(affordable, experiment.samples / 2), self.study.most_paths(usual)
        self.chunk_size = _rounded(min(most, self.study.best_paths(paths)))
        # Checkpoints of release 0.1.0 do not record their chunks' size, and rely on this rule.
        self.first_chunk_size = _rounded(min(most, paths))

    @property
    def chunks(self) -> int:
        return -(-self.experiment.samples // self.chunk_size)

    def chunk(self, number: int) -> Chunk:
        size = self.chunk_size
        return Chunk(
            number, range(number * size, min((number + 1) * size, self.experiment.samples)), size
        )

    def compute(self, number: int, part: Part) -> None:
        self.study.compute(self.chunk(number), part)

    def merge(self, total: Summary, number: int, part: Summary) -> None:
        ledger.merge(total, part)
        self.study.merge(total, self.chunk(number), part)

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        runs = [(run.label, run.grid) for run in self.ensemble.reported]
        failures = read_pieces(streams.get("failures"))
        diagnose = partial(self._diagnose, total)
        outcome = ledger.report(self.experiment, runs, ledger.counts_of(total), failures, diagnose)
        self.study.finish(total, streams, outcome)
        return outcome

    def _diagnose(self, total: Summary, index: int) -> ledger.Diagnosis | None:
        lost = ledger.Casualties.of(total, index)
        if not len(lost.sample):
            return None
        return post_mortem.diagnose(self.ensemble, self.ensemble.reported[index], lost)

    def in_memory(self) -> Outcome:
        """All chunks in turn, on this thread. What would go to streams is dropped."""
        total = Summary()
        for number in range(self.chunks):
            self.compute(number, part := Part())
            self.merge(total, number, part.summary)
            part.close()
        return self.finish(total, {})
