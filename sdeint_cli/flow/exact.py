"""The exact solution X(t) = φ_μ(t)(x0)."""

import logging
import math
import threading
import time
from decimal import Decimal

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.constants import shared_number
from sdeint_cli.flow.compiled import Stride
from sdeint_cli.flow.dense import DOUBLE, EXTENDED, HARD, ROUGH, Accuracy, Branch
from sdeint_cli.jit.compiler import PADDING, Kernel, padded, rows
from sdeint_cli.jit.extended import Extended
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.reals import Reals, Variable
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.grid import Grid

# Budgets for one side, in pieces times nodes of f: about a second, and a few minutes.
_SEARCH_WORK, _MOST_WORK = 20_000, 3_000_000
_QUIET_SECONDS = 5
_HEAD = 2  # entries of a piece before its coefficients
_ACCURACY = {Precision.DOUBLE: DOUBLE, Precision.EXTENDED: EXTENDED}
_log = logging.getLogger(__name__)


def _evaluate(
    tracer: Tracer, *, out: Array, mu: Array, table: Array, large: Array, bounds: Array
) -> None:
    """Horner's rule on values sorted by piece. A run's overshoot is rewritten by the next run.

    Only the first `large` terms of a piece need more than doubles.
    """
    reals, terms = Reals(tracer, Precision.EXTENDED), table.shape[2] - _HEAD
    for piece in tracer.range(0, table.shape[0]):
        start, scale = (shared_number(reals, table, piece, 0, k) for k in range(_HEAD))
        for i in tracer.range(bounds.shared(piece), bounds.shared(piece + 1), tracer.lanes):
            theta = (Extended(mu[0, i], mu[1, i]) - start) * scale
            for j in tracer.range(0, table.shape[1]):
                tail, small = tracer.cell(tracer.constant(0)), terms - large.shared(piece)
                for k in tracer.range(0, small):
                    tail.set(
                        tail.get() * theta.high + table.shared(piece, j, table.shape[2] - 1 - k, 0)
                    )
                total = Variable(reals, tail.get())
                for k in tracer.range(small, terms):
                    c = shared_number(reals, table, piece, j, table.shape[2] - 1 - k)
                    total.set(total.get() * theta + c)
                for part, value in enumerate(reals.parts(total.get())):
                    out[part, j, i] = value


def _random_time(
    tracer: Tracer, *, mu: Array, w: Array, drifts: Array, sigmas: Array, first: Value, last: Value
) -> None:
    """μ = λt + Σ σ_j W_j after the steps first, first + 1, ..., in double-double."""
    reals, counts = Reals(tracer, Precision.EXTENDED), tracer.constant(0, "bits")
    drift, last_drift = (shared_number(reals, drifts, row) for row in range(2))
    for n in tracer.range(0, w.shape[0]):
        whole = tracer.operate("to_real", counts + minimum(first + n + 1, last))
        elapsed = drift * whole + select((first + n).equals(last), last_drift, 0)
        for i in tracer.range(0, w.shape[2], tracer.lanes):
            total = Variable(reals, elapsed)
            for j in tracer.range(0, w.shape[1]):
                total.set(total.get() + shared_number(reals, sigmas, j) * w[n, j, i])
            mu[0, n, i], mu[1, n, i] = reals.parts(total.get())


_EVALUATE, _RANDOM_TIME = Kernel(_evaluate, vectors=4, in_order=True), Kernel(_random_time)


