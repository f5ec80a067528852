"""Checkpoints of release 0.1.0, in today's form."""

import numpy as np

from sdeint_cli.accuracy.paired import UNITS
from sdeint_cli.studies import sizes
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk.chunk import Summary


def migrate(total: Summary) -> None:
    if "m2" in total:  # the moments had no origin of their own
        mean = total.pop("mean")
        total |= {"origin": mean, "shift": np.zeros_like(mean), "root": np.sqrt(total.pop("m2"))}
        del total["extremes"]
    for key in {"sums", "subtrees"} & {*total}:  # squared errors had no other units
        _, squares, _ = np.split(total[key], [1, 2], axis=-2)
        with np.errstate(all="ignore"):
            scaled = [squares / unit / unit for unit in UNITS]
        total[key] = np.concatenate([total[key], *scaled], axis=-2)


def chunk_size(workload: Workload) -> int:
    """That release did not record it, but chose it by this rule."""
    experiment = workload.experiment
    equation = experiment.equation
    steps = workload.ensemble.finest.steps
    paths = sizes.usual_paths(workload.ensemble)
    if experiment.spec.study == "simulate":
        if experiment.spec.save == "paths":
            paths = min(4096, 2**17 / (steps * max(equation.d, equation.noises)))
        paths = min(paths, 2**19 / len(experiment.observables))
    elif experiment.spec.study != "geometry":
        paths = min(paths, 2**22 / (len(workload.ensemble.reported) * equation.d))
    return sizes.chunk_size(workload.ensemble, most=paths)
