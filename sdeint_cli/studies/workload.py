"""A study with a given number of samples, cut into chunks."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sdeint_cli.checks import post_mortem
from sdeint_cli.checks.stability import Stability
from sdeint_cli.measures.ledger import Ledger
from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Study
from sdeint_cli.studies.convergence import Convergence
from sdeint_cli.studies.estimate import Estimation
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.simulate import Simulate
from sdeint_cli.studies.work import Work
from sdeint_cli.studies.work_precision import WorkPrecision
from sdeint_cli.walk.chunk import Chunk, Part, Summary
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint, Measure, Report
from sdeint_cli.walk.walk import Walk

_STUDIES: dict[str, type[Study]] = {
    "convergence": Convergence,
    "simulate": Simulate,
    "geometry": Geometry,
    "work_precision": WorkPrecision,
}


class Workload(Work):
    """All chunks in one round. `more` makes measures that are taken beside the study's own."""

    def __init__(
        self,
        experiment: Experiment,
        study: type[Study] | None = None,
        more: Sequence[Callable[[Ensemble], Measure[Any, Any]]] = (),
    ) -> None:
        super().__init__(experiment)
        ensemble = self.ensemble
        self.study = (study or _STUDIES[experiment.spec.study])(ensemble)
        stability = Stability(ensemble)
        diagnose = partial(post_mortem.diagnose, ensemble, stability=stability)
        self.ledger = Ledger(ensemble, diagnose)
        self.measures: list[Measure[Any, Any]] = [self.ledger, stability, *self.study.measures]
        self.measures += [make(ensemble) for make in more]
        self.walk = Walk(ensemble, ensemble.all_runs, self.measures)
        self.chunk_size = self.study.chunk_size()

    @property
    def footprint(self) -> Footprint:
        footprints = (measure.footprint() for measure in self.measures)
        return Footprint(*map(sum, zip(*footprints, strict=True)))

    @property
    def chunks(self) -> int:
        return -(-self.experiment.samples // self.chunk_size)

    def chunk(self, number: int) -> Chunk:
        samples = range(self.experiment.samples)[number * self.chunk_size :][: self.chunk_size]
        return Chunk(number=number, samples=samples, size=self.chunk_size)

    def next_round(self, total: Summary, merged: int) -> range:
        return range(merged, self.chunks)

    def nanoseconds(self, number: int) -> float:
        return self.ensemble.nanoseconds_per_path * self.chunk_size

    def compute(self, number: int, part: Part) -> None:
        self.walk.measure(self.chunk(number), part)

    def merge(self, total: Summary, number: int, part: Summary) -> None:
        """To be called for the chunks in order, so that sums do not depend on the workers."""
        for measure in self.measures:
            measure.add(total, self.chunk(number), part)

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        report = Report(total=total, streams=streams, outcome=Outcome())
        for measure in self.measures:
            own = measure.stored_in(total)
            if own is not None or measure.summary_type is None:
                measure.finish(own, report)
        self.study.conclude(report)
        return report.outcome


def work_of(experiment: Experiment) -> Work:
    return Estimation(experiment) if experiment.aim else Workload(experiment)