class Flow:
    """φ_μ(x0). A `perturbed` one starts from data that are off by one rounding of the working
    precision and is solved less tightly, so its distance from the true one bounds both errors.
    """

    def __init__(
        self,
        equation: SingleIntegrand,
        precision: Precision,
        perturbed: bool = False,
        rough: bool = False,
    ) -> None:
        problem = equation.problem
        self.equation = equation
        self.problem = problem
        self.precision = precision
        accuracy = ROUGH if rough else _ACCURACY[precision]
        x0, constant = vector(map(precise.to_decimal, problem.x0)), problem.constant
        if perturbed:
            accuracy, constant = (
                Accuracy(accuracy.order - 2, accuracy.tolerance * 10),
                self._rounded,
            )
            with precise.context():
                x0 = x0 * [
                    1 + Decimal(precision.round_off / 2 * math.cos(j)) for j in range(len(x0))
                ]
        self.x0 = x0
        stride = None if accuracy.tolerance < 1e-25 else Stride(problem.f)
        self.sides = [Branch(problem.f, x0, constant, accuracy, sign, stride) for sign in (-1, 1)]
        self._size = len(nodes(problem.f))
        self._lock, self._seconds, self._reports = threading.RLock(), 0.0, 0
        self._table, self._large = np.empty((0, 1, _HEAD, 2)), np.zeros(0, dtype=int)
        self._small = float(accuracy.tolerance) * 2.0**52

    def _rounded(self, formula: Formula) -> Decimal:
        parts = self.precision.split(self.problem.constant(formula))
        return sum(map(Decimal, parts), Decimal(0))

    def search(self, low: float, high: float) -> bool:
        """Follow the flow over this range as far as a small budget allows. Does it end there?"""
        with self._lock:
            for side, distance in zip(self.sides, (-low, high), strict=True):
                side.extend(distance, max(50, min(2000, _SEARCH_WORK // self._size)))
            return any(side.end for side in self.sides)

    def cover(self, low: float, high: float) -> None:
        with self._lock:
            for side, distance in zip(self.sides, (-low, high), strict=True):
                while side.reach < distance and not side.end:
                    self._go_on(side, distance)

    def _go_on(self, side: Branch, distance: float) -> None:
        """A few more pieces, and a word to the user at ever longer intervals."""
        jobs.report()
        start, most = time.monotonic(), _MOST_WORK // max(self._size, 30)
        side.extend(distance, min(most, side.work // HARD + 2 + 300 // self._size))
        if not side.left_of(most) and side.reach < distance and not side.end:
            side.end = Cause.UNRESOLVED
        self._seconds += time.monotonic() - start
        if self._seconds > _QUIET_SECONDS * 3**self._reports:
            self._reports += 1
            _log.warning(
                f"still following the exact flow, at μ = {side.sign * side.reach:.3g} of "
                f"{side.sign * distance:.3g}. A `reference` method, or a method other than `flow`, "
                "does without it."
            )

    def at(self, mu: np.ndarray) -> np.ndarray:
        """States (2, d, n) for μ of shape (2, n); NaN where the flow does not exist."""
        with self._lock:
            self.cover(min(mu[0].min(), 0), max(mu[0].max(), 1e-300))
            back, forth = self.sides
            if len(self._table) != len(back.pieces) + len(forth.pieces):
                self._table = np.array(back.pieces[::-1] + forth.pieces)
                self._large = self._large_terms(abs(self._table[:, :, _HEAD:, 0]))
            table, large, behind = self._table, self._large, len(back.pieces)
            starts = table[:, 0, 0, 0]
            low, high = -float(back.reach), np.nextafter(float(forth.reach), np.inf)
            edges = np.hstack([low, starts[:behind], starts[behind + 1 :], high])
        order = np.argsort(mu[0])
        ordered, d = rows(2, len(order) + PADDING), self.problem.d
        ordered[:, len(order) :] = 0
        np.take(mu[0], order, out=ordered[0, : len(order)])
        np.take(mu[1], order, out=ordered[1, : len(order)])
        bounds = np.searchsorted(ordered[0, : len(order)], edges)
        out = rows(2, d, ordered.shape[1])
        _EVALUATE(out=out, mu=ordered, table=table, large=large, bounds=bounds)
        out[..., : bounds[0]] = out[..., bounds[len(table)] :] = np.nan
        inverse = np.empty_like(order)
        inverse[order] = np.arange(len(order))
        return np.take(out, inverse, axis=2)

    def _large_terms(self, sizes: np.ndarray) -> np.ndarray:
        """For each piece: up to the last one whose rounding would reach the tolerance."""
        is_large = (sizes > self._small * sizes[..., :1]).any(axis=1)
        return (is_large * np.arange(1, sizes.shape[2] + 1)).max(axis=1)

    def random_time(self, grid: Grid, first: int, w: np.ndarray) -> np.ndarray:
        """μ as (high and low, steps, paths), for W after the steps first, first + 1, ..."""
        mu, lam = rows(2, len(w), w.shape[2]), self.equation.lam
        drifts = np.array([precise.split(lam * h) for h in (grid.h, grid.last_step)])
        sigmas = np.array([precise.split(sigma) for sigma in self.equation.sigmas])
        _RANDOM_TIME(mu=mu, w=w, drifts=drifts, sigmas=sigmas, first=first, last=grid.steps - 1)
        return mu

    def states(self, batch: Batch, block: Block, cut: int, only_last: bool) -> np.ndarray:
        """As a `StateSource`. Paths that are lost on the way are found by `Lifetimes`, not here."""
        wanted = block.steps[-1:] if only_last else block.steps
        mu = self.random_time(batch.grid, wanted[0], block.w[-len(wanted) :])[..., : batch.count]
        states = self.at(mu.reshape(2, -1)).reshape(2, self.problem.d, len(wanted), batch.count)
        return padded(states.transpose(2, 0, 1, 3))
