"""Our side of the benchmark, and the machine's limit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.ode import UNCHECKED
from sdeint_cli.jit import compiler
from sdeint_cli.jit.compiler import Kernel
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import Workload

T = 0.5
FMA_CHAINS = 12


class Ours:
    """Calling it gives the end states (d, paths), noise included, as a study computes them."""

    def __init__(self, problem: Any, method: str, steps: int, paths: int) -> None:
        spec = {"problem": problem, "method": method, "step_size": f"{T}/{steps}", "t_end": T}
        self.workload, self.paths = Workload(load(spec | {"samples": 10**9})), paths
        (self.run,) = self.workload.ensemble.runs
        self.x0 = np.array([float(x) for x in self.workload.experiment.problem.x0])

    def __call__(self) -> np.ndarray:
        size, ends = self.workload.chunk_size, []
        for first in range(0, self.paths, size):
            samples = range(first, min(first + size, self.paths))
            self.run.walk(batch := self.run.batch(samples), samples)
            ends.append(batch.state[0, :, : len(samples)])
        return np.hstack(ends)

    def dmu(self) -> np.ndarray:
        """The same steps (steps, paths), for a peer."""
        parts = self.run.driver.walk([self.run.grid], range(self.paths))
        dW = np.vstack([np.diff(block.w[:, 0, : self.paths], axis=0) for _, block in parts])
        return float(self.run.grid.h) + 0.5 * dW

    def kernel_alone(self) -> tuple[Callable[[], object], float]:
        """The stepping without the noise, and its multiplies and FMAs per path and step.

        Iterations that a converged path waits through for its neighbours do not count.
        """
        noise = list(self.run.driver.walk([self.run.grid], range(self.paths)))

        def advance(careful: bool = False) -> Batch:
            batch = self.run.batch(range(self.paths))
            batch.careful = careful
            for _, block in noise:
                self.run.solver.advance(batch, block)
            return batch

        evaluations = advance(careful=True).tally("evaluations").mean() / self.run.grid.steps
        stages = self.run.integrator.method.order // 2
        iterations = (evaluations - (stages + 1)) / stages  # less the terms of the starting values
        advance()
        module = compiler.optimised(self.run.solver.quick.ir)
        # Blocks that jump to themselves are the two iterations: unchecked, then checked.
        loops, once = [], 0
        for block in module.get_function("kernel").blocks:
            count = len(re.findall(r"= fmul|fmuladd", text := str(block)))
            if count and re.search(rf"br .*label %{re.escape(block.name)}[,\n]", text + "\n"):
                loops.append(count)
            else:
                once += count
        unchecked, checked = loops
        return advance, once + UNCHECKED * unchecked + (iterations - UNCHECKED) * checked


def _fma_loop(tracer: Tracer, *, data: Array, rounds: Value) -> None:
    rows = data.lanes(0)
    a, chains = rows[FMA_CHAINS], [tracer.cell(rows[i]) for i in range(FMA_CHAINS)]
    for _ in tracer.range(0, rounds):
        for cell in chains:
            cell.set(apply("fmuladd", cell.get(), a, a))
    for i, cell in enumerate(chains):
        rows[i] = cell.get()


_FMA_LOOP = Kernel(_fma_loop)


def fma_loop(rounds: int) -> None:
    _FMA_LOOP(data=np.zeros((FMA_CHAINS + 1, 8)), rounds=rounds)
