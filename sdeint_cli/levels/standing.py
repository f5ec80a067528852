"""Where the estimate of one observable stands, and what it needs next."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.levels.level import Sums
from sdeint_cli.problems.memories import has_steps
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.limit import FEWEST_CHANGES, Level, Limit, Sequel
from sdeint_cli.statistics.moments import Moments

_LARGE_SAMPLE = 1 << 20  # a tail that is still heavy then will stay so
_MOST_HEAVY_LEVELS = 3  # fewer may be too coarse, and throw some paths far out
_MOST_SAMPLES_FOR_AN_EVENT = 1 << 23
_MOST_UNSETTLED_LEVELS = 13
_NEAR_ZERO = 0.02  # of its deviation, within which a mean may be taken for 0
_UNSTABLE = 100
_UNSEEN_JUMP = 1000  # times its value, by which an observable that has only one might differ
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


class Tally(NamedTuple):
    """One level, for all observables."""

    number: int
    sums: Sums
    is_resolved: bool  # whether its single steps have passed their check

    @property
    def samples(self) -> int:
        return int(self.sums.samples)

    def pooled(self) -> Moments:
        """Over all scramblings."""
        moments = self.sums.moments
        return reduce(Moments.joined, map(moments.part, range(len(moments.alive))))


@dataclass(frozen=True)
class Question:
    """What is known of an observable before any path."""

    name: str
    index: int
    count: int  # of all observables
    order: float
    is_random: bool
    is_rough: bool
    is_condition: bool  # it is 0 or 1
    has_steps: bool  # it may jump from one path to the next
    may_be_flat: bool  # it may have one value on nearly all paths
    allows_failures: bool

    @classmethod
    def all_of(cls, experiment: Experiment, is_rough: bool) -> list["Question"]:
        (integrator,) = experiment.methods.values()
        memories = experiment.memories
        has_stops = bool(experiment.stop_when)
        found = []
        for index, (name, formula) in enumerate(experiment.observables.items()):
            parts = [formula, *(memory.f for memory in memories.behind(formula))]
            question = cls(
                name=name,
                index=index,
                count=len(experiment.observables),
                order=max(
                    0.5, experiment.weak_order(integrator, formula, experiment.step_sizes[0])
                ),
                is_random=experiment.is_random or bool(memories.of_noise(formula)),
                is_rough=is_rough,
                is_condition=memories.is_condition(formula),
                has_steps=has_stops or has_steps([formula]),
                may_be_flat=has_stops or any(x.op == "if_positive" for x in nodes(parts)),
                allows_failures=experiment.spec.allow_failures,
            )
            found.append(question)
        return found


@dataclass(frozen=True)
class Rung:
    """One observable on one level."""

    question: Question
    tally: Tally
    deviation: float  # of one path's value
    deviation_of_change: float

    @cached_property
    def _distances(self) -> np.ndarray:
        """Of the outermost values from the median, in falling order."""
        sums = self.tally.sums
        j = self.question.index
        with np.errstate(all="ignore"):
            return -np.sort(-np.nan_to_num(abs(sums.outermost[j] - sums.median[j])))

    @cached_property
    def level(self) -> Level:
        question = self.question
        sums = self.tally.sums
        means = sums.moments.mean
        jump = 1.0 if question.is_condition else float(self._distances[0])
        if question.may_be_flat and not question.is_condition and self.events < tails.FEWEST_EVENTS:
            jump = max(jump, _UNSEEN_JUMP * abs(float(sums.median[question.index])))
        change = max(float(sums.largest_change[question.index]), jump * question.has_steps)
        if not question.is_condition:
            jump = max(jump, tails.unseen(self._distances, self.tally.samples))
        # An event that N paths have missed has a chance below 3/N, which is two standard errors.
        unseen = (1.5 if question.has_steps else 1) * question.is_random / self.tally.samples
        return Level(
            number=self.tally.number,
            means=means[:, question.index],
            changes=means[:, question.count + question.index] if self.tally.number else None,
            unseen_in_mean=unseen * jump,
            unseen_in_change=unseen * change,
            work=float(sums.path_steps),
        )

    @cached_property
    def is_finite(self) -> bool:
        level = self.level
        arrays = [level.means, *([] if level.changes is None else [level.changes])]
        return bool((abs(np.array(arrays)) < 1e300).all())

    @property
    def loses_paths(self) -> bool:
        """Even with leave, a loss that depends on the step would bias the mean unseen."""
        sums = self.tally.sums
        if not self.question.allows_failures:
            return sums.lost > 0
        is_the_equations = self.tally.number > 0 and 10 * sums.lost_by_one <= sums.lost
        return sums.lost > 0.9 * self.tally.samples * is_the_equations

    @property
    def events(self) -> int:
        """The paths that differ from most, as far as they are counted."""
        return int(np.count_nonzero(self._distances))

    @cached_property
    def is_heavy(self) -> bool:
        if self.question.is_condition or self.events < tails.FEWEST_EVENTS:
            return False
        median = self.tally.sums.median[self.question.index]
        root = self.deviation * math.sqrt(self.tally.samples)
        is_round_off = self._distances[0] <= 1e-10 * abs(median)
        return not is_round_off and tails.is_heavy(self._distances, self.tally.samples, root)

    @property
    def is_flat(self) -> bool:
        """Whether it is nearly always 0, so that nothing tells the size of its other values."""
        question = self.question
        is_zero = self.tally.sums.median[question.index] == 0
        is_open = question.is_random and not question.is_condition
        return is_open and is_zero and self.events < tails.FEWEST_EVENTS

    @property
    def stays_heavy(self) -> bool:
        return self.tally.samples >= _LARGE_SAMPLE and self.is_finite and self.is_heavy


class Standing:
    """`rungs` are those of all levels so far."""

    def __init__(self, rungs: Sequence[Rung]) -> None:
        self.rungs = rungs
        self.question = rungs[0].question
        self._heavy_levels = sum(rung.stays_heavy for rung in rungs)
        self.sound = _last_row(rungs, self._is_sound)
        # With none, the best that can be said comes from those that have a mean at all.
        self.used = self.sound or _last_row(rungs, lambda rung: rung.is_finite)
        self.finest = self.sequel(self.used).limit() if self.used else None

    def _is_sound(self, rung: Rung) -> bool:
        is_too_coarse = rung.stays_heavy and self._heavy_levels < _MOST_HEAVY_LEVELS
        is_too_coarse |= self._is_unstable(rung)
        return rung.is_finite and not rung.loses_paths and not is_too_coarse

    def _is_unstable(self, rung: Rung) -> bool:
        """Whether its two runs differ by far more than the finest values do at all."""
        finest = self.rungs[-1]
        if not finest.is_finite or finest.events < tails.FEWEST_EVENTS:
            return False
        size = finest.deviation + float(abs(finest.level.means).max())
        return rung.deviation_of_change > _UNSTABLE * size

    def sequel(self, rungs: Sequence[Rung]) -> Sequel:
        return Sequel([rung.level for rung in rungs], self.question.order, self.question.is_rough)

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
    def base(self) -> Rung:
        assert self.limit
        return self.rungs[self.limit.base]

    @cached_property
    def obstacle(self) -> Obstacle | None:
        if self._heavy_levels >= _MOST_HEAVY_LEVELS:
            return Obstacle.HEAVY_TAIL
        if len(self.sound) < FEWEST_CHANGES and len(self.sound) < len(self.rungs):
            last_bad = self.rungs[-len(self.sound) - 1]
            if last_bad.loses_paths:
                return Obstacle.LOST_PATHS
            if not last_bad.is_finite:
                return Obstacle.UNDEFINED
            return Obstacle.HEAVY_TAIL if last_bad.stays_heavy else Obstacle.UNSETTLED
        assert self.finest
        if not (self.finest.settles and self.rungs[-1].tally.is_resolved):
            return Obstacle.UNSETTLED
        if self.base.is_heavy:
            return Obstacle.HEAVY_TAIL
        return Obstacle.RARE if all(rung.is_flat for rung in self.used) else None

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
        gains = {k: x / self.rungs[k].level.work for k, x in self.finest.shares.items()}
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
            self.needs_a_level and bool(self.obstacle) and len(self.rungs) > _MOST_UNSETTLED_LEVELS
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


def _last_row(rungs: Sequence[Rung], holds: Callable[[Rung], bool]) -> Sequence[Rung]:
    """The finest levels, down to the first for which this does not hold."""
    first = len(rungs)
    while first and holds(rungs[first - 1]):
        first -= 1
    return rungs[first:]


def standings(questions: Sequence[Question], tallies: Sequence[Tally]) -> list[Standing]:
    deviations = [tally.pooled().deviation.tolist() for tally in tallies]
    return [
        Standing(
            [
                Rung(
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
