"""What a study is."""

from typing import Any

from sdeint_cli.studies import sizes
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report


class Study:
    """A list of measures on the runs of an ensemble. They finish in their order."""

    overhead = 1.0  # the time of the study, in units of the time of one walk with its measures
    extra_paths = 0  # what it walks beside the samples, in units of one of them

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self.experiment = ensemble.experiment
        self.measures: list[Measure[Any, Any]] = []

    def chunk_size(self) -> int:
        return sizes.chunk_size(self.ensemble, most=sizes.usual_paths(self.ensemble))

    def conclude(self, report: Report) -> None:
        """After the measures have finished."""
