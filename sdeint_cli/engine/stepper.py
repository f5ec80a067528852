"""The time loop of one integrator, as a vector kernel."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np

from sdeint_cli.algebra.dual import Dual
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.numbers import Scalar, vector
from sdeint_cli.causes import Cause
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.constants import ConstantTable, per_lane, shared_number
from sdeint_cli.engine.inputs import Inputs
from sdeint_cli.engine.stepping import TALLIES, Lanes
from sdeint_cli.engine.watch import SLOTS, Readings, Watch
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.jit.compiler import PADDING, Kernel, rows, target
from sdeint_cli.jit.extended import Extended, two_sum
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.program import LONG_KERNEL
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.driver import Block
from sdeint_cli.problems.problem import Problem

_SWEEP = 16
_PER_VARIABLE = 32  # instructions at least, to load, update and store it


def _sweeps(tracer: Tracer, steps: Value, paths: Value) -> Iterator[tuple[Value, Iterator[Value]]]:
    """All paths take a few steps before any goes on, so memory is read and written in streams."""
    for first in tracer.range(0, steps, _SWEEP):
        for i in tracer.range(0, paths, tracer.lanes):
            yield i, tracer.range(first, minimum(first + _SWEEP, steps))


class Stepper:
    """Runs the quick kernel, and repeats a block with the careful one if anything went wrong.

    The two give the same bits wherever the quick one succeeds. Most runs never need the careful
    one, so it is compiled only on demand.
    """

    lanes_type: type[Lanes] = Lanes

    def __init__(
        self, integrator: Integrator, extended: bool, dual: bool = False, paths: int = 1
    ) -> None:
        self.integrator, self.extended, self.dual = integrator, extended, dual
        self.problem, method = integrator.equation.problem, integrator.method
        self._constants, self._inputs = ConstantTable(self.problem), Inputs(integrator)
        # A second vector in flight hides latency, until formulas or stages outgrow the registers.
        few_stages = method.is_explicit or method.order * self.problem.d <= 8
        is_plain, size = not (extended or dual), len(nodes(self.problem.f))
        self._is_small = few_stages and is_plain and size < 80
        # A long kernel becomes a table, whose rows cost little more for many lanes than for few.
        is_long = size + _PER_VARIABLE * self.problem.d > LONG_KERNEL
        is_wide = is_long and is_plain and method.is_explicit and paths >= PADDING
        vectors = PADDING // target().width if is_wide else 1 + self._is_small
        self.quick = Kernel(partial(self._body, False), vectors)
        self.careful = Kernel(partial(self._body, True))
        self._watch: Watch | None = None

    def keep_watch(self, watch: Watch) -> None:
        """Before the first step. It is for many paths, so a wider kernel repays its compiling."""
        is_wide = self._is_small and self.integrator.method.is_explicit
        vectors = min(4, SLOTS // target().width) if is_wide else 1 + self._is_small
        self._watch, self.quick = watch, Kernel(partial(self._body, False), vectors)

    def rebind(self, problem: Problem) -> None:
        """Go on with the parameters and x0 of a problem with the same formulas."""
        self._constants.rebind(problem)

    def _run(
        self,
        kernel: Kernel,
        batch: Batch,
        block: Block,
        out: np.ndarray,
        kept: np.ndarray,
        cut: int = 1,
        readings: Readings | None = None,
    ) -> None:
        """`kept` has the row of `out` for each step, or −1."""
        kernel(
            state=batch.state,
            start=batch.start,
            tallies=batch.tallies,
            w=block.w,
            area=block.w if block.area is None else block.area,
            terms=self._inputs.terms(batch.grid),
            table=self._constants.array,
            out=out,
            kept=kept,
            paths=batch.count,
            last=batch.grid.steps - 1 - block.steps.start,
            cut=cut,
            **self._watch.arguments(readings) if self._watch and kernel is self.quick else {},
        )

    def skim(
        self, batch: Batch, block: Block, out: np.ndarray, kept: np.ndarray, readings: Readings
    ) -> bool:
        """Take the steps under watch. Did all go well? If not, nothing of it is of use."""
        self._run(self.quick, batch, block, out, kept, 1, readings)
        return not batch.tally("cause").any()

    def advance(self, batch: Batch, block: Block, record: bool = False, cut: int = 1) -> np.ndarray:
        steps, paths = block.steps, block.w.shape[-1]
        out = rows(len(steps) * record, 1 + self.extended, self.problem.d, paths)
        kept = np.arange(len(steps)) if record else np.full(len(steps), -1)
        run = partial(self._run, batch=batch, block=block, out=out, kept=kept, cut=cut)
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
        *,
        state: Array,
        start: Array,
        tallies: Array,
        w: Array,
        area: Array,
        terms: Array,
        table: Array,
        out: Array,
        kept: Array,
        paths: Value,
        last: Value,
        cut: Value,
        **watched: Array,
    ) -> None:
        reals, d = Reals(tracer, self.extended, self.dual), self.problem.d
        shared = self._constants.reader(reals, table)
        for i, steps in _sweeps(tracer, kept.shape[0], paths):
            x, counts = state.lanes(i), tallies.lanes(i)
            starts = {
                name: reals.plain.join([start[k, j, i] for k in range(1 + self.extended)])
                for name, j in self.problem.per_path.items()
            }
            constant = per_lane(shared, starts)
            pairs = [self._load(x, j) for j in range(d)]
            lanes = self.lanes_type(
                self.integrator.method,
                reals,
                vector(y for y, _ in pairs),
                vector(compensation for _, compensation in pairs),
                {name: counts[k] for k, name in enumerate(TALLIES)},
                cut,
            )
            watch = (
                self._watch.tracing(tracer, i, start, watched) if self._watch and watched else None
            )
            with watch or nullcontext(lambda n, y: None) as see:
                for n in steps:
                    noise = self._noise(reals, w.lanes(i), area.lanes(i), n)
                    term = partial(shared_number, reals, terms, select(n.equals(last), 1, 0))
                    tasks = self._inputs.tasks(noise, term, constant)
                    (lanes.careful_step if careful else lanes.quick_step)(tasks)
                    see(n, y := lanes.y.get())
                    for _ in tracer.when(kept.shared(n) >= 0):
                        row = out.lanes(i).part(kept.shared(n))
                        for j, entry in enumerate(y):
                            for k, part in enumerate(reals.parts(entry)[: 1 + self.extended]):
                                row[k, j] = part
            for j, pair in enumerate(zip(lanes.y.get(), lanes.compensation.get(), strict=True)):
                self._store(x, j, *map(reals.parts, pair))
            if not careful:  # a value that is not finite stays so, and one look at the end will do
                cause = lanes.tallies["cause"]
                cause.set(
                    select(lanes.is_finite(lanes.y.get()), cause.get(), int(Cause.NOT_FINITE))
                )
            for k, name in enumerate(TALLIES):
                counts[k] = lanes.tallies[name].get()

    def _noise(self, reals: Reals, w: Array, area: Array, n: Value) -> list[Scalar]:
        """ΔW of each noise, then H of each if it is needed."""
        found: list[Scalar] = []
        for j in range(self.integrator.equation.noises):
            after, before = w[n + 1, j], w[n, j]
            found.append(Extended(*two_sum(after, -before)) if self.extended else after - before)
        for j in range(self.integrator.equation.noises * self.integrator.needs_area):
            found.append(reals.plain.join(reals.plain.parts(area[n, j])))
        return found

    def _load(self, x: Array, j: int) -> tuple[Scalar, Scalar]:
        """Component j of the state and of its compensation."""
        parts = [x[k, j] for k in range(4 if self.dual else 2)]
        pairs = zip(parts[::2], parts[1::2], strict=True)
        numbers = [(Extended(*pair), 0) if self.extended else pair for pair in pairs]
        if self.dual:
            return Dual(numbers[0][0], numbers[1][0]), Dual(numbers[0][1], numbers[1][1])
        return numbers[0]

    def _store(self, x: Array, j: int, y: list[Value], compensation: list[Value]) -> None:
        parts = (
            y if self.extended else [p for pair in zip(y, compensation, strict=True) for p in pair]
        )
        for k, part in enumerate(parts):
            x[k, j] = part
