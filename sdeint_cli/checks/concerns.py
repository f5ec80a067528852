"""What a reader must know before trusting a line of errors."""

from collections.abc import Iterator

import numpy as np

from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.reference import Means
from sdeint_cli.statistics import fitting
from sdeint_cli.statistics.fitting import Line
from sdeint_cli.statistics.intervals import Estimate
from sdeint_cli.statistics.reliability import FEWEST_SAMPLES, has_heavy_tails

_CLEARLY_BELOW = 0.3  # by so much, an order's interval must miss the expected one for a warning


def concerns(
    experiment: Experiment,
    line: Line,
    used: np.ndarray,
    order: Estimate | None,
    expected: float | None,
    is_rounded: bool,
) -> Iterator[str]:
    """The warnings about a line, of which the points `used` gave this order.

    A method `is_rounded` if its coefficients were typed with few digits.
    """
    yield from _about_points(experiment, line)
    if order is None:
        yield "no order is given, as too few step sizes are usable."
    elif line.changes_sign(used):
        yield "the error changes sign between step sizes, which bends the fit. Use smaller ones."
    elif expected and max(order.value, order.high) < expected - _CLEARLY_BELOW:
        yield f"the order is below the theorem's. {_causes_of_low_order(experiment, is_rounded)}"
    is_sampled = experiment.equation.is_noisy and used.any()
    if is_sampled and has_heavy_tails(line, used, experiment.samples, expected):
        found = "errors are heavy-tailed"
        if experiment.samples < FEWEST_SAMPLES:
            found = f"{experiment.samples} samples cannot show whether errors are heavy-tailed"
        yield f"{found}, so intervals may be too narrow. More samples are needed."


def _about_points(experiment: Experiment, line: Line) -> Iterator[str]:
    """One warning for each kind of doubt that the line has about its points."""
    more_digits = "" if experiment.precision.has_low_part else "`precision: extended` or "
    if experiment.discrete:
        above_reference = "Use a smoother observable, or larger step sizes."
    else:
        above_reference = "Use an exact or finer `reference`, or larger step sizes."
    advice = {
        fitting.ROUND_OFF: f"errors have hit round-off. Use {more_digits}larger step sizes, "
        "unless the method is exact for this problem.",
        fitting.REFERENCE: f"errors are within the reference's own. {above_reference}",
        fitting.NOISE: "errors cannot be told from zero. Use more samples.",
        fitting.NO_VALUE: "errors are missing: no path survived, or a value is not finite.",
    }
    if experiment.spec.fit == "all":
        fate = "`fit: all` keeps those points, which may bend the fit."
    else:
        fate = "Those points are left out of the fit."
    for doubt in dict.fromkeys(line.doubts()):
        if doubt:
            yield f"some {advice[doubt]} {fate}"


def _causes_of_low_order(experiment: Experiment, is_rounded: bool) -> str:
    if is_rounded:
        return "The digits typed are too few."
    causes = "The steps may be too large, f may not be smooth, or moments may not exist."
    if isinstance(experiment.reference, Means):
        return f"Check the `means` given. {causes}"
    return causes
