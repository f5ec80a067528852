"""The races for one step of one path: our side of each, and what a rival must agree with."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from benchmarks import problems, timing
from benchmarks.command import Command, release
from benchmarks.common import seconds
from benchmarks.peers import Form, Forms
from benchmarks.problems import OVERDAMPED_H, STEPS
from benchmarks.timing import SHORT, Line, PerStep, Timer, many_paths


class Contest(NamedTuple):
    """One piece of work. Both functions take what a peer's form returns."""

    work: str
    ours: PerStep
    agrees: Callable[[np.ndarray], bool]
    steps: Callable[[np.ndarray], float]

    def peer(self, forms: Forms) -> dict[str, Timer]:
        return {name: self._timer(name, form) for name, form in forms.items()}

    def _timer(self, name: str, form: Form) -> Timer:
        result = form()
        assert self.agrees(result), f"{self.work}: {name} gives another answer"
        steps = self.steps(result)
        return lambda: seconds(form) / steps

    def earlier(self, version: str) -> dict[str, Timer]:
        """The same two runs by an earlier release, which has the same noise."""
        short = self.ours.short
        theirs = many_paths(short.spec, SHORT * short.spec["samples"], source=release(version))
        assert_same_means(short, theirs.short)
        return {f"release {version}": theirs}

    def against(self, *rivals: dict[str, Timer]) -> Iterator[Line]:
        return timing.race(self.work, self.ours, *rivals)


def assert_same_means(new: Command, old: Command) -> None:
    means = [run.column("statistics", "mean") for run in (new, old)]
    np.testing.assert_allclose(*means, rtol=1e-9, atol=1e-14)


def saved_paths(spec: dict) -> dict[str, np.ndarray]:
    folder = Command(spec | {"save": "paths"})().folder
    return dict(np.load(next(folder.glob("paths/*.npz"))))


def _has_means(values: np.ndarray, means: np.ndarray, samples: int) -> bool:
    """Whether the rows' means lie within four standard errors of ours from so many samples."""
    error = values.std(axis=1) * (1 / values.shape[1] + 1 / samples) ** 0.5
    return bool((abs(values.mean(axis=1) - means) < 4 * error).all())


def _ends_like(run: Command, values: np.ndarray) -> bool:
    last_means = run.column("statistics", "mean")[-len(values) :]
    return _has_means(values, last_means, run.spec["samples"])


class RigidBody:
    """Its peers get our own noise as the steps `dmu`, so they must end where our paths do."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._spec = problems.RIGID_BODY | {"method": method}

    def contest(self) -> Contest:
        return Contest(
            work=f"`{self._method}`, rigid body",
            ours=many_paths(self._spec, {"EPs3": 2**17, "dopri5": 2**18}[self._method]),
            agrees=self._agrees,
            steps=lambda ends: ends.shape[1] * STEPS,
        )

    @cached_property
    def _paths(self) -> dict[str, np.ndarray]:
        return saved_paths(self._spec | {"samples": 8192})

    @property
    def dmu(self) -> np.ndarray:
        return np.diff(self._paths["t"] + 0.5 * self._paths["w"]).T.copy()

    def _agrees(self, ends: np.ndarray) -> bool:
        ours = self._paths["x"][: ends.shape[1], -1]
        return np.allclose(ends.T, ours, rtol=0, atol=1e-11)


def well(method: str) -> Contest:
    ours = many_paths(problems.WELL | {"method": method}, 2**19)
    return Contest(
        work=f"`{method}`, double well",
        ours=ours,
        agrees=lambda ends: _ends_like(ours.short, ends**2),  # the default observables
        steps=lambda ends: ends.shape[1] * STEPS,
    )


def heston() -> Contest:
    ours = many_paths(problems.HESTON, 2**20, problems.HESTON_STEPS)
    return Contest(
        work="Heston's call",
        ours=ours,
        agrees=partial(_ends_like, ours.short),
        steps=lambda payoffs: payoffs.size * problems.HESTON_STEPS,
    )


def _mean_steps(run: Command) -> float:
    """Of a path, up to its stop. The step in which it stops counts whole, so half a step more."""
    (stopped,) = run.column("passage", "probability")
    (mean_time,) = run.column("passage", "mean_time")
    return stopped * (mean_time / OVERDAMPED_H + 0.5) + (1 - stopped) * problems.PASSAGE_STEPS


def passage() -> Contest:
    samples = 2**17
    ours = PerStep(
        short=Command(problems.PASSAGE | {"samples": samples // SHORT}),
        long=Command(problems.PASSAGE | {"samples": samples}),
        steps=lambda run: run.spec["samples"] * _mean_steps(run),
    )
    return Contest(
        work="first passage",
        ours=ours,
        agrees=partial(_has_means, means=_mean_steps(ours.short), samples=samples // SHORT),
        steps=np.sum,
    )


def one_path() -> Contest:
    spec = problems.ONE_PATH
    ours = PerStep(
        short=Command(spec | {"t_end": spec["t_end"] / SHORT}),
        long=Command(spec),
        steps=lambda run: run.spec["t_end"] / OVERDAMPED_H,
    )
    # The kept states lie so far apart that their squares are as good as independent.
    squares = ours.short.column("statistics", "mean") ** 2
    return Contest(
        work="one long path",
        ours=ours,
        agrees=lambda states: _has_means(states**2, squares.mean(), len(squares)),
        steps=lambda states: problems.ONE_PATH_STEPS,
    )
