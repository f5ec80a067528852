"""Where the estimate of one observable stands, and what it needs next."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import cached_property

from sdeint_cli.levels.evidence import Evidence, Question, Tally
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.limit import FEWEST_CHANGES, Limit, Sequel

_MOST_HEAVY_LEVELS = 3  # fewer may be too coarse, and throw some paths far out
_MOST_SAMPLES_FOR_AN_EVENT = 1 << 23
_MOST_UNSETTLED_LEVELS = 13
_NEAR_ZERO = 0.02  # of its deviation, within which a mean may be taken for 0
_UNSTABLE = 100
_STEP_SHARE = 0.4  # of the width; if more is surely the step's, a finer level is due
_A_MOMENT = 3e7  # path-steps


class Obstacle(Enum):
    """Why the interval cannot be trusted yet."""

    LOST_PATHS = auto()
    UNDEFINED = auto()
    HEAVY_TAIL = auto()
    UNSETTLED = auto()
    RARE = auto()


class Hopeless(Enum):
    """Why no more work can reach the tolerance."""

    ZERO = auto()
    ROUND_OFF = auto()


class Standing:
    """`levels` are those of all levels so far."""

    def __init__(self, levels: Sequence[Evidence]) -> None:
        self.levels = levels
        self.question = levels[0].question
        self._heavy_levels = sum(seen.stays_heavy for seen in levels)
        self.sound = _last_row(levels, self._is_sound)
        # With none, the best that can be said comes from those that have a mean at all.
        self.used = self.sound or _last_row(levels, lambda seen: seen.is_finite)
        self.finest = self.sequel(self.used).limit() if self.used else None

    def _is_sound(self, seen: Evidence) -> bool:
        is_too_coarse = seen.stays_heavy and self._heavy_levels < _MOST_HEAVY_LEVELS
        is_too_coarse |= self._is_unstable(seen)
        return seen.is_finite and not seen.loses_paths and not is_too_coarse

    def _is_unstable(self, seen: Evidence) -> bool:
        """Whether its two runs differ by far more than the finest values do at all."""
        finest = self.levels[-1]
        if not finest.is_finite or finest.events < tails.FEWEST_EVENTS:
            return False
        size = finest.deviation + float(abs(finest.level.means).max())
        return seen.deviation_of_change > _UNSTABLE * size

    def sequel(self, levels: Sequence[Evidence]) -> Sequel:
        return Sequel([seen.level for seen in levels], self.question.order, self.question.is_rough)

    @cached_property
    def limit(self) -> Limit | None:
        """A new level has few samples at first. Until it has more, it only checks the others."""
        finest = self.finest
        if not (finest and finest.settles and len(self.used) > FEWEST_CHANGES):
            return finest
        earlier = self.sequel(self.used[:-1]).limit()
        is_borne_out = abs(finest.value - earlier.value) <= earlier.width + finest.sampling_error
        is_sound = earlier.settles and self.used[-2].tally.is_resolved and is_borne_out
        return earlier if is_sound and earlier.width < finest.width else finest

    @property
    def base(self) -> Evidence:
        assert self.limit
        return self.levels[self.limit.base]

    @cached_property
    def obstacle(self) -> Obstacle | None:
        if self._heavy_levels >= _MOST_HEAVY_LEVELS:
            return Obstacle.HEAVY_TAIL
        if len(self.sound) < FEWEST_CHANGES and len(self.sound) < len(self.levels):
            last_bad = self.levels[-len(self.sound) - 1]
            if last_bad.loses_paths:
                return Obstacle.LOST_PATHS
            if not last_bad.is_finite:
                return Obstacle.UNDEFINED
            return Obstacle.HEAVY_TAIL if last_bad.stays_heavy else Obstacle.UNSETTLED
        assert self.finest
        if not (self.finest.settles and self.levels[-1].tally.is_resolved):
            return Obstacle.UNSETTLED
        if self.base.is_heavy:
            return Obstacle.HEAVY_TAIL
        return Obstacle.RARE if all(seen.is_flat for seen in self.used) else None

    @property
    def needs_a_level(self) -> bool:
        if len(self.sound) < FEWEST_CHANGES or self.obstacle is Obstacle.UNSETTLED:
            return True
        assert self.finest
        return (
            not self.obstacle and self.finest.certain_step_error > _STEP_SHARE * self.finest.width
        )

    def levels_to_double(self) -> list[int]:
        """Those that narrow the interval most for their work."""
        assert self.finest
        if self.obstacle:
            return [self.base.tally.number]
        gains = {k: x / self.levels[k].level.work for k, x in self.finest.shares.items()}
        best = max(gains.values(), default=0)
        return sorted(k for k, gain in gains.items() if gain >= best / 2)

    @property
    def is_stuck(self) -> bool:
        """Whether its obstacle has outlasted all that could remove it."""
        if self.obstacle is Obstacle.RARE:
            return self.base.tally.samples >= _MOST_SAMPLES_FOR_AN_EVENT
        if self._heavy_levels >= _MOST_HEAVY_LEVELS:
            return True
        return (
            self.needs_a_level and bool(self.obstacle) and len(self.levels) > _MOST_UNSETTLED_LEVELS
        )

    def hopeless(
        self, allowed: float, share: float | None, spent: float, budget: float
    ) -> Hopeless | None:
        """`share` is the tolerance, if that is one of the value."""
        limit = self.limit
        if not limit or self.obstacle not in (None, Obstacle.RARE):
            return None
        size = abs(limit.value)
        is_rare = self.base.events < tails.FEWEST_EVENTS
        if share is None or size > limit.width:
            finest_error = 1e-14 * size + 1e-10 * self.base.deviation  # a point has 32 bits
            return Hopeless.ROUND_OFF if allowed < finest_error else None
        is_vague = limit.width > _NEAR_ZERO * self.base.deviation > 0
        if self.obstacle or spent < min(_A_MOMENT, budget / 100) or is_vague and not is_rare:
            return None
        # Even if the value is as large as it can be. A smooth error may fall like 1/work.
        narrowing = limit.width / (share * (size + limit.width) or 1)
        is_out_of_reach = spent * narrowing ** (1 + self.question.has_steps) >= budget
        return Hopeless.ZERO if is_out_of_reach or not limit.width else None


def _last_row(levels: Sequence[Evidence], holds: Callable[[Evidence], bool]) -> Sequence[Evidence]:
    """The finest levels, down to the first for which this does not hold."""
    first = len(levels)
    while first and holds(levels[first - 1]):
        first -= 1
    return levels[first:]


def standings(questions: Sequence[Question], tallies: Sequence[Tally]) -> list[Standing]:
    deviations = [tally.pooled().deviation.tolist() for tally in tallies]
    return [
        Standing(
            [
                Evidence(
                    question=question,
                    tally=tally,
                    deviation=own[question.index],
                    deviation_of_change=own[question.count + question.index],
                )
                for tally, own in zip(tallies, deviations, strict=True)
            ]
        )
        for question in questions
    ]
