"""Traced functions in a kernel, and the check of that against calling them.

A trace is a guess: a function may do to floats what it did not do to symbols. So a sample of the
steps that the kernel took is taken again by calling the function, with all their inner stages.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sdeint_cli.engine.batch import Batch, Solver
from sdeint_cli.engine.functions import FunctionLanes, FunctionStepper
from sdeint_cli.engine.stepper import Stepper
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.noise.driver import Block
from sdeint_cli.problems.grid import Grid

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
    noise: np.ndarray  # ΔW of each noise, then H of each if there is any


@dataclass(order=True)
class _Ranked:
    rank: float
    step: _Step = field(compare=False)


@dataclass(frozen=True)
class _Walked:
    """What the kernel made of one block."""

    grid: Grid
    block: Block
    states: np.ndarray  # (steps + 1, d, paths)
    completed: np.ndarray  # (paths,): the steps before a loss; negative if that came earlier

    def step(self, k: int, path: int) -> _Step:
        is_last = self.block.steps[k] == self.grid.steps - 1
        return _Step(
            h=self.grid.last_step if is_last else self.grid.h,
            before=self.states[k, :, path].copy(),
            after=np.where(k < self.completed[path], self.states[k + 1, :, path], np.nan),
            noise=self.block.of_step(k).increments(np.array([path]))[0, :, 0],
        )


class TracedStepper(Stepper):
    """Keeps a sample of the steps that it records, for `agrees_with_calls`."""

    lanes_type = FunctionLanes

    def __init__(self, integrator: Integrator, extended: bool) -> None:
        super().__init__(integrator, extended)
        self._sample: dict[Hashable, list[_Ranked]] = defaultdict(list)  # a heap for each kind
        self._rng = np.random.default_rng(0)

    def advance(self, batch: Batch, block: Block, record: bool = False, cut: int = 1) -> np.ndarray:
        if not record or cut > 1:
            return super().advance(batch, block, record, cut)
        start = batch.state[:1, :, : batch.count].copy()
        hard_before = {name: batch.tally(name).copy() for name in ("newton_steps", "halved_steps")}
        out = super().advance(batch, block, record)

        cause = batch.tally("cause")
        survived = batch.tally("survived") - block.steps.start
        walked = _Walked(
            grid=batch.grid,
            block=block,
            states=np.concatenate([start, out[:, 0, :, : batch.count]]),
            completed=np.where(cause > 0, survived, len(block.steps)).astype(int),
        )
        self._keep_ordinary(walked)
        self._keep_outermost(walked)
        self._keep_lost(walked, cause)
        for name, before in hard_before.items():
            self._keep_hard(walked, name, np.flatnonzero(batch.tally(name) > before))
        return out

    def agrees_with_calls(self) -> bool:
        """Whether calling the functions ends each sampled step where the kernel ended it."""
        steps = [x.step for kind in self._sample.values() for x in kind]
        try:
            with np.errstate(all="ignore"):
                by_size = ([x for x in steps if x.h == h] for h in {x.h for x in steps})
                return bool(steps) and all(map(self._agree, by_size))
        except Exception:  # the run with calls will show it, if it gets there too
            return False

    def _keep(
        self, kind: Hashable, most: int, rank: float, walked: _Walked, k: int, path: int
    ) -> bool:
        """Keep the step if it is among the `most` highest in rank of its kind. Was it?"""
        kept = self._sample[kind]
        if len(kept) == most:
            if rank <= kept[0].rank:
                return False
            heapq.heappop(kept)
        heapq.heappush(kept, _Ranked(rank, walked.step(k, path)))
        return True

    def _keep_at_random(
        self, kind: Hashable, most: int, walked: _Walked, counts: np.ndarray, first: np.ndarray
    ) -> None:
        """Each path offers `counts` steps from `first` on, with the same chance in all blocks."""
        ends = counts.cumsum()
        total = int(ends[-1])
        places = self._rng.choice(total, min(most, total), replace=False)
        # The smallest of `total` exponential draws, in order, without drawing the others.
        gaps = self._rng.exponential(size=len(places)) / (total - np.arange(len(places)))
        for place, draw in zip(places, gaps.cumsum(), strict=True):
            path = int(ends.searchsorted(place, side="right"))
            k = first[path] + place - (ends[path] - counts[path])
            if not self._keep(kind, most, -draw, walked, k, path):
                break

    def _keep_ordinary(self, walked: _Walked) -> None:
        counts = np.maximum(walked.completed, 0)
        self._keep_at_random("ordinary", _ORDINARY, walked, counts, first=0 * counts)

    def _keep_outermost(self, walked: _Walked) -> None:
        """The steps that start furthest out, and those that move furthest."""
        starts = walked.states[:-1]
        with np.errstate(all="ignore"):
            moves = walked.states[1:] - starts
        is_done = None
        if (walked.completed < len(starts)).any():
            k = np.arange(len(starts))[:, None, None]
            is_done = k < walked.completed
            self._keep_extremes("start of a loss", walked, starts, k == walked.completed)
        self._keep_extremes("start", walked, starts, is_done)
        self._keep_extremes("move", walked, moves, is_done)

    def _keep_extremes(
        self, name: str, walked: _Walked, values: np.ndarray, where: np.ndarray | None
    ) -> None:
        """The steps with the least and the largest of `values` (steps, d, paths) in `where`."""
        groups = np.array_split(values, min(values.shape[1], _GROUPS), axis=1)
        for j, group in enumerate(groups):
            for sign, extreme in ((1, np.max), (-1, np.min)):
                valid = group if where is None else np.where(where, group, -sign * np.inf)
                value = extreme(valid)
                kind = name, j, sign
                if sign * value > max((x.rank for x in self._sample[kind]), default=-np.inf):
                    k, _, path = np.unravel_index((valid == value).argmax(), valid.shape)
                    self._keep(kind, 1, sign * value, walked, int(k), int(path))

    def _keep_lost(self, walked: _Walked, cause: np.ndarray) -> None:
        is_new = (cause > 0) & (walked.completed >= 0)
        for kind in np.unique(cause[is_new]):
            counts = (is_new & (cause == kind)).astype(int)
            self._keep_at_random(("lost", kind), _LOST, walked, counts, first=walked.completed)

    def _keep_hard(self, walked: _Walked, tally: str, paths: np.ndarray) -> None:
        """A tally does not say which steps were hard, so a few paths take theirs one by one."""
        wanted = max(1, _HARD - len(self._sample[tally]))
        for path in self._rng.permutation(paths)[:wanted]:
            count = walked.completed[path]
            before = walked.states[:count, :, path].T
            noise = walked.block.increments(np.array([path]))[:count, :, 0].T
            again = self._one_step(self, walked.grid.h, before, noise)
            # The run's last step may be shorter than these, and then is not told apart.
            hard = np.flatnonzero(again.tally(tally))
            k = self._rng.choice(hard) if len(hard) else count - 1
            self._keep(tally, _HARD, self._rng.random(), walked, k, path)

    def _one_step(
        self, solver: Solver, h: Fraction, before: np.ndarray, noise: np.ndarray
    ) -> Batch:
        """One step from each column of `before`, as one batch."""
        batch = Batch(self.problem, Grid(Fraction(0), h, h), before.shape[1])
        batch.place(before)
        solver.advance(batch, Block.of_one_step(noise, self.integrator.equation.noises))
        return batch

    def _agree(self, steps: Sequence[_Step]) -> bool:
        """For steps of one size."""
        before = np.column_stack([x.before for x in steps])
        after = np.column_stack([x.after for x in steps])
        noise = np.column_stack([x.noise for x in steps])

        def ends(solver: Solver, starts: np.ndarray) -> np.ndarray:
            batch = self._one_step(solver, steps[0].h, starts, noise)
            return np.where(batch.tally("cause") > 0, np.nan, batch.state[0, :, : len(steps)])

        called = ends(FunctionStepper(self.integrator), before)
        # Where terms cancel, round-off is large beside the result. A nudge shows how large.
        nudged = ends(self, before * (1 + _NUDGE * self._rng.uniform(-1, 1, before.shape)))
        sensitivity = np.nan_to_num(abs(nudged - after), nan=0, posinf=0)
        allowed = sensitivity + _NUDGE * abs(before) + _SHARE_OF_MOVE * abs(after - before)
        both_lost = np.isnan(called) & np.isnan(after)
        return bool(((abs(called - after) <= allowed) | both_lost).all())
