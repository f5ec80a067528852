"""What the levels have found so far: which answers are finished, and why others fall short."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeint_cli.checks import post_mortem
from sdeint_cli.levels import answers
from sdeint_cli.levels.answers import Answer
from sdeint_cli.levels.level import LevelWalk
from sdeint_cli.levels.standing import Hopeless, Obstacle, Standing
from sdeint_cli.measures.ledger import Casualties
from sdeint_cli.outcome import Outcome, Row, finite
from sdeint_cli.spec.choices import Aim
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.limit import STUDENT
from sdeint_cli.walk.chunk import Summary
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.walk import Walk

_RARE = 10  # times its mean, the deviation of what a rare event carries
_RETRIED_PATHS = 1024


@dataclass(frozen=True)
class Findings:
    ensemble: Ensemble
    levels: Sequence[LevelWalk]
    standings: Sequence[Standing]  # by observable
    total: Summary
    spent: float  # path-steps
    budget: float

    @property
    def _aim(self) -> Aim:
        assert self.ensemble.experiment.aim
        return self.ensemble.experiment.aim

    @cached_property
    def doubt(self) -> str | None:
        """Levels cannot see a method that solves another equation, or a pulse they all miss."""
        run = self.levels[0].fine
        integrator = run.integrator
        is_converted = not integrator.is_maruyama and integrator.equation.needs_ito_form
        if is_converted or (integrator.orders and not integrator.orders.weak):
            return f"{run.label} may solve another equation here. Leave out `method`."
        for level in self.levels[-2:]:
            if met := level.rough_places.stored_in(self.total):
                for _, text in level.rough_places.warnings(met):
                    return text.removeprefix(f"{run.label}: ")
        return self._aim.doubt and f"{self._aim.doubt} As it is, the interval is a guess."

    def excess(self, standing: Standing) -> float:
        """The width of its interval in units of the tolerance; infinite while it is not trusted."""
        limit = standing.limit
        if limit is None or standing.obstacle:
            return math.inf
        allowed = self._aim.tolerance.allowed(limit.value)
        return limit.width / allowed if allowed else math.inf

    def _hopeless(self, standing: Standing) -> Hopeless | None:
        tolerance = self._aim.tolerance
        if standing.limit is None:
            return None
        return standing.hopeless(
            allowed=tolerance.allowed(standing.limit.value),
            share=tolerance.size if tolerance.is_share else None,
            spent=self.spent,
            budget=self.budget,
        )

    def unfinished(self) -> list[Standing]:
        return [
            x
            for x in self.standings
            if self.excess(x) > 1 and not (x.is_stuck or self._hopeless(x))
        ]

    def answers(self) -> list[Answer]:
        return [self._answer(standing) for standing in self.standings]

    def _answer(self, standing: Standing) -> Answer:
        name = standing.question.name
        shortfall = self.doubt or (self._shortfall(standing) if self.excess(standing) > 1 else None)
        if (limit := standing.limit) is None:
            return Answer(name, shortfall=shortfall)
        return Answer(
            observable=name,
            value=limit.value,
            sampling_error=limit.sampling_error,
            step_error=limit.step_error,
            shortfall=shortfall,
            is_chance=standing.question.is_condition,
        )

    def _shortfall(self, standing: Standing) -> str:
        finest = f"h = {float(self.levels[-1].fine.grid.h):.3g}"
        out_of_budget = f"the budget of {self.budget:.3g} path-steps has ended"
        look_closer = (
            "Look for a jump, a pole or a fast rate in the equation, or give another `method`, "
            "such as implicit_euler for a pole."
        )
        hopeless = self._hopeless(standing)
        match standing.obstacle:
            case Obstacle.LOST_PATHS:
                return f"paths are lost, down to {finest}. The value is that of the others."
            case Obstacle.UNDEFINED:
                return answers.UNDEFINED
            case Obstacle.HEAVY_TAIL:
                return answers.MAY_NOT_EXIST.format(
                    "it is heavy-tailed: a few paths carry most of it"
                )
            case Obstacle.UNSETTLED if len(self.levels) < 6:
                return f"{out_of_budget} before the step error could be judged. Raise `budget`."
            case Obstacle.UNSETTLED if standing.finest and standing.finest.settles:
                return (
                    f"single steps do not resolve the equation, down to {finest}, though the value "
                    f"seems to settle. {look_closer}"
                )
            case Obstacle.UNSETTLED:
                return (
                    f"the steps do not converge: down to {finest}, halving them does not settle "
                    f"the value, so its interval is a guess. {look_closer}"
                )
        limit = standing.limit
        assert limit
        base = standing.base
        if hopeless is Hopeless.ROUND_OFF:
            return answers.BELOW_ROUND_OFF.format(2e-14 * abs(limit.value) + 2e-10 * base.deviation)
        has_few_events = hopeless is Hopeless.ZERO and base.events < tails.FEWEST_EVENTS
        if standing.obstacle is Obstacle.RARE or has_few_events:
            return (
                f"the event is too rare: all but {base.events} of {base.tally.samples:,} paths "
                f"have one value. For a chance, give the tolerance as a number, such as 1e-5."
            )
        if hopeless is Hopeless.ZERO:
            return answers.NEAR_ZERO
        is_rare = standing.question.may_be_flat and base.deviation > _RARE * abs(limit.value)
        needed = self.spent * self.excess(standing) ** 2
        cause = "the event is rare, and " * (is_rare and base.events > 0)
        return (
            f"{cause}{out_of_budget}. {max(needed, 2 * self.budget):.0e} or more may be needed: "
            "raise `budget`, and the run goes on from here, or allow a larger tolerance."
        )

    def tell(self, outcome: Outcome) -> None:
        """Everything but the answers."""
        outcome.tables["levels"] = [row for x in self.standings for row in self._rows(x)]
        outcome.details["remarks"] = list(self._remarks())
        outcome.details["conditional"] = any(
            seen.tally.sums.lost for x in self.standings for seen in x.used or x.levels
        )
        if outcome.details["conditional"]:
            outcome.warn(self._losses())

    def _rows(self, standing: Standing) -> Iterator[Row]:
        limit = standing.limit
        means = standing.sequel(standing.used).means(limit.base) if limit else []
        by_level = dict(zip((seen.tally.number for seen in standing.used), means, strict=True))
        for level, seen in zip(self.levels, standing.levels, strict=True):
            row = {
                "observable": standing.question.name,
                "step_size": float(level.fine.grid.h),
                "samples": seen.tally.samples,
                "failed": seen.tally.sums.lost,
                "variance": finite(seen.deviation * seen.deviation),
                "cost": int(seen.tally.sums.path_steps),
                "role": "left out",
            }
            if limit and (mean := by_level.get(level.number)):
                margin = STUDENT * mean.error
                row |= {
                    "mean": mean.value,
                    "ci_low": mean.value - margin,
                    "ci_high": mean.value + margin,
                }
                is_added = limit.base < level.number <= limit.top
                row["role"] = (
                    "base" if level.number == limit.base else "added" if is_added else "check"
                )
                if level.number:
                    row["change"] = seen.level.combination(0, 1).value
                    row["change_variance"] = finite(
                        seen.deviation_of_change * seen.deviation_of_change
                    )
            yield row

    def _remarks(self) -> Iterator[str]:
        steps = [float(level.fine.grid.h) for level in self.levels]
        paths = sum(seen.tally.samples for seen in self.standings[0].levels)
        yield (
            f"It took {len(steps)} step sizes from {steps[0]:.3g} to {steps[-1]:.3g}, and "
            f"{paths:,} paths from Sobol points: {self.spent:.2g} path-steps."
        )
        orders = [x.limit.order for x in self.standings if x.limit and x.limit.order]
        if orders:
            listed = " or ".join(f"{order:g}" for order in sorted(set(orders)))
            which = f"For {len(orders)} of the values, the" if self.standings[1:] else "The"
            yield f"{which} changes fell with the order {listed}, and were extrapolated to h = 0."
        experiment = self.ensemble.experiment
        if experiment.stop_when and experiment.running_on:
            yield experiment.what_runs_on

    def _losses(self) -> str:
        lossy = [seen for seen in self.standings[0].levels if seen.tally.sums.lost]
        tally = lossy[-1].tally
        level = self.levels[tally.number]
        run = level.fine
        text = (
            f"{tally.sums.lost:,} of {tally.samples:,} paths failed at h = {float(run.grid.h):.3g}."
        )
        samples = level.first_sample + np.arange(min(tally.samples, _RETRIED_PATHS))
        end = Walk(self.ensemble, [run]).ends(samples)[run]
        lost = Casualties.of(end)
        diagnosis = post_mortem.diagnose(self.ensemble, run, lost).text if len(lost.sample) else ""
        return " ".join(filter(None, [text, diagnosis, "All results are conditional on survival."]))
