"""The answer for one observable, as it is written and said."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sdeint_cli.levels.quadrature import Integrals
from sdeint_cli.outcome import Outcome, Row, finite
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics.digits import with_margin

_MOST_NAMED = 4

MAY_NOT_EXIST = (
    "its mean may not exist, as {}. Ask for a tamer observable, such as its log or the chance "
    "that it exceeds a level."
)
UNDEFINED = (
    "it overflows or is undefined on some paths. Check its roots, logarithms and divisions for "
    "the values that the paths take."
)
NEAR_ZERO = (
    "its value cannot be told from 0, and no share of 0 can be reached. Give the tolerance as a "
    "number, such as `tolerance: 0.001`."
)
BELOW_ROUND_OFF = "the tolerance is below the round-off of its value. Allow {:.0e} or more."


@dataclass(frozen=True)
class Answer:
    observable: str
    value: float = math.nan
    sampling_error: float = math.nan
    step_error: float = math.nan
    shortfall: str | None = None  # why the tolerance is not reached, and what to do
    is_chance: bool = False

    @property
    def width(self) -> float:
        return self.sampling_error + self.step_error

    def _possible(self, x: float) -> float:
        return min(max(x, 0.0), 1.0) if self.is_chance else x

    def row(self) -> Row:
        value = self._possible(self.value)
        return {
            "observable": self.observable,
            "value": finite(value),
            "ci_low": finite(self._possible(value - self.width)),
            "ci_high": finite(self._possible(value + self.width)),
            "sampling_error": finite(self.sampling_error),
            "step_error": finite(self.step_error),
            "reached": "no" if self.shortfall else "yes",
        }

    def in_words(self) -> str:
        return f"{self.observable} = {with_margin(self.value, self.width)}"

    @staticmethod
    def shortfalls(answers: Sequence["Answer"]) -> Iterator[str]:
        """One message for each reason."""
        for reason in dict.fromkeys(x.shortfall for x in answers if x.shortfall):
            names = [x.observable for x in answers if x.shortfall == reason]
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            yield f"{', '.join(names[:_MOST_NAMED])}{more}: not reached, because {reason}"


def by_quadrature(experiment: Experiment, integrals: Integrals, outcome: Outcome) -> list[Answer]:
    """Its error counts as a step error."""
    assert experiment.aim
    tolerance = experiment.aim.tolerance
    answers = []
    for j, name in enumerate(experiment.observables):
        value, error, size = (
            float(x[j]) for x in (integrals.value, integrals.error, integrals.size)
        )
        shortfall = None
        if not math.isfinite(value + error):
            shortfall = UNDEFINED
        elif integrals.diverges[j]:
            shortfall = MAY_NOT_EXIST.format("it grows too fast in a tail or at a pole")
        elif tolerance.is_share and abs(value) <= error:
            shortfall = NEAR_ZERO
        elif error > tolerance.allowed(value):
            shortfall = BELOW_ROUND_OFF.format(2 * error)
            if error > 1e-9 * size:
                shortfall = f"it is too rough for the quadrature. Allow {2 * error:.0e} or more."
        answers.append(
            Answer(name, value, sampling_error=0.0, step_error=error, shortfall=shortfall)
        )
    outcome.tables["levels"] = []
    outcome.details["conditional"] = False
    outcome.details["approach"] = [
        experiment.equation.kind_text,
        "Each path ends on the exact flow, at a place that one normal number decides. So a mean is "
        f"one integral, which was taken at {integrals.evaluations:,} points without any samples.",
    ]
    return answers
