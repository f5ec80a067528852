"""What a reader must know before trusting a line of errors."""

from collections.abc import Iterator

import numpy as np

from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.reference import Means
from sdeint_cli.statistics import fitting
from sdeint_cli.statistics.fitting import Line
from sdeint_cli.statistics.intervals import Estimate
from sdeint_cli.statistics.reliability import has_heavy_tails


def concerns(
    experiment: Experiment,
    line: Line,
    used: np.ndarray,
    order: Estimate | None,
    expected: float | None,
    is_rounded: bool,
) -> Iterator[str]:
    more_digits = "" if experiment.extended else "`precision: extended` or "
    closer = "Use a smoother observable, or larger step sizes."
    advice = {
        fitting.ROUND_OFF: f"errors have hit round-off. Use {more_digits}larger step sizes, "
        "unless the method is exact for this problem.",
        fitting.REFERENCE: "errors are within the reference's own. "
        + (
            closer
            if experiment.discrete
            else "Use an exact or finer `reference`, or larger step sizes."
        ),
        fitting.NOISE: "errors cannot be told from zero. Use more samples.",
        fitting.NO_VALUE: "errors are missing: no path survived, or a value is not finite.",
    }
    kept = "`fit: all` keeps those points, which may bend the fit."
    fate = kept if experiment.spec.fit == "all" else "Those points are left out of the fit."
    for doubt in dict.fromkeys(filter(None, line.doubts())):
        yield f"some {advice[doubt]} {fate}"
    if order is None:
        yield "no order is given, as too few step sizes are usable."
    elif line.changes_sign(used):
        yield "the error changes sign between step sizes, which bends the fit. Use smaller ones."
    elif expected and max(order.value, order.high) < expected - 0.3:
        causes = "The steps may be too large, f may not be smooth, or moments may not exist."
        if isinstance(experiment.reference, Means):
            causes = f"Check the `means` given. {causes}"
        causes = "The digits typed are too few." if is_rounded else causes
        yield f"the order is below the theorem's. {causes}"
    noisy = experiment.equation.is_noisy and used.any()
    if noisy and has_heavy_tails(line, used, experiment.samples, expected):
        yield "errors are heavy-tailed, so intervals may be too narrow. More samples are needed."
