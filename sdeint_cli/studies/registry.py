"""The studies by name."""

from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Study
from sdeint_cli.studies.convergence import Convergence
from sdeint_cli.studies.geometry import Geometry
from sdeint_cli.studies.simulate import Simulate
from sdeint_cli.studies.work_precision import WorkPrecision

_STUDIES = {
    "convergence": Convergence,
    "simulate": Simulate,
    "geometry": Geometry,
    "work_precision": WorkPrecision,
}


def study_of(experiment: Experiment) -> Study:
    return _STUDIES[experiment.spec.study](experiment)
