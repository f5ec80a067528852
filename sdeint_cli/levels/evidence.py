"""What one level shows of one observable."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.levels.level import Sums
from sdeint_cli.problems.memories import has_steps
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.limit import Level
from sdeint_cli.statistics.moments import Moments

_LARGE_SAMPLE = 1 << 20  # a tail that is still heavy then will stay so
_UNSEEN_JUMP = 1000  # times its value, by which an observable that has only one might differ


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
class Evidence:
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
