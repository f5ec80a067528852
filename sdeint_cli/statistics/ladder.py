"""The error of a result, from how it changes when the step is halved again and again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sdeint_cli.statistics.intervals import student_series

_CLEAR = 1.6  # margins, which is about three standard errors
_SETTLING = 1.5
_SLOWEST = 1.25  # ratio of one change to the next that is reckoned with


class Change(NamedTuple):
    """A mean with its 95% margin."""

    value: float
    margin: float
    deviation: float = 0.0  # from path to path

    @classmethod
    def of(cls, mean: float, deviation: float, count: float) -> "Change":
        return cls(
            mean, student_series(max(count - 1, 2)) * deviation / math.sqrt(count), deviation
        )

    @property
    def is_clear(self) -> bool:
        return abs(self.value) > _CLEAR * self.margin


class StepError(NamedTuple):
    error: Change  # the result minus its limit
    ratio: float  # by which halving the step lessens it
    settles: bool = True  # if the changes fall only slowly or not at all, the error is a guess


def step_error(changes: Sequence[Change], order: float) -> StepError:
    """From the changes to h/2, from there to h/4, and so on.

    The later ones rest on few paths. So each is taken to follow from the one before by the
    method's order, unless it clearly does not.
    """
    expected = ratio = 2 ** min(order, 8)
    taken = [changes[0]]
    seen = expected
    for following in changes[1:]:
        last = taken[-1]
        surprise = Change(
            value=following.value - last.value / expected,
            margin=math.hypot(following.margin, last.margin / expected),
        )
        if not surprise.is_clear:
            ratio = min(expected, max(ratio, 2))
            break
        taken.append(following)
        seen = last.value / following.value if following.is_clear else math.inf
        ratio = min(expected, max(_SLOWEST, seen)) if seen > 0 else min(expected, 2)
    weights = [*[1.0] * (len(taken) - 1), ratio / (ratio - 1)]
    pairs = list(zip(weights, taken, strict=True))
    error = Change(
        value=-math.fsum(weight * change.value for weight, change in pairs),
        margin=math.hypot(*(weight * change.margin for weight, change in pairs)),
        deviation=changes[0].deviation,
    )
    return StepError(error=error, ratio=ratio, settles=seen >= min(expected, _SETTLING))
