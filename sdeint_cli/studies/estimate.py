"""Means to a tolerance: levels and samples are added until each interval is narrow enough.

Every decision is taken between two rounds and rests on counts of steps, never on seconds. So it
does not depend on the workers or on interruptions.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from sdeint_cli.levels import quadrature
from sdeint_cli.levels.answers import Answer, by_quadrature
from sdeint_cli.levels.evidence import Question, Tally
from sdeint_cli.levels.findings import Findings
from sdeint_cli.levels.level import LevelWalk
from sdeint_cli.levels.standing import Standing, standings
from sdeint_cli.measures.observables import Observables
from sdeint_cli.noise.sobol import SERIES
from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.groups import SCRAMBLINGS
from sdeint_cli.statistics.limit import FEWEST_CHANGES
from sdeint_cli.studies.work import Work
from sdeint_cli.walk.chunk import Part, Summary

_BUDGET_NANOSECONDS = 1e12
_NOISE_NANOSECONDS = 5  # for one step of one W
_FIRST_NANOSECONDS = 3e8  # that the first round may take
_CHUNK_NANOSECONDS = 2e8
_SHARED_NANOSECONDS = 1e7  # from which on a piece of work is worth two workers
_FIRST_SAMPLES = (128, 2048)
_MOST_VALUES = 1 << 18  # in the states of a chunk
_WORK_IN_DOUBT = 1e8  # path-steps, beyond which an untrusted value is not refined
_MOST_LEVELS = 34
_WANTED = "wanted"  # in the total: the samples that each level has when the round is over


class Estimation(Work):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        assert experiment.aim
        self.aim = experiment.aim
        self._observables = Observables(self.ensemble)
        self._levels: dict[int, LevelWalk] = {}
        equation = experiment.equation
        self._step_nanoseconds = (
            self.ensemble.nanoseconds_per_path / self.ensemble.finest.steps
            + _NOISE_NANOSECONDS * equation.wieners
        )
        self.budget = self.aim.budget or float(
            f"{_BUDGET_NANOSECONDS / self._step_nanoseconds:.0e}"
        )
        width = max(4, equation.rows, equation.wieners, len(experiment.observables))
        self.chunk_size = _power_of_two(_MOST_VALUES / width)

    def level(self, number: int) -> LevelWalk:
        if number not in self._levels:
            self._levels[number] = LevelWalk(self.ensemble, self._observables, number)
        return self._levels[number]

    @cached_property
    def integrals(self) -> quadrature.Integrals | None:
        """If no samples are needed."""
        if self.aim.method_is_given or not quadrature.applies(self.experiment):
            return None
        return quadrature.Quadrature(self.experiment).integrals()

    @cached_property
    def _questions(self) -> list[Question]:
        equation = self.experiment.equation
        form = equation.typed_form
        is_rough = (
            bool(equation.rough_edge)
            or form.may_have_poles
            and (not self.ensemble.runs[0].integrator.method.is_explicit)
        )
        return Question.all_of(self.experiment, is_rough)

    @cached_property
    def _first_samples(self) -> int:
        """Of each new level."""
        if not any(question.is_random for question in self._questions):
            return SCRAMBLINGS
        steps = sum(self.level(k).steps_per_path for k in range(FEWEST_CHANGES + 1))
        fewest, most = _FIRST_SAMPLES
        usual = min(most, max(fewest, _FIRST_NANOSECONDS / (steps * self._step_nanoseconds)))
        return _power_of_two(min(usual, self.budget / steps))

    # Rounds

    def first_round(self) -> list[int]:
        """The samples of each level. Level 0 is walked whatever the budget."""
        wanted = [self._first_samples] * (FEWEST_CHANGES + 1)
        while len(wanted) > 1 and self.path_steps(wanted) > self.budget:
            wanted.pop()
        return wanted

    def path_steps(self, samples: Sequence[int]) -> int:
        return sum(count * self.level(k).steps_per_path for k, count in enumerate(samples))

    def next_round(self, total: Summary, merged: int) -> Sequence[int]:
        if self.integrals:
            return []
        tallies = self._tallies(total)
        done = [tally.samples for tally in tallies]
        if _WANTED not in total:
            total[_WANTED] = np.array(self.first_round())
        elif total[_WANTED].tolist() == done:
            total[_WANTED] = np.array(self._decide(self._findings(total), tallies))
        wanted = total[_WANTED].tolist()
        done += [0] * (len(wanted) - len(done))
        return [
            n
            for k, ends in enumerate(zip(done, wanted, strict=True))
            for n in self._chunks(k, *ends)
        ]

    def _decide(self, findings: Findings, tallies: Sequence[Tally]) -> list[int]:
        """The samples after the next round, which serves the observable that is furthest off."""
        done = [tally.samples for tally in tallies]
        is_in_doubt = findings.doubt and findings.spent > _WORK_IN_DOUBT
        unfinished = [] if is_in_doubt else findings.unfinished()
        if not unfinished:
            return done
        per_path = [float(x.sums.path_steps) / x.samples for x in tallies]
        per_path.append(per_path[-1] * (2 if len(done) > 1 else 3))
        for wanted in self._options(max(unfinished, key=findings.excess), done):
            if sum(map(math.prod, zip(wanted, per_path, strict=False))) <= self.budget:
                return wanted
        return done

    def _options(self, standing: Standing, done: list[int]) -> Iterator[list[int]]:
        """The best round, and then smaller ones for a budget that is nearly spent."""
        if standing.needs_a_level:
            if len(done) < _MOST_LEVELS:
                yield [*done, self._first_samples]
            return
        doubled = [k for k in standing.levels_to_double() if done[k] < SERIES]
        for some in [doubled, *([k] for k in doubled)]:
            yield [count * (1 + (k in some)) for k, count in enumerate(done)]

    # Chunks. A number holds the first sample, and the logarithm of the count.

    def _chunks(self, number: int, done: int, wanted: int) -> list[int]:
        level = self.level(number)
        path = level.steps_per_path * self._step_nanoseconds
        added = self._first_samples if wanted <= self._first_samples else wanted // 2
        parts = 2 if added * path > _SHARED_NANOSECONDS and done else 1
        size = _power_of_two(min(self.chunk_size, added / parts, _CHUNK_NANOSECONDS / path))
        found = []
        while done < wanted:  # an earlier run may have left off elsewhere
            count = min(size, done & -done or size, _power_of_two(wanted - done))
            found.append((level.first_sample + done) << 6 | count.bit_length() - 1)
            done += count
        return found

    def _place(self, number: int) -> tuple[LevelWalk, range]:
        first = number >> 6
        return self.level(first // SERIES), range(first, first + (1 << number % 64))

    def nanoseconds(self, number: int) -> float:
        level, samples = self._place(number)
        return len(samples) * level.steps_per_path * self._step_nanoseconds

    def compute(self, number: int, part: Part) -> None:
        level, samples = self._place(number)
        level.compute(samples, part)

    def merge(self, total: Summary, number: int, part: Summary) -> None:
        level, samples = self._place(number)
        merged = dict(total)  # at once, so that the total can be read after Ctrl-C
        level.merge(merged, samples, part)
        total |= merged

    # Answers

    def _tallies(self, total: Summary) -> list[Tally]:
        found = []
        for number in range(len(total.get(_WANTED, ()))):
            level = self.level(number)
            if (sums := level.adding.stored_in(total)) is None:
                break
            found.append(Tally(number=number, sums=sums, is_resolved=level.is_resolved(total)))
        return found

    def spent(self, total: Summary) -> float:
        return float(sum(tally.sums.path_steps for tally in self._tallies(total)))

    def samples(self, total: Summary) -> int:
        return sum(tally.samples for tally in self._tallies(total))

    def likely_work(self, total: Summary) -> float:
        """In all, if the errors fall no faster than with random paths."""
        findings = self._findings(total)
        excess = max(map(findings.excess, findings.unfinished()), default=1)
        return max(findings.spent, min(self.budget, findings.spent * excess * excess))

    def _findings(self, total: Summary) -> Findings:
        tallies = self._tallies(total)
        return Findings(
            ensemble=self.ensemble,
            levels=[self.level(tally.number) for tally in tallies],
            standings=standings(self._questions, tallies),
            total=total,
            spent=self.spent(total),
            budget=self.budget,
        )

    def status(self, total: Summary) -> list[str]:
        if not self._tallies(total):
            return []
        return [answer.in_words() for answer in self._findings(total).answers()]

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        outcome = Outcome()
        outcome.warn(*self.experiment.cautions)
        if self.integrals:
            answers = by_quadrature(self.experiment, self.integrals, outcome)
        else:
            findings = self._findings(total)
            answers = findings.answers()
            findings.tell(outcome)
            outcome.state = total
        outcome.tables["estimates"] = [answer.row() for answer in answers]
        outcome.fail(*Answer.shortfalls(answers))
        return outcome


def _power_of_two(samples: float) -> int:
    """The largest up to this, but a point for each scrambling at least."""
    return max(SCRAMBLINGS, 1 << max(0, int(samples).bit_length() - 1))
