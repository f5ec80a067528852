"""Whether the intervals of a line of errors can be trusted."""

import numpy as np

from sdeint_cli.statistics.fitting import Line
from sdeint_cli.statistics.intervals import effective_paths

FEWEST_SAMPLES = 100
_FEWEST_EFFECTIVE = 10


def has_heavy_tails(line: Line, used: np.ndarray, samples: int, order: float | None) -> bool:
    """Whether the intervals may cover less than 90%; calibrated in benchmarks/coverage.py.

    A sample that has missed the tail looks harmless, so the order counts as well as the data:
    the error of order p is a polynomial of degree about 2p + 1 in the increments.
    """
    if samples < FEWEST_SAMPLES * 4 ** max(0, min(order or 0, 6) - (2 if line.squared else 3)):
        return True
    return any(effective_paths(sums) < _FEWEST_EFFECTIVE for sums in line.sums[used])
