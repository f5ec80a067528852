"""Differences between methods and a reference on the same paths, summed by group."""

from functools import cached_property

import numpy as np

from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.engine.exact import Flow, random_time
from sdeint_cli.jit.reals import round_off
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.base import Part, Run, Study, Summary
from sdeint_cli.studies.groups import Groups

# The rows of a run's sums: paths counted, squared errors, then the differences of observables.
COUNT, SQUARE, WEAK = 0, 1, 2
# Two more entries follow those of the runs: the reference's own error, and its size.
OWN_ERROR, SIZE = -2, -1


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
        # In double-double, or a difference near round-off would be lost in evaluating g.
        self.observe = Evaluator(self.problem, list(experiment.observables.values()), extended=True)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.experiment.samples, self.chunk_size)

    def most_paths(self) -> float:
        return min(super().most_paths(), 2**22 / (len(self.runs) * self.problem.d))

    def footprint(self) -> tuple[float, float]:
        rows = (len(self.runs) + 2) * (WEAK + len(self.experiment.observables))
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
            own = own if self.experiment.reference else abs(own)
            sums.append(self._sum(own, valid & np.isfinite(own).all(axis=0)))
            sums.append(self._sum(abs(X[0]), valid))
        part.summary["sums"] = np.array(sums)

    def _with_observables(self, state: np.ndarray, n: int) -> np.ndarray:
        return np.concatenate([state[..., :n], self.observe(state[None])[0, ..., :n]], axis=1)

    def _sum(self, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        d = self.problem.d
        rows = np.vstack([counted, sum(values[:d] ** 2), values[d:]])
        return self.groups.sums(np.where(counted, rows, 0))

    def merge(self, total: Summary, chunk: int, part: Summary) -> None:
        super().merge(total, chunk, part)
        with np.errstate(all="ignore"):
            self.groups.merge(total, chunk, part["sums"])

    def floors(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row: what rounding leaves of an error, and the error of a reference method."""
        with np.errstate(all="ignore"):
            own, size = (abs(sums[k].sum(axis=1)) / sums[k, COUNT].sum() for k in (OWN_ERROR, SIZE))
        own, size = np.nan_to_num(own), np.nan_to_num(size)
        own[SQUARE], size[SQUARE] = np.sqrt(own[SQUARE]), np.sqrt(size[SQUARE])
        rounding = round_off(self.experiment.extended) / 2 * size
        if reference := self.experiment.reference:
            order = reference.method.expected_order(self.problem.sigma) or 1
            return rounding, own / (2**order - 1)
        return rounding + own, 0 * own


def _difference(Y: np.ndarray, X: np.ndarray) -> np.ndarray:
    return (Y[0] - X[0]) + (Y[1] - X[1])
