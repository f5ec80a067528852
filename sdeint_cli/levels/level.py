"""One level of an estimate: a step size with its own Sobol points, and what its paths add up to."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.checks.resolution import Resolution
from sdeint_cli.checks.rough_places import RoughPlaces
from sdeint_cli.levels.pair import Pair
from sdeint_cli.measures.observables import Observables
from sdeint_cli.noise.sobol import SERIES
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.groups import SCRAMBLINGS
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.walk.chunk import Chunk, Part, Summary
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.walk import Walk

_CHECKED_PATHS = 128
_LAST_SHARE = Fraction(1, 500)
_CHECKED_STEPS = 1 << 14


class Sums(NamedTuple):
    """The first four are `Moments`, by scrambling: of all values, and then of all changes."""

    alive: np.ndarray
    origin: np.ndarray
    shift: np.ndarray
    root: np.ndarray
    samples: np.ndarray
    lost_by_one: np.ndarray  # of the two runs alone
    path_steps: np.ndarray  # up to a stop
    median: np.ndarray  # (observables,), of the first chunk
    outermost: np.ndarray  # (observables, values)
    largest_change: np.ndarray  # (observables,)

    @property
    def moments(self) -> Moments:
        return Moments(alive=self.alive, origin=self.origin, shift=self.shift, root=self.root)

    @property
    def lost(self) -> int:
        return int(self.samples - self.alive.sum())


class _Adding(Measure[None, Sums]):
    """A path counts if neither run has lost it. Chunks hold whole points of all scramblings."""

    summary_type = Sums

    def __init__(self, runs: Sequence[Run], observables: Observables) -> None:
        super().__init__(runs)
        self._observables = observables

    def summarise(self, notes: None, ends: Sequence[End]) -> Sums:
        fine = self._observables.at_end(ends[0])[0]
        coarse = self._observables.at_end(ends[-1])[0] if ends[1:] else fine
        alive = ends[0].alive & ends[-1].alive
        with np.errstate(all="ignore"):
            changes = fine - coarse
        ordered = np.sort(fine if alive.all() else np.where(alive, fine, np.nan))
        moments = Moments.of(
            _by_scrambling(np.vstack([fine, changes]))[:, None], _by_scrambling(alive[None])
        )
        steps = (np.minimum(end.batch.tally.ended + 1, end.batch.grid.steps) for end in ends)
        return Sums(
            **moments._asdict(),
            samples=np.array(len(alive)),
            lost_by_one=np.array(np.count_nonzero(ends[0].alive != ends[-1].alive)),
            path_steps=np.array(sum(x.sum() for x in steps)),
            median=ordered[:, np.count_nonzero(alive) // 2],
            outermost=tails.outermost(ordered),
            largest_change=abs(changes).max(axis=1, where=alive, initial=0),
        )

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        return Sums(
            **earlier.moments.joined(later.moments)._asdict(),
            samples=earlier.samples + later.samples,
            lost_by_one=earlier.lost_by_one + later.lost_by_one,
            path_steps=earlier.path_steps + later.path_steps,
            median=earlier.median,
            outermost=tails.outermost(np.sort(np.hstack([earlier.outermost, later.outermost]))),
            largest_change=np.maximum(earlier.largest_change, later.largest_change),
        )


def _by_scrambling(values: np.ndarray) -> np.ndarray:
    """From (rows, samples) to (scramblings, rows, points)."""
    return np.ascontiguousarray(values.reshape(len(values), -1, SCRAMBLINGS).transpose(2, 0, 1))


class LevelWalk:
    """Level 0 has the experiment's own step size, and each next one half of that.

    Its samples are a series of their own. The first of them are checked step by step.
    """

    def __init__(self, ensemble: Ensemble, observables: Observables, number: int) -> None:
        (like,) = ensemble.runs
        h = like.grid.h / 2**number
        brownian = ensemble.with_sobol_points([h])
        pair = Pair.of(ensemble, like, h, brownian)
        runs = list(pair) if number else [pair.fine]
        self.number = number
        self.fine = pair.fine
        self.first_sample = number * SERIES
        self.steps_per_path = sum(run.grid.steps for run in runs)
        self.adding = _Adding(runs, observables)
        self.rough_places = RoughPlaces([pair.fine], paths=_CHECKED_PATHS)
        self.resolution = Resolution(ensemble, [pair.fine], _CHECKED_PATHS, _CHECKED_STEPS)
        self._measures: list[Measure[Any, Any]] = [self.adding, self.rough_places, self.resolution]
        for measure in self._measures:
            measure.prefix = f"level{number}_"
        self._walk = Walk(ensemble, runs, self._measures)

    def is_resolved(self, total: Summary) -> bool:
        """Whether its single steps pass their check.

        At a pole in time, as at the end of a bridge, the last steps never do. The changes from
        level to level show what those cost.
        """
        bad_steps = self.resolution.stored_in(total)
        grid = self.fine.grid
        last_moment = float(grid.t_end - grid.span * _LAST_SHARE)
        return bad_steps is None or bad_steps.unresolved[0, 1] - float(grid.h) > last_moment

    def compute(self, samples: range, part: Part) -> None:
        chunk = Chunk(number=samples.start - self.first_sample, samples=samples, size=len(samples))
        self._walk.measure(chunk, part)

    def merge(self, total: Summary, samples: range, part: Summary) -> None:
        for measure in self._measures:
            measure.add(total, Chunk.first(samples), part)
