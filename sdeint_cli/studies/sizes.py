"""How many paths are taken together. It follows from the spec alone, never from the machine."""

from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.walk.ensemble import Ensemble

_CHUNK_NANOSECONDS = 3e8
_VALUES_OF_SITES = 1 << 19  # in the states of one run


def usual_paths(ensemble: Ensemble) -> float:
    by_steps = 2**18 / ensemble.finest.steps
    return max(1024, min(16384, by_steps, 2**17 / ensemble.experiment.problem.rows))


def chunk_size(ensemble: Ensemble, most: float, share_walked: float = 1) -> int:
    """A power of two up to `most`, which takes a moment and leaves work for a second worker."""
    experiment = ensemble.experiment
    if experiment.problem.is_looped and experiment.spec.sampling != "sobol":
        return _chunk_of_sites(ensemble)
    affordable = _CHUNK_NANOSECONDS / (ensemble.nanoseconds_per_path * share_walked)
    paths = int(min(most, affordable, ensemble.experiment.samples / 2))
    return max(PADDING, 1 << max(0, paths.bit_length() - 1))


def _chunk_of_sites(ensemble: Ensemble) -> int:
    """Its paths are taken one at a time, so a chunk may have a single one."""
    experiment = ensemble.experiment
    paths = int(min(PADDING, _VALUES_OF_SITES / experiment.problem.rows, experiment.samples / 2))
    return 1 << max(0, paths.bit_length() - 1)
