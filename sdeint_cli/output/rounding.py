"""How much of a number in a result table is mere round-off."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from sdeint_cli.algebra.calculus import rounding_scales
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.errors import SpecError
from sdeint_cli.outcome import Row
from sdeint_cli.output import record
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import load
from sdeint_cli.statistics.fitting import ROUND_OFF

NumberedRow = tuple[int, Row]  # with its line in the file

_ONE_STEP = 16  # units of round-off that a step and the measurement of its result may leave
_SCATTER = 1e-13  # of a value; a histogram that is no wider shows only its rounding


class Rounding:
    """The round-off in one result folder, in the units of its own problem."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def of(self, row: Row, column: str) -> float:
        """How far rounding alone can move this entry; infinite if it is nothing but round-off.

        The columns tell what a row is, so that its copy in a sweep's table is treated alike.
        """
        if column in ("error", "ci_low", "ci_high") and row.get("left_out_because") == ROUND_OFF:
            return math.inf
        if column == "max_drift":
            return self._of_drift(row["invariant"])
        if column == "defect":
            return self._of_defect(row)
        if column == "variance":
            shift = self._after_all_steps * abs(row["mean"] or 0)  # of each value
            deviation = math.sqrt(row["variance"] or 0)
            return shift * (2 * deviation + shift)
        return 0.0

    def _of_drift(self, invariant: str) -> float:
        """The scale is that of the invariant's terms at x0, since their sum may be 0."""
        return self._after_all_steps * self._invariant_scales.get(invariant, 0.0)

    def _of_defect(self, row: Row) -> float:
        kind, _, invariant = row["property"].partition(":")
        if invariant:
            return self._of_drift(invariant)
        if row["holds"] == "yes":
            return math.inf
        if not self._experiment:
            return 0.0
        problem = self._experiment.problem
        sizes: Iterable = [1]  # the defects of volume and symplecticity are ratios
        if kind == "symmetric":
            sizes = problem.x0
        if kind == "poisson":
            sizes = problem.values(problem.B.values())
        # Single steps are examined in doubles, whatever the precision of the run.
        return (
            _ONE_STEP
            * Precision.DOUBLE.round_off
            * max((abs(float(x)) for x in sizes), default=0.0)
        )

    @cached_property
    def _after_all_steps(self) -> float:
        """Relative to a value. The roundings of n steps add up like a random walk, to √n."""
        if not (experiment := self._experiment):
            return 0.0
        finest = Grid(experiment.t0, experiment.t_end, min(experiment.step_sizes))
        return (_ONE_STEP + math.sqrt(finest.steps)) * experiment.precision.round_off

    @cached_property
    def _invariant_scales(self) -> dict[str, float]:
        if not self._experiment:
            return {}
        problem = self._experiment.problem
        scales = map(float, problem.values(rounding_scales(problem.invariants.values())))
        named = zip(problem.invariants, scales, strict=True)
        return {name: scale for name, scale in named if math.isfinite(scale)}

    @cached_property
    def _experiment(self) -> Experiment | None:
        """Without a spec that can be read, no scale is known and every difference counts."""
        try:
            loaded = load(self._folder / record.SPEC)
        except SpecError:
            return None
        return loaded if isinstance(loaded, Experiment) else None


def without_scatter(histogram: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
    """The bins of a histogram, with one for all where an observable is constant to round-off."""
    for _, group in itertools.groupby(histogram, lambda x: (x[1]["method"], x[1]["observable"])):
        lines, bins = zip(*group, strict=True)
        low = bins[0]["low"]
        high = bins[-1]["high"]
        if None not in (low, high) and high - low <= _SCATTER * abs(high):
            count = sum(row["count"] or 0 for row in bins)
            yield lines[0], bins[0] | {"high": high, "count": count}
        else:
            yield from zip(lines, bins, strict=True)
