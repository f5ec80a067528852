"""Two runs on one W, of which the coarse one has twice the step."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.halved import Halved
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.run import Run


class Pair(NamedTuple):
    fine: Run
    coarse: Run

    @classmethod
    def of(cls, ensemble: Ensemble, like: Run, h: Fraction, brownian: Brownian) -> "Pair":
        """The method of the run `like`, with the steps h and 2h."""
        fine = replace(like, grid=ensemble.grid(h), driver=ensemble.correlated(brownian))
        coarse = replace(fine, grid=ensemble.grid(2 * h))
        if _can_share_bridges(ensemble, 2 * h):
            coarse = replace(coarse, driver=ensemble.correlated(Halved(brownian)))
        return cls(fine=fine, coarse=coarse)


def _can_share_bridges(ensemble: Ensemble, h: Fraction) -> bool:
    """Whether steps of h may take the height of their bridges from their halves.

    Two draws of one step would then depend on each other, which they do not in a run by itself.
    So no observable may need more than one.
    """
    experiment = ensemble.experiment
    memories = experiment.memories
    most = max(
        len(memories.between_steps(formula, experiment.t0, h))
        for formula in experiment.observables.values()
    )
    has_maxima = bool(ensemble.remembering and ensemble.remembering.members)
    return most == 0 if ensemble.stops else has_maxima and most == 1
