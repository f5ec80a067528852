"""The studies by name."""

from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Study
from sdeint_cli.studies.convergence import Convergence
from sdeint_cli.studies.simulate import Simulate

_STUDIES = {"convergence": Convergence, "simulate": Simulate}


def study_of(experiment: Experiment) -> Study:
    return _STUDIES[experiment.spec.study](experiment)
