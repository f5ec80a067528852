"""What the studies of errors share: methods beside a reference, on the same paths."""

from sdeint_cli.accuracy.paired import PairedErrors
from sdeint_cli.checks.rough_places import RoughPlaces
from sdeint_cli.studies import sizes
from sdeint_cli.studies.base import Study
from sdeint_cli.walk.ensemble import Ensemble

_USUAL_PATHS = 4096


class PairedStudy(Study):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.errors = PairedErrors(ensemble)
        fine = ensemble.fine
        if fine and fine.check and fine.is_reported:
            # A method that converges to another process shows it by its errors. A reference cannot.
            self.measures.append(RoughPlaces([fine.check], paths=64, method_key="reference"))
        self.measures.append(self.errors)

    def chunk_size(self) -> int:
        """The sums do not depend on it, so it may be as large as the memory allows."""
        states = len(self.ensemble.reported) * self.experiment.equation.rows
        most = min(2**22 / states, max(_USUAL_PATHS, sizes.usual_paths(self.ensemble)))
        return sizes.chunk_size(self.ensemble, most)
