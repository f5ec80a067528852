"""What the studies of errors share: methods beside a reference, on the same paths."""

from sdeint_cli.accuracy.paired import PairedErrors
from sdeint_cli.checks.reference_places import ReferencePlaces
from sdeint_cli.checks.rough_places import harmful_flaws
from sdeint_cli.studies import sizes
from sdeint_cli.studies.base import Study
from sdeint_cli.walk.ensemble import Ensemble


class PairedStudy(Study):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.errors = PairedErrors(ensemble)
        fine = ensemble.fine
        if fine and fine.check and fine.is_reported and harmful_flaws(fine.integrator):
            self.measures.append(ReferencePlaces(fine.check))
        self.measures.append(self.errors)

    def chunk_size(self) -> int:
        states = len(self.ensemble.reported) * self.experiment.equation.d
        return min(super().chunk_size(), sizes.chunk_size(self.ensemble, most=2**22 / states))
