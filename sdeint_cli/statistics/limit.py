"""The limit of a mean as the step size goes to 0, with its whole error.

Level l has half the step of level l − 1. On its own paths it measures the mean P_l, and the change
d_l = P_l − P_(l−1) on one W. The finest mean is then P_base + Σ d_l over the levels above the base
(Giles, 2008). What remains is the sum of all further changes, which the last few let one bound.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdeint_cli.statistics.groups import SCRAMBLINGS
from sdeint_cli.statistics.intervals import student_series

STUDENT = student_series(SCRAMBLINGS - 1)
FEWEST_CHANGES = 3  # one may pass through 0, and two may agree by chance
_CLEAR = 3  # standard errors
_STALLED = 1.15  # changes that fall by less than this do not settle
_NEAR = 1.45  # a ratio within this factor of the expected one shows the order
_HALF_ORDER = math.sqrt(2)
_ROUND_OFF = 2.0**-50


@dataclass(frozen=True)
class Level:
    """Of one observable. The arrays have a mean for each scrambling."""

    number: int
    means: np.ndarray
    changes: np.ndarray | None  # the coarsest level has none
    # A path that is not yet seen may move them by this much, which their scatter cannot show.
    unseen_in_mean: float
    unseen_in_change: float
    work: float

    def combination(self, of_mean: float, of_change: float) -> "Quantity":
        values = of_mean * self.means
        if of_change and self.changes is not None:
            values = values + of_change * self.changes
        value = math.fsum(values.tolist()) / len(values)
        scatter = math.hypot(*(values - value)) / math.sqrt(len(values) * (len(values) - 1))
        unseen = math.hypot(of_mean * self.unseen_in_mean, of_change * self.unseen_in_change)
        return Quantity(value, {self.number: max(scatter, unseen)})


class Quantity(NamedTuple):
    """A sum of independent terms, with the standard error of each by its level."""

    value: float
    errors: Mapping[int, float]

    @property
    def error(self) -> float:
        return math.hypot(*self.errors.values())

    def plus(self, other: "Quantity") -> "Quantity":
        return Quantity(self.value + other.value, {**self.errors, **other.errors})

    def times(self, factor: float) -> "Quantity":
        return Quantity(factor * self.value, {k: abs(factor) * x for k, x in self.errors.items()})

    def shares(self, weight: float) -> Counter[int]:
        """Of `weight` times the standard error, by level."""
        total = self.error or 1
        return Counter({k: weight * x * (x / total) for k, x in self.errors.items()})


class _Rest(NamedTuple):
    """The sum of all further changes."""

    bound: float
    certain: float  # the part of it that more samples cannot remove
    shares: Counter[int]  # of the part that they can
    settles: bool


@dataclass(frozen=True)
class Limit:
    """The 95% interval is the value ± `width`."""

    value: float
    sampling_error: float
    step_error: float
    certain_step_error: float
    shares: Mapping[int, float]  # of the width, that more samples on each level would lessen
    base: int
    top: int
    order: float | None  # by which it was extrapolated
    settles: bool  # if not, the step error is a guess

    @property
    def width(self) -> float:
        return self.sampling_error + self.step_error


class Sequel:
    """Levels in a row, for a method of this weak order.

    At a root's edge, a pole or a jump, the changes of a *rough* problem may fall far more slowly.
    """

    def __init__(self, levels: Sequence[Level], order: float, is_rough: bool) -> None:
        self._levels = levels
        self._order = min(order, 4)
        self._is_rough = is_rough
        self._changes = [x.combination(0, 1) for x in levels if x.changes is not None]
        self._rounding = _ROUND_OFF * float(abs(levels[-1].means).max())

    def limit(self) -> Limit:
        """The narrowest interval that the levels bear out."""
        candidates = [self._limit(order=None)]
        candidates += [self._limit(order) for order in {self._order, 1} if self._shows(order)]
        return min(candidates, key=lambda x: (not x.settles, x.width, x.order or 0))

    def means(self, base: int) -> list[Quantity]:
        """For each level's step size, from that base."""
        place = base - self._levels[0].number
        found = [self._levels[place].combination(1, 0)]
        for level in self._levels[place + 1 :]:
            found.append(found[-1].plus(level.combination(0, 1)))
        return [*(level.combination(1, 0) for level in self._levels[:place]), *found]

    def _is_clear(self, change: Quantity) -> bool:
        return abs(change.value) > _CLEAR * change.error + 8 * self._rounding

    def _shows(self, order: float) -> bool:
        last = self._changes[-FEWEST_CHANGES:]
        if len(last) < FEWEST_CHANGES or not all(map(self._is_clear, last)):
            return False
        earlier, later = (a.value / b.value / 2**order for a, b in itertools.pairwise(last))
        return _NEAR**-1.5 < earlier < _NEAR**1.5 and 1 / _NEAR < later < _NEAR

    def _limit(self, order: float | None) -> Limit:
        """With an order, by Richardson's extrapolation."""
        if order is None:
            extra = 0.0
            rest = self._rest(self._changes, ratio=2 ** min(self._order, 2))
        else:
            extra = 1 / (2**order - 1)
            pairs = itertools.pairwise(self._changes)
            changes = [b.times(1 + extra).plus(a.times(-extra)) for a, b in pairs]
            rest = self._rest(changes[-2:], ratio=2**order)
        terms = min((self._terms(base, extra) for base in self._levels), key=self._cost)
        total = Quantity(math.fsum(x.value for x in terms), {})
        total = total._replace(errors={k: e for x in terms for k, e in x.errors.items()})
        return Limit(
            value=total.value,
            sampling_error=STUDENT * total.error + self._rounding,
            step_error=rest.bound,
            certain_step_error=rest.certain,
            shares=total.shares(STUDENT) + rest.shares,
            base=min(total.errors),
            top=self._levels[-1].number,
            order=order,
            settles=rest.settles and len(self._changes) >= FEWEST_CHANGES,
        )

    def _terms(self, base: Level, extra: float) -> list[Quantity]:
        """The last change counts `extra` times more."""
        return [
            level.combination(
                level is base, (level is not base) + extra * (level is self._levels[-1])
            )
            for level in self._levels
            if level.number >= base.number
        ]

    def _cost(self, terms: list[Quantity]) -> float:
        """The root of the work that a unit of error would take, if shared out at best."""
        work = {level.number: level.work for level in self._levels}
        return sum(e * math.sqrt(work[k]) for x in terms for k, e in x.errors.items())

    def _rest(self, changes: Sequence[Quantity], ratio: float) -> _Rest:
        """Each of the last few changes, shrunk by `ratio` for each level since, bounds the last."""
        if not changes:
            return _Rest(bound=0, certain=0, shares=Counter(), settles=False)
        slowest = self._slowest_ratio(changes)
        series = 1 / (max(slowest, _STALLED) - 1)
        ratio = min(ratio, 2) if self._is_rough else ratio
        weighted = [
            (series / ratio**k, x) for k, x in enumerate(changes[: -FEWEST_CHANGES - 1 : -1])
        ]
        return _Rest(
            bound=max(weight * (abs(x.value) + x.error) for weight, x in weighted),
            certain=max(weight * (abs(x.value) - 2 * x.error) for weight, x in weighted),
            shares=sum((x.shares(weight) for weight, x in weighted), Counter()),
            settles=slowest >= _STALLED,
        )

    def _slowest_ratio(self, changes: Sequence[Quantity]) -> float:
        """By which further changes may fall. No more than order 1 is taken on trust."""
        pairs = itertools.pairwise(changes)
        ratios = [_ratio(a, b) if self._is_clear(b) else None for a, b in pairs]
        if recent := [x for x in ratios[-2:] if x is not None]:
            return min(2, *recent)
        # An earlier ratio may come from steps that were still too long, and so counts less.
        latest = next((x for x in reversed(ratios) if x is not None), 2)
        if self._is_rough:
            return min(_HALF_ORDER, max(latest, 1.25))
        return min(2, max(latest, _HALF_ORDER))


def _ratio(earlier: Quantity, later: Quantity) -> float:
    """As measured, but below that of the order ½ only as far as chance cannot explain it."""
    at_most = (abs(earlier.value) + earlier.error) / (abs(later.value) - later.error)
    return max(abs(earlier.value / later.value), min(at_most, _HALF_ORDER))
