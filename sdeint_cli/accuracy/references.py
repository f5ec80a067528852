"""What a method's result is compared with."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.flow.exact import Flow
from sdeint_cli.integrators.noise_paths import Orders
from sdeint_cli.jit.compiler import padded
from sdeint_cli.problems.solution import start_parameters
from sdeint_cli.spec.reference import ClosedForm, FineGrid, Means
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.run import End, Run


class Answer(NamedTuple):
    """The reference at t_end, on the paths of one run."""

    state: np.ndarray  # (high and low, d, padded paths)
    check: np.ndarray  # a worse one, whose distance shows how far `state` may be off
    valid: np.ndarray  # (paths,)
    # Where the two were walked step by step, and so have memories.
    end: End | None = None
    end_of_check: End | None = None


class Reference:
    """What stands in for the true solution, and how far it may be off."""

    orders: Orders | None = None  # at which its own error falls; None if that is round-off
    offset: np.ndarray | float = 0.0  # how far from x0 the check starts

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        """For the paths of this run."""
        raise NotImplementedError

    def at_end(self, z: np.ndarray) -> np.ndarray:
        """The exact states where the one W ends z standard deviations from 0."""
        raise NotImplementedError


class _ExactFlow(Reference):
    """φ_μ(x0) for a single integrand. The flow from a point beside x0 is its check."""

    def __init__(self, ensemble: Ensemble) -> None:
        assert ensemble.flow
        self.flow = ensemble.flow
        self._span = float(ensemble.finest.span)
        self.perturbed = Flow(self.flow.equation, self.flow.precision, perturbed=True)
        with precise.context():
            self.offset = (self.perturbed.x0 - self.flow.x0).astype(float)[:, None]

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        end = ends[run]
        paths = end.batch.count
        exists = np.isinf(end.exact.time)
        mu = self.flow.random_time(run.grid, run.grid.steps - 1, padded(end.w)[None])[:, 0]
        # Lost paths and the padding stay at x0.
        mu[:, :paths][:, ~exists] = 0
        mu[:, paths:] = 0
        state = self.flow.at(mu)
        valid = exists & np.isfinite(state[0, 0, :paths])
        return Answer(state=state, check=self.perturbed.at(mu), valid=valid)

    def at_end(self, z: np.ndarray) -> np.ndarray:
        """φ_μ(x0) at μ = λT + σ√T·z, where T is the span of time."""
        equation = self.flow.equation
        (sigma,) = equation.sigmas
        mu = float(equation.lam) * self._span + float(sigma) * math.sqrt(self._span) * z
        return padded(self.flow.at(np.array([mu, 0 * mu])))


class _FineGrid(Reference):
    """The same method at twice the step shows how far the reference itself is off."""

    def __init__(self, ensemble: Ensemble) -> None:
        assert ensemble.fine
        self._fine = ensemble.fine
        self.orders = self._fine.integrator.orders
        if ensemble.remembering:  # an integral or a maximum errs even along the exact flow
            self.orders = Orders(*(min(x, 1) for x in self.orders or (1, 1)))

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        assert self._fine.check
        fine = ends[self._fine]
        coarse = ends[self._fine.check]
        return Answer(
            state=fine.batch.state,
            check=coarse.batch.state,
            valid=fine.alive,
            end=fine,
            end_of_check=coarse,
        )


class _ClosedForm(Reference):
    """The spec's `solution`, a formula in W and t. Any integrals in it come from a fine grid."""

    def __init__(self, ensemble: Ensemble, spec: ClosedForm) -> None:
        self._arguments = spec.solution.arguments.problem
        self._grid = ensemble.finest
        starts = {x: j for j, x in start_parameters(ensemble.equation.problem).items()}
        self._evaluate = Evaluator(
            self._arguments, spec.solution.formulas, Precision.EXTENDED, per_path=starts
        )
        self._integrals = spec.integrals and _FineGrid(ensemble)
        self.orders = self._integrals.orders if self._integrals else None

    def _at(
        self, w: np.ndarray, integrals: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> np.ndarray:
        """The solution at t_end. Its arguments are the W, then the integrals, then t."""
        noises, paths = w.shape
        if integrals is None:
            arguments = np.zeros((2, self._arguments.d, paths))
        else:
            arguments = integrals.copy()
        arguments[:, :noises] = [w, 0 * w]
        arguments[:, -1] = np.array(precise.split(self._grid.t_end))[:, None]
        return self._evaluate(arguments[None], start=start)[0, ..., :paths]

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        end = ends[run]
        w = padded(end.w)
        start = end.batch.start
        if self._integrals:
            integrals = self._integrals.answer(ends, run)
            state = self._at(w, integrals=integrals.state, start=start)
            check = self._at(w, integrals=integrals.check, start=start)
        else:
            state = self._at(w, start=start)
            check = state
        valid = np.isfinite(state[0, :, : len(end.alive)]).all(axis=0)
        return Answer(state=state, check=check, valid=valid)

    def at_end(self, z: np.ndarray) -> np.ndarray:
        return self._at(padded(math.sqrt(self._grid.span) * z[None]))


class KnownMeans(Reference):
    """Expectations from the spec. It has no paths, so its states are only placeholders."""

    def __init__(self, ensemble: Ensemble, spec: Means) -> None:
        texts = ensemble.experiment.observables
        self.values = np.array([precise.split(spec.values[x]) for x in texts]).T[..., None]
        self.uncertainties = np.array([spec.uncertainties[x] for x in texts])

    def answer(self, ends: Mapping[Run, End], run: Run) -> Answer:
        end = ends[run]
        state = end.batch.state
        return Answer(
            state=state, check=state, valid=np.ones_like(end.alive), end=end, end_of_check=end
        )


def reference_of(ensemble: Ensemble) -> Reference:
    """The one that the spec asks for, or else the exact flow."""
    match spec := ensemble.experiment.reference:
        case FineGrid():
            return _FineGrid(ensemble)
        case ClosedForm():
            return _ClosedForm(ensemble, spec)
        case Means():
            return KnownMeans(ensemble, spec)
    return _ExactFlow(ensemble)
