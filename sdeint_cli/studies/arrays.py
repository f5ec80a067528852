"""Sample paths of one method as arrays in memory."""

import numpy as np

from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies import resolution
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.simulate import Thinning
from sdeint_cli.studies.trajectories import TrajectoryStudy

_PATHS = 4096


def paths_in_memory(
    experiment: Experiment,
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], Outcome]:
    """t, x and w, and the outcome for its warnings."""
    study, n, total = TrajectoryStudy(experiment), experiment.samples, Summary()
    saved = Thinning(study.finest.steps, int(experiment.spec.save_every))
    x, w = np.empty((n, saved.count, study.problem.d)), np.empty((n, saved.count))
    for chunk, first in enumerate(range(0, n, _PATHS)):
        samples, part = range(first, min(first + _PATHS, n)), Part()
        audit = resolution.Resolution(study, samples, part)
        for stretch in study.watch(samples, part):
            audit.see(stretch)
            kept, places = saved.pick(stretch.n)
            x[first : samples.stop, places] = stretch.by_path(kept)[0]
            w[first : samples.stop, places] = stretch.w[kept].T
        study.merge(total, chunk, part.summary)
        resolution.merge(total, part.summary)
        for stream in part.streams.values():
            stream.close()
    outcome = study.finish(total, {})
    outcome.warnings += resolution.warnings(study, total)
    return (study.finest.times(saved.numbers()), x, w), outcome
