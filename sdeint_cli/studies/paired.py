"""Differences between methods and a reference on the same paths, summed by group."""

from functools import cached_property

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.flow.exact import Flow, random_time
from sdeint_cli.jit.reals import round_off
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Run, Study, Summary
from sdeint_cli.studies.groups import Groups

# The rows of a run's sums: paths counted, squared errors, then the differences of observables.
COUNT, SQUARE, WEAK = 0, 1, 2
# Two more entries follow those of the runs: the reference's own error, and its size.
OWN_ERROR, SIZE = -2, -1
# Squares leave the range of doubles long before errors do, so two more rows end each entry: the
# squares in these units.
_UNITS = (2.0**-600, 2.0**600)
_MOVED = 1000  # a component is rounded at most as if it were this many times its distance from x0


class PairedStudy(Study):
    needs_flow = True

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self.tested = list(self.runs)
        self.checks: list[Run] = []
        if reference := experiment.reference:
            # The same method at twice the step shows how far the reference itself is off.
            label = f"reference ({reference.method.name})"
            fine, coarse = self.make_runs(label, reference.method, (reference.h, 2 * reference.h))
            self.runs, self.checks = [*self.runs, fine], [coarse]
        self.perturbed = Flow(self.problem, experiment.extended, perturbed=True)
        starts = map(precise.to_decimal, self.problem.x0), self.perturbed.x0
        self._starts = [np.array([precise.split(x) for x in y]).T[..., None] for y in starts]
        # In double-double, or a difference near round-off would be lost in evaluating g.
        self.observe = Evaluator(self.problem, list(experiment.observables.values()), extended=True)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.experiment.samples, self.chunk_size)

    def most_paths(self) -> float:
        return min(super().most_paths(), 2**22 / (len(self.runs) * self.problem.d))

    def footprint(self) -> tuple[float, float]:
        rows = (len(self.runs) + 2) * (WEAK + len(self.experiment.observables) + len(_UNITS))
        return 8 * rows * self.groups.count, 200 * rows

    def compute(self, samples: range, part: Part) -> None:
        exact, n = self.exact_losses(samples), len(samples)
        ends = self.to_end([*self.runs, *self.checks], samples)
        batches = [batch for batch, _ in ends]
        alive = self.account(part, samples, batches[: len(self.runs)], exact)
        sums = []
        with np.errstate(all="ignore"):
            for index, (run, (batch, w)) in enumerate(zip(self.tested, ends, strict=False)):
                if index == 0 or self.experiment.discrete:  # discrete paths differ from run to run
                    if self.experiment.reference:
                        state, other, valid = batches[-2].state, batches[-1].state, alive[-1]
                        other = np.where(batches[-1].tallies[0] == 0, other, np.nan)
                    else:
                        mu = random_time(self.problem, run.grid, run.grid.steps - 1, w)[:, 0]
                        mu[:, :n][:, np.isfinite(exact[run.driver][0])] = mu[:, n:] = 0
                        state, other = self.flow.at(mu), self.perturbed.at(mu)
                        valid = np.isinf(exact[run.driver][0]) & np.isfinite(state[0, 0, :n])
                    X = self._with_observables(state, n)
                Y = self._with_observables(batch.state, n)
                sums.append(self._sum(_difference(Y, X), alive[index] & valid))
            own = _difference(self._with_observables(other, n), X)
            size, d = abs(X[0]), self.problem.d
            # A large component that hardly moves, such as a constant, is hardly rounded either.
            size[:d] = np.minimum(size[:d], _MOVED * abs(_difference(X[:, :d], self._starts[0])))
            if not self.experiment.reference:
                grown = own[:d] - _difference(self._starts[1], self._starts[0])
                own = np.vstack([np.minimum(abs(own[:d]), _MOVED * abs(grown)), abs(own[d:])])
            sums.append(self._sum(own, valid & np.isfinite(own).all(axis=0)))
            sums.append(self._sum(size, valid))
        part.summary["sums"] = np.array(sums)

    def _with_observables(self, state: np.ndarray, n: int) -> np.ndarray:
        return np.concatenate([state[..., :n], self.observe(state[None])[0, ..., :n]], axis=1)

    def _sum(self, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        d = self.problem.d
        squares = [sum((values[:d] / unit) ** 2) for unit in (1, *_UNITS)]
        rows = np.vstack([counted, squares[0], values[d:], *squares[1:]])
        return self.groups.sums(np.where(counted, rows, 0))

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        super().merge(total, chunk, part)
        with np.errstate(all="ignore"):
            self.groups.merge(total, chunk, part["sums"])

    def migrate(self, total: Summary) -> None:
        for key in ("sums", "subtrees"):
            squares = total[key][..., [SQUARE], :]
            with np.errstate(all="ignore"):
                scaled = [squares / unit / unit for unit in _UNITS]
            total[key] = np.concatenate([total[key], *scaled], axis=-2)

    def in_range(self, total: Summary) -> tuple[np.ndarray, np.ndarray]:
        """The sums, with each entry's squares in a unit that suits them; and those units."""
        sums, spare = np.split(total["sums"].copy(), [-len(_UNITS)], axis=1)
        largest, units = sums[:, SQUARE].max(axis=1), np.ones(len(sums))
        for k, needed in enumerate([largest < 1e-250, largest > 1e250]):
            sums[needed, SQUARE], units[needed] = spare[needed, k], _UNITS[k]
        return sums, units

    def floors(self, total: Summary) -> tuple[np.ndarray, np.ndarray]:
        """By row: what rounding leaves of an error, and the error of a reference method."""
        sums, units = self.in_range(total)
        with np.errstate(all="ignore"):
            own, size = (abs(sums[k].sum(axis=1)) / sums[k, COUNT].sum() for k in (OWN_ERROR, SIZE))
        own, size = np.nan_to_num(own), np.nan_to_num(size)
        own[SQUARE] = np.sqrt(own[SQUARE]) * units[OWN_ERROR]
        size[SQUARE] = np.sqrt(size[SQUARE]) * units[SIZE]
        # Below 1e-308 doubles lose their digits one by one.
        rounding = np.maximum(round_off(self.experiment.extended) / 2 * size, 1e-321 * (size > 0))
        if reference := self.experiment.reference:
            order = reference.method.expected_order(self.problem.sigma) or 1
            return rounding, own / (2**order - 1)
        return rounding + own, 0 * own


def _difference(Y: np.ndarray, X: np.ndarray) -> np.ndarray:
    return (Y[0] - X[0]) + (Y[1] - X[1])
