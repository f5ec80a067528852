"""What a method's result is compared with."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.flow.exact import Flow
from sdeint_cli.integrators.integrator import Orders
from sdeint_cli.spec.reference import FineGrid
from sdeint_cli.studies.ensemble import End, Ensemble, Run


class Answer(NamedTuple):
    state: np.ndarray  # (high and low, d, padded paths)
    check: np.ndarray  # a worse one, whose distance shows how far `state` may be off
    valid: np.ndarray  # (paths,)


class Reference:
    orders: Orders | None = None  # at which its own error falls; None if that is round-off
    offset: np.ndarray | float = 0.0  # how far from x0 the check starts

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        """For the paths of this run."""
        raise NotImplementedError


class _ExactFlow(Reference):
    def __init__(self, ensemble: Ensemble) -> None:
        self.flow = ensemble.exact_flow()
        self.perturbed = Flow(self.flow.equation, self.flow.extended, perturbed=True)
        with precise.context():
            self.offset = (self.perturbed.x0 - self.flow.x0).astype(float)[:, None]

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        end, n = ends[run], len(ends[run].alive)
        mu = self.flow.random_time(run.grid, run.grid.steps - 1, end.w[None])[:, 0]
        mu[:, :n][:, ~end.exists] = mu[:, n:] = 0
        state = self.flow.at(mu)
        return Answer(state, self.perturbed.at(mu), end.exists & np.isfinite(state[0, 0, :n]))


class _FineGrid(Reference):
    """The same method at twice the step shows how far the reference itself is off."""

    def __init__(self, ensemble: Ensemble, spec: FineGrid) -> None:
        label, self.orders = f"reference ({spec.integrator.method.name})", spec.integrator.orders
        self.fine, self.coarse = ensemble.make_runs(label, spec.integrator, (spec.h, 2 * spec.h))
        ensemble.reported.append(self.fine)
        ensemble.unreported.append(self.coarse)

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        fine, coarse = ends[self.fine], ends[self.coarse]
        check = coarse.state.copy()
        check[..., : len(coarse.alive)][..., ~coarse.alive] = np.nan
        return Answer(fine.state, check, fine.alive)


def reference_of(ensemble: Ensemble) -> Reference:
    spec = ensemble.experiment.reference
    return _FineGrid(ensemble, spec) if spec else _ExactFlow(ensemble)
