"""How a row of the table is measured."""

import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.command import Command
from benchmarks.common import ROOT, seconds, spread
from benchmarks.problems import STEPS

Timer = Callable[[], float]  # measures once, and gives seconds
ROUNDS = 3
SHORT = 8  # a short run does the work of the long one divided by this


class Line(NamedTuple):
    """A row of the table, with the seconds of each round on both sides."""

    work: str
    ours: np.ndarray
    against: str
    theirs: np.ndarray
    is_race: bool = True  # otherwise the ratio is that of a larger task to a smaller one

    @property
    def ratio(self) -> float:
        speed = float(np.median(self.theirs) / np.median(self.ours))
        return speed if self.is_race else 1 / speed

    def cells(self) -> list[str]:
        unit = ("ns", 1e9) if np.median(self.ours) < 1e-3 else ("s", 1)
        verdict = f"{self.ratio:.3g}× {'as fast' if self.is_race else 'the time'}"
        ours = spread(self.ours, *unit)
        theirs = spread(self.theirs, *unit)
        return [self.work, ours, self.against, theirs, verdict]


class PerStep:
    """A timer for one step of one path: a long run less a short one, which cancels the start.

    `steps` counts the steps of all paths of a finished run. The short run is made once beforehand,
    which fills the cache and gives the results that the peers must agree with.
    """

    def __init__(self, short: Command, long: Command, steps: Callable[[Command], float]) -> None:
        self.short = short()
        self._long = long
        self._steps = steps

    def __call__(self) -> float:
        extra_seconds = seconds(self._long) - seconds(self.short)
        return extra_seconds / (self._steps(self._long) - self._steps(self.short))


def many_paths(spec: dict, samples: int, steps: int = STEPS, source: Path = ROOT) -> PerStep:
    return PerStep(
        short=Command(spec | {"samples": samples // SHORT}, source=source),
        long=Command(spec | {"samples": samples}, source=source),
        steps=lambda run: run.spec["samples"] * steps,
    )


def whole(work: Callable[[], object]) -> Timer:
    return partial(seconds, work)


def alternate(timers: Mapping[str, Timer]) -> dict[str, np.ndarray]:
    """Every round runs each once, so that a slow spell of the machine hits all alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    return {name: np.array([times[name] for times in rounds]) for name in timers}


def race(work: str, ours: Timer, *rivals: Mapping[str, Timer]) -> Iterator[Line]:
    """A line for each rival, against the fastest of its forms."""
    forms = {name: timer for rival in rivals for name, timer in rival.items()}
    times = alternate({"ours": ours} | forms)
    for rival in rivals:
        medians = {name: np.median(times[name]) for name in rival}
        if len(rival) > 1:
            for name, median in medians.items():
                print(f"    {name}: {median * 1e9:.3g} ns", file=sys.stderr)
        best = min(medians, key=medians.get)
        yield Line(work, ours=times["ours"], against=best, theirs=times[best])


def cost(work: str, larger: Timer, against: str, smaller: Timer) -> Line:
    times = alternate({"larger": larger, "smaller": smaller})
    return Line(work, ours=times["larger"], against=against, theirs=times["smaller"], is_race=False)
