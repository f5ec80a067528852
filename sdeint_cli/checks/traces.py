"""Whether the trace of a Python function gives the numbers that calling it gives.

A trace is a guess: a function may do to floats what it did not do to symbols. So a sample of the
steps that the kernel took is taken again by calling the function, with all their inner stages.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.functions import CalledMethod
from sdeint_cli.engine.movers import Replayed
from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.problems.grid import Grid, Thinning
from sdeint_cli.problems.increments import Increments
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.measure import Measure, Window
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.snapshots import Wish

# How many steps of each kind are kept.
_ORDINARY = 100
_LOST = 64  # for each cause
_HARD = 16  # for Newton's method, and for halving

_GROUPS = 32  # more variables than this share their places among the outermost steps
_NUDGE = 2.0**-40  # a relative change of the state, generous beside round-off
_SHARE_OF_MOVE = 1e-9  # Itô's correction is found by differences, which magnify round-off


@dataclass(frozen=True)
class _Step:
    """One step of one path."""

    h: Fraction
    before: np.ndarray  # (d,)
    after: np.ndarray  # (d,); NaN if the path was lost in it
    noise: Increments[np.ndarray]  # (noises, 1)


@dataclass(order=True)
class _Ranked:
    """A step in a heap, from which the lowest rank drops out first."""

    rank: float
    step: _Step = field(compare=False)


class _Place(NamedTuple):
    """Where a step is in a window."""

    k: int  # among the window's steps
    path: int


@dataclass(frozen=True)
class _Walked:
    """What the kernel made of one window."""

    grid: Grid
    steps: range
    before: np.ndarray  # (steps, d, paths)
    after: np.ndarray
    noise: Increments[np.ndarray]  # (steps, noises, paths)
    completed: np.ndarray  # (paths,): the steps before a loss; negative if that came earlier

    def step(self, place: _Place) -> _Step:
        """A copy, which does not keep the window in memory."""
        k, path = place
        is_last = self.steps[k] == self.grid.steps - 1
        return _Step(
            h=self.grid.last_step if is_last else self.grid.h,
            before=self.before[k, :, path].copy(),
            after=np.where(k < self.completed[path], self.after[k, :, path], np.nan),
            noise=self.noise.mapped(lambda part: part[k, :, path, None].copy()),
        )


class TraceCheck(Measure[int, tuple]):
    """Keeps a sample of the steps, for `agrees_with_calls`. Its workload stays in this thread."""

    has_wishes = True

    def __init__(self, run: Run) -> None:
        super().__init__([run])
        self._grid = run.grid
        self._traced = SingleSteps(run.mover)
        integrator = run.integrator
        by_calls = Replayed(integrator, Precision.DOUBLE, CalledMethod(integrator))
        self._called = SingleSteps(by_calls)
        self._sample: dict[Hashable, list[_Ranked]] = defaultdict(list)  # a heap for each kind
        self._rng = np.random.default_rng(0)

    def begin(self, chunk: Chunk, part: Part) -> int:
        return len(chunk.samples)

    def wish(self, notes: int, run: int) -> Wish:
        return Wish(times=Thinning(self._grid.steps, k=1), paths=notes, with_steps=True)

    def see(self, notes: int, window: Window) -> None:
        stored = window.snapshots
        assert stored
        rows = slice(-len(window.steps), None)  # without t0
        tally = window.after.tally
        walked = _Walked(
            grid=self._grid,
            steps=window.steps,
            before=stored.before[rows],
            after=stored.states[rows, 0, :, :notes],
            noise=stored.noise.mapped(lambda part: part[rows]),
            completed=np.minimum(tally.ended - window.steps.start, len(window.steps)).astype(int),
        )
        self._keep_ordinary(walked)
        self._keep_outermost(walked)
        self._keep_lost(walked, tally.status)
        for name in ("newton_steps", "halved_steps"):
            has_more = getattr(tally, name) > getattr(window.before.tally, name)
            self._keep_hard(walked, name, np.flatnonzero(has_more))

    def agrees_with_calls(self) -> bool:
        """Whether calling the functions ends each sampled step where the kernel ended it."""
        steps = [ranked.step for heap in self._sample.values() for ranked in heap]
        try:
            with np.errstate(all="ignore"):
                by_size = ([x for x in steps if x.h == h] for h in {x.h for x in steps})
                return bool(steps) and all(map(self._agree, by_size))
        except Exception:  # the run with calls will show it, if it gets there too
            return False

    def _keep(self, kind: Hashable, most: int, rank: float, walked: _Walked, place: _Place) -> bool:
        """Keep the step if it is among the `most` highest in rank of its kind. Was it?"""
        kept = self._sample[kind]
        if len(kept) == most:
            if rank <= kept[0].rank:
                return False
            heapq.heappop(kept)
        heapq.heappush(kept, _Ranked(rank=rank, step=walked.step(place)))
        return True

    def _keep_at_random(
        self, kind: Hashable, most: int, walked: _Walked, counts: np.ndarray, first: np.ndarray
    ) -> None:
        """Each path offers `counts` steps from `first` on, with the same chance in all blocks."""
        ends = counts.cumsum()
        total = int(ends[-1])
        offers = self._rng.choice(total, min(most, total), replace=False)
        # The smallest of `total` exponential draws, in order, without drawing the others.
        gaps = self._rng.exponential(size=len(offers)) / (total - np.arange(len(offers)))
        for offer, draw in zip(offers, gaps.cumsum(), strict=True):
            path = int(ends.searchsorted(offer, side="right"))
            earlier_offers = ends[path] - counts[path]
            place = _Place(k=first[path] + offer - earlier_offers, path=path)
            if not self._keep(kind, most=most, rank=-draw, walked=walked, place=place):
                break

    def _keep_ordinary(self, walked: _Walked) -> None:
        """Any of the steps that were completed."""
        counts = np.maximum(walked.completed, 0)
        self._keep_at_random(
            "ordinary", most=_ORDINARY, walked=walked, counts=counts, first=0 * counts
        )

    def _keep_outermost(self, walked: _Walked) -> None:
        """The steps that start furthest out, and those that move furthest."""
        starts = walked.before
        with np.errstate(all="ignore"):
            moves = walked.after - starts
        is_done = None
        if (walked.completed < len(starts)).any():
            k = np.arange(len(starts))[:, None, None]
            is_done = k < walked.completed
            self._keep_extremes("start of a loss", walked, starts, where=k == walked.completed)
        self._keep_extremes("start", walked, starts, where=is_done)
        self._keep_extremes("move", walked, moves, where=is_done)

    def _keep_extremes(
        self, name: str, walked: _Walked, values: np.ndarray, where: np.ndarray | None
    ) -> None:
        """The steps with the least and the largest of `values` (steps, d, paths) in `where`."""
        groups = np.array_split(values, min(values.shape[1], _GROUPS), axis=1)
        for j, group in enumerate(groups):
            for sign, extreme in ((1, np.max), (-1, np.min)):
                valid = group if where is None else np.where(where, group, -sign * np.inf)
                value = extreme(valid)
                kind = (name, j, sign)
                rank = sign * value
                record = max((kept.rank for kept in self._sample[kind]), default=-np.inf)
                if rank > record:
                    k, _, path = np.unravel_index((valid == value).argmax(), valid.shape)
                    place = _Place(k=int(k), path=int(path))
                    self._keep(kind, most=1, rank=rank, walked=walked, place=place)

    def _keep_lost(self, walked: _Walked, cause: np.ndarray) -> None:
        """The steps in which paths were lost, by cause."""
        is_new = (cause > 0) & (walked.completed >= 0)
        for kind in np.unique(cause[is_new]):
            counts = (is_new & (cause == kind)).astype(int)
            self._keep_at_random(
                ("lost", kind), most=_LOST, walked=walked, counts=counts, first=walked.completed
            )

    def _keep_hard(self, walked: _Walked, tally: str, paths: np.ndarray) -> None:
        """A tally does not say which steps were hard, so a few paths take theirs one by one."""
        wanted = max(1, _HARD - len(self._sample[tally]))
        for path in self._rng.permutation(paths)[:wanted]:
            count = walked.completed[path]
            own = np.s_[:count, :, path]
            noise = walked.noise.mapped(itemgetter(own)).mapped(np.transpose)
            again = self._traced.take(y=walked.before[own].T, h=walked.grid.h, noise=noise)
            # The run's last step may be shorter than these, and then is not told apart.
            hard = np.flatnonzero(getattr(again.tally, tally))
            k = self._rng.choice(hard) if len(hard) else count - 1
            place = _Place(k=k, path=path)
            self._keep(tally, most=_HARD, rank=self._rng.random(), walked=walked, place=place)

    def _agree(self, steps: Sequence[_Step]) -> bool:
        """Whether calls give the ends of these steps to round-off. All have the same size."""
        before = np.column_stack([x.before for x in steps])
        after = np.column_stack([x.after for x in steps])
        noise = Increments.joined([x.noise for x in steps])
        h = steps[0].h
        called = self._called.ends(before, h, noise)
        # Where terms cancel, round-off is large beside the result. A nudge shows how large.
        nudges = 1 + _NUDGE * self._rng.uniform(-1, 1, before.shape)
        nudged = self._traced.ends(before * nudges, h, noise)
        sensitivity = np.nan_to_num(abs(nudged - after), nan=0, posinf=0)
        allowed = sensitivity + _NUDGE * abs(before) + _SHARE_OF_MOVE * abs(after - before)
        both_lost = np.isnan(called) & np.isnan(after)
        return bool(((abs(called - after) <= allowed) | both_lost).all())
