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
from sdeint_cli.outcome import Outcome
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.grid import Grid
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.ensemble import Ensemble
from sdeint_cli.studies.rough_places import RoughPlaces
from sdeint_cli.studies.stretch import Stretch

_HELD_VALUES, _FREE_STEPS, _SHARE, _MOST_OUTERMOST = 1 << 18, 1 << 18, 0.03, 8


def _outliers(values: np.ndarray) -> np.ndarray:
    """The paths that lie five standard deviations from all the others in some row."""
    with np.errstate(all="ignore"):
        distance, count = abs(values - values.mean(axis=1, keepdims=True)), values.shape[1]
        if np.isnan(distance[:, 0]).any():
            known = ~np.isnan(values)
            mean = (np.nansum(values, axis=1) / (count := known.sum(axis=1)))[:, None]
            distance = np.where(known, abs(values - mean), 0)
        paths = distance.argmax(axis=1)
        largest = distance[np.arange(len(paths)), paths]
        distance *= 1 / np.maximum(largest[:, None], 1e-300)
        far = ~(np.square(distance, out=distance).sum(axis=1) - 1 > count / 25) & (largest != 0)
    return np.unique(paths[far])[:_MOST_OUTERMOST]


class Resolution:
    """For one chunk. The summary has, for each run, the bad paths found and the first bad time."""

    def __init__(self, ensemble: Ensemble, rough: RoughPlaces, samples: range, part: Part) -> None:
        self.ensemble, self.samples = ensemble, samples
        self._rough = rough
        self._part = part
        rough.prepare(part)
        n, steps = ensemble.experiment.samples, ensemble.finest.steps
        ordinary = min(n, max(32, math.ceil(2 * math.sqrt(n))))
        self._ordinary = ordinary - samples.start  # so many of this chunk's paths, if any
        self._every = math.ceil(ordinary * steps / max(_FREE_STEPS, _SHARE * n * steps)) | 1
        self._held: list[list[np.ndarray]] = [[] for _ in ensemble.runs]
        self._bad = np.zeros((len(ensemble.runs), len(samples)), dtype=bool)
        self._summary = part.summary["unresolved"] = np.tile([0, np.inf], (len(ensemble.runs), 1))

    def see(self, stretch: Stretch, observed: np.ndarray | None = None) -> None:
        """`observed` (rows, paths) are more values in which a path may lie far out."""
        if not stretch.n[-1] or isinstance(self.ensemble.runs[stretch.run].solver, Flow):
            return
        count = len(stretch.paths)
        end, alive = stretch.states[-1, 0, :, :count], stretch.lives[:count] == len(stretch.n)
        end = end if alive.all() else np.where(alive, end, np.nan)
        far = stretch.paths[_outliers(end if observed is None else np.vstack([end, observed]))]
        ordinary = stretch.paths[: stretch.paths.searchsorted(self._ordinary)]
        for whole in stretch.in_full(np.union1d(ordinary, far)):
            some = np.arange(whole.paths.searchsorted(self._ordinary))
            self._hold(whole, some, np.flatnonzero(whole.n % self._every == 0))
            self._hold(whole, np.flatnonzero(np.isin(whole.paths, far)), np.arange(len(whole.n)))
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
            x = np.concatenate(
                [now.before[None].take(columns, -1), now.states[:, 0].take(columns, -1)]
            )
            head = np.stack(np.broadcast_arrays(now.paths[columns], now.n[:, None]), axis=1)
            parts = head, x[:-1], x[1:], now.block.increments(columns)
            steps = np.concatenate([y.transpose(1, 0, 2).take(times, 1) for y in parts])
            moving = (times[:, None] < now.moves[columns]).ravel()
            self._held[now.run].append(steps.reshape(len(steps), -1).compress(moving, 1))

    def _check(self, index: int, steps: np.ndarray) -> None:
        if not steps.size:
            return
        d, grid = self.ensemble.experiment.problem.d, self.ensemble.finest
        (path, n), y, y1, noise = np.split(steps, [2, 2 + d, 2 + 2 * d])
        dW = noise[: self.ensemble.equation.noises]
        self._rough.look(self._part, index, before=y, after=y1, dW=dW)
        halves, is_last = self._in_halves(index, y, noise, grid.h), n == grid.steps
        if grid.last_step != grid.h and is_last.any():
            ends = y[:, is_last], noise[:, is_last]
            halves[:, is_last] = self._in_halves(index, *ends, grid.last_step)
        with np.errstate(all="ignore"):
            ordered = np.sort(np.hstack([x[:, :: len(n) // 4096 | 1] for x in (y, y1)]))
            low, high = (ordered[:, [round(p * (ordered.shape[1] - 1))]] for p in (0.05, 0.95))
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


def warnings(
    ensemble: Ensemble, rough: RoughPlaces, total: Summary, outcome: Outcome
) -> Iterator[str]:
    """A smaller step is advised only where no cause is known that it would not cure."""
    yield from rough.warnings(total)
    equation = ensemble.equation
    has_flow = isinstance(equation, SingleIntegrand) and not equation.problem.has_functions
    remedies = ["`method: flow`, which is exact"] if has_flow else []
    if not outcome.equation_loses_paths:
        remedies.append("a smaller step size")
    remedy = ", or ".join(remedies)
    for index, (paths, t) in enumerate(total.get("unresolved", ())):
        run = ensemble.runs[index]
        if paths and remedy and not any(rough.met(total, index)):
            yield (
                f"{run.label}: the steps do not resolve f on at least {paths:,.0f} of the paths, "
                f"first at t = {t:g}. Two half steps end far from one whole step there, so the "
                f"results may be far off, and more samples will not help. Use {remedy}."
            )
