"""Whether the steps resolve f: some of them are taken again as two halves.

A statistic goes wrong through a few paths that are thrown far out, or through many that err a
little. So the steps of each block's outermost paths are repeated, and those of about 2√N others:
enough to meet a share of bad paths that could move a mean out of its interval.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.flow.exact import Flow
from sdeint_cli.noise.driver import Block
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.grid import Grid
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.stretch import Stretch

_HELD_VALUES, _FREE_STEPS, _SHARE, _MOST_OUTERMOST = 1 << 18, 1 << 18, 0.03, 8


def _outliers(values: np.ndarray) -> np.ndarray:
    """The paths that lie five standard deviations from all the others in some row."""
    with np.errstate(all="ignore"):
        known = ~np.isnan(values)
        count = known.sum(axis=1)
        distance = np.where(known, abs(values - (np.nansum(values, axis=1) / count)[:, None]), 0)
        squares = np.square(distance / distance.max(axis=1, keepdims=True)).sum(axis=1)
        far = ~(squares - 1 > count / 25) & distance.any(axis=1)
    return np.unique(distance[far].argmax(axis=1))[:_MOST_OUTERMOST]


class Resolution:
    """For one chunk. The summary has, for each run, the bad paths found and the first bad time."""

    def __init__(self, ensemble: Ensemble, samples: range, part: Part) -> None:
        self.ensemble, self.samples = ensemble, samples
        n, steps = ensemble.experiment.samples, ensemble.finest.steps
        ordinary = min(n, max(32, math.ceil(2 * math.sqrt(n))))
        self._ordinary = ordinary - samples.start  # so many of this chunk's paths, if any
        self._every = math.ceil(ordinary * steps / max(_FREE_STEPS, _SHARE * n * steps)) | 1
        self._held: list[list[np.ndarray]] = [[] for _ in ensemble.runs]
        self._bad = np.zeros((len(ensemble.runs), len(samples)), dtype=bool)
        self._summary = part.summary["unresolved"] = np.tile([0, np.inf], (len(ensemble.runs), 1))

    def see(self, stretch: Stretch, observed: np.ndarray | None = None) -> None:
        """`observed` (rows, paths) are more values in which a path may lie far out."""
        if not stretch.block.steps or isinstance(self.ensemble.runs[stretch.run].solver, Flow):
            return
        count, last = len(stretch.paths), len(stretch.n) - 1
        if ordinary := int(stretch.paths.searchsorted(self._ordinary)):
            self._hold(stretch, np.arange(ordinary), np.flatnonzero(stretch.n % self._every == 0))
        end = np.where(stretch.lives[:count] > last, stretch.states[-1, 0, :, :count], np.nan)
        far = _outliers(end if observed is None else np.vstack([end, observed]))
        self._hold(stretch, far, np.arange(last + 1))
        if sum(x.size for x in self._held[stretch.run]) > _HELD_VALUES:
            self.close()

    def close(self) -> None:
        """Check the steps that are held."""
        for index, held in enumerate(self._held):
            if held:
                self._check(index, np.hstack(held))
                held.clear()

    def _hold(self, now: Stretch, columns: np.ndarray, times: np.ndarray) -> None:
        """Keep columns of: the path, the step's number, the state before and after, the noise."""
        if len(columns) and len(times):
            x = np.concatenate([now.before[None][..., columns], now.states[:, 0][..., columns]])
            noise = now.block.increments(columns)
            head = np.stack(np.broadcast_arrays(now.paths[columns], now.n[:, None]), axis=1)
            steps = np.concatenate([head, x[:-1], x[1:], noise], axis=1)[times].transpose(1, 0, 2)
            self._held[now.run].append(steps[:, times[:, None] < now.moves[columns]])

    def _check(self, index: int, steps: np.ndarray) -> None:
        if not steps.size:
            return
        d, grid = self.ensemble.experiment.problem.d, self.ensemble.finest
        (path, n), y, y1, noise = np.split(steps, [2, 2 + d, 2 + 2 * d])
        halves, is_last = np.empty_like(y), n == grid.steps
        for which, h in ((~is_last, grid.h), (is_last, grid.last_step)):
            if which.any():
                halves[:, which] = self._in_halves(index, y[:, which], noise[:, which], h)
        with np.errstate(all="ignore"):
            low, high = np.quantile(np.hstack([y, y1]), [0.05, 0.95], axis=1, keepdims=True)
            moved = np.maximum(abs(y1 - y), abs(halves - y))
            # Halves of ΔW have half its square, which changes an Itô step by itself.
            share = 1 / 8 if self.ensemble.runs[index].integrator.is_maruyama else 1 / 50
            allowed = np.maximum(moved / 4, share * (high - low)) + 1e-12 * abs(y)
            bad = ~(abs(halves - y1) <= allowed).all(axis=0)
        if bad.any():
            self._bad[index, path[bad].astype(int)] = True
            first = min(self._summary[index, 1], float(grid.times(n[bad].min())))
            self._summary[index] = self._bad[index].sum(), first

    def _in_halves(self, index: int, y: np.ndarray, noise: np.ndarray, h: Fraction) -> np.ndarray:
        run, count = self.ensemble.runs[index], y.shape[1]
        batch = Batch(self.ensemble.experiment.problem, Grid(Fraction(0), h, h), count)
        batch.place(y)
        run.solver.advance(batch, Block.of_one_step(noise, run.driver.noises), cut=2)
        return np.where(batch.tally("cause") > 0, np.nan, batch.state[0, :, :count])


def merge(total: Summary, part: Summary) -> None:
    new, old = part["unresolved"], total.get("unresolved", np.array([[0, np.inf]]))
    total["unresolved"] = np.column_stack([new[:, 0] + old[:, 0], np.minimum(new[:, 1], old[:, 1])])


def warnings(ensemble: Ensemble, total: Summary) -> Iterator[str]:
    is_single = isinstance(ensemble.equation, SingleIntegrand)
    remedy = "`method: flow`, which is exact, or " * is_single + "a smaller step size"
    for run, (paths, t) in zip(ensemble.runs, total.get("unresolved", ()), strict=False):
        if paths:
            yield (
                f"{run.label}: the steps do not resolve f on at least {paths:,.0f} of the paths, "
                f"first at t = {t:g}. Two half steps end far from one whole step there, so the "
                f"results may be far off, and more samples will not help. Use {remedy}."
            )
