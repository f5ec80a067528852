"""Sample paths of one method as arrays in memory."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.engine.traced import TracedStepper
from sdeint_cli.outcome import Outcome
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import resolution
from sdeint_cli.studies.base import Chunk, Part, Study, Summary
from sdeint_cli.studies.drift import Drift
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.events import RUNNING
from sdeint_cli.studies.rough_places import RoughPlaces
from sdeint_cli.studies.stopping import Walk


class PathsInMemory(Study):
    def __init__(self, experiment: Experiment, ensemble: Ensemble) -> None:
        super().__init__(experiment, ensemble)
        self.drift, equation = Drift(ensemble), experiment.equation
        self.saved = Thinning(ensemble.finest.steps, int(experiment.spec.save_every))
        self.t, shape = (
            ensemble.finest.times(self.saved.numbers()),
            (experiment.samples, self.saved.count),
        )
        self.x, self.w = np.empty((*shape, equation.d)), np.empty((*shape, equation.noises))

        has_area = self.saved.k == 1 and ensemble.runs[0].integrator.needs_area
        self.area = np.empty((shape[0], self.saved.steps, equation.noises)) if has_area else None

        self.rough = RoughPlaces(ensemble.runs)
        self.stop_time = np.full(experiment.samples, np.nan)
        self.event = np.full(experiment.samples, RUNNING)

    def compute(self, chunk: Chunk, part: Part) -> None:
        audit = resolution.Resolution(self.ensemble, self.rough, chunk.samples, part)
        walks = list[Walk]()
        these = slice(chunk.samples.start, chunk.samples.stop)
        for stretch in self.drift.watch(self.ensemble.watch(chunk.samples, part, walks), part):
            audit.see(stretch)
            kept, places = self.saved.pick(stretch.n)
            self.x[these, places] = stretch.by_path(kept)[0, ..., : self.x.shape[2]]
            self.w[these, places] = stretch.w[kept].transpose(2, 0, 1)
            if self.area is not None and stretch.block.area is not None:
                area = stretch.block.area[..., : len(chunk.samples)].transpose(2, 0, 1)
                self.area[these, stretch.n - 1] = area
        audit.close()
        for walk in walks:
            self.event[these], self.stop_time[these] = walk.event, walk.time

    def bears_out_traces(self) -> bool:
        """Whether the steps that were taken are those of calling the functions."""
        solvers = (run.solver for run in self.ensemble.runs)
        return all(x.agrees_with_calls() for x in solvers if isinstance(x, TracedStepper))

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        self.drift.merge(total, part)
        resolution.merge(total, part)
        self.rough.merge(total, part)

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        self.drift.finish(total, outcome)
        outcome.warn(*resolution.warnings(self.ensemble, self.rough, total, outcome))
