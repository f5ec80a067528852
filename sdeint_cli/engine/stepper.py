"""The time loop of one method on one problem, as a vector kernel."""

from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.numbers import Scalar, vector
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.constants import ConstantTable, shared_number
from sdeint_cli.engine.stepping import TALLIES, Lanes
from sdeint_cli.jit.compiler import Kernel, Pointer, rows
from sdeint_cli.jit.extended import Extended, two_sum
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Memory, Tracer
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.problem import Problem


@lru_cache(maxsize=256)
def step_terms(lam: Fraction, sigma: Fraction, grid: Grid) -> np.ndarray:
    """σ, λh, λ × the last step, h and the last step, each as (high, low)."""
    lengths = grid.h, grid.last_step
    return np.array([precise.split(x) for x in (sigma, *(lam * h for h in lengths), *lengths)])


class Stepper:
    """Runs the quick kernel, and repeats a block with the careful one if anything went wrong.

    The two give the same bits wherever the quick one succeeds. Most runs never need the careful
    one, so it is compiled only on demand.
    """

    def __init__(
        self, problem: Problem, method: Method, extended: bool, dual: bool = False
    ) -> None:
        self.problem, self.method, self.extended, self.dual = problem, method, extended, dual
        self._constants = ConstantTable(problem)
        # A second vector in flight hides latency, until formulas or stages outgrow the registers.
        few_stages = method.is_explicit or method.order * problem.d <= 8
        small = few_stages and not (extended or dual) and len(nodes(problem.f)) < 80
        self.quick = Kernel(partial(self._body, False), vectors=2 if small else 1)
        self.careful = Kernel(partial(self._body, True))

    def rebind(self, problem: Problem) -> None:
        """Go on with the parameters and x0 of a problem with the same formulas."""
        self._constants.rebind(problem)

    def advance(self, batch: Batch, w: np.ndarray, steps: range, record: bool) -> np.ndarray:
        stride, d = w.shape[1], self.problem.d
        out = rows(len(steps) * record, 1 + self.extended, d, stride)
        terms = step_terms(self.problem.lam, self.problem.sigma, batch.grid)
        last = batch.grid.steps - 1 - steps.start

        def run(kernel: Kernel) -> None:
            kernel.prepare()
            arrays = batch.state, batch.tallies, w, terms, self._constants.array, out
            kernel(*arrays, batch.count, stride, len(steps), last, record)

        if not batch.careful:
            before = batch.state.copy()
            run(self.quick)
            if not batch.tally("cause").any():
                return out
            batch.state[:], batch.tallies[:], batch.careful = before, 0, True
            batch.tally("survived")[:] = steps.start
        run(self.careful)
        return out

    def _body(
        self,
        careful: bool,
        tracer: Tracer,
        state: Pointer,
        tallies: Pointer,
        w: Pointer,
        terms: Pointer,
        table: Pointer,
        out: Pointer,
        paths: Value,
        stride: Value,
        steps: Value,
        last: Value,
        record: Value,
    ) -> None:
        reals, d = Reals(tracer, self.extended, self.dual), self.problem.d
        for i in tracer.range(0, paths, tracer.lanes):
            x, counts, W = (Memory(tracer.offset(p, i), stride=stride) for p in (state, tallies, w))
            pairs = [self._load(x, j) for j in range(d)]
            lanes = Lanes(
                self.problem,
                self.method,
                reals,
                self._constants.reader(reals, table),
                vector(y for y, _ in pairs),
                vector(compensation for _, compensation in pairs),
                [counts[k] for k in range(len(TALLIES))],
            )
            for n in tracer.range(0, steps):
                dW = Extended(*two_sum(W[n + 1], -W[n])) if self.extended else W[n + 1] - W[n]
                drift = shared_number(reals, terms, select(n.equals(last), 2, 1))
                dmu = drift + shared_number(reals, terms, 0) * dW
                h = shared_number(reals, terms, select(n.equals(last), 4, 3))
                (lanes.careful_step if careful else lanes.quick_step)(dmu, h)
                for _ in tracer.when(record > 0):
                    row = tracer.offset(out, n * (1 + self.extended) * d * stride + i)
                    for j, y in enumerate(lanes.y.get()):
                        for k, part in enumerate(reals.parts(y)[: 1 + self.extended]):
                            Memory(row, stride=stride)[k * d + j] = part
            for j, pair in enumerate(zip(lanes.y.get(), lanes.compensation.get(), strict=True)):
                self._store(x, j, *map(reals.parts, pair))
            for k, cell in enumerate(lanes.tallies.values()):
                counts[k] = cell.get()
            if not careful:  # a value that is not finite stays so, and one look at the end will do
                counts[0] = select(lanes.is_finite(lanes.y.get()), counts[0], int(Cause.NOT_FINITE))

    def _load(self, x: Memory, j: int) -> tuple[Scalar, Scalar]:
        """Component j of the state and of its compensation."""
        parts = [x[k * self.problem.d + j] for k in range(4 if self.dual else 2)]
        pairs = zip(parts[::2], parts[1::2], strict=True)
        numbers = [(Extended(*pair), 0) if self.extended else pair for pair in pairs]
        if self.dual:
            return Dual(numbers[0][0], numbers[1][0]), Dual(numbers[0][1], numbers[1][1])
        return numbers[0]

    def _store(self, x: Memory, j: int, y: list[Value], compensation: list[Value]) -> None:
        parts = (
            y if self.extended else [p for pair in zip(y, compensation, strict=True) for p in pair]
        )
        for k, part in enumerate(parts):
            x[k * self.problem.d + j] = part
