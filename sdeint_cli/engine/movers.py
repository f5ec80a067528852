"""What takes the paths from one state to the next, within the time loop."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.constants import shared_number
from sdeint_cli.engine.inputs import Inputs
from sdeint_cli.engine.ode import LaneODE
from sdeint_cli.engine.step import Step
from sdeint_cli.engine.stepping import Stepping
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.jit.compiler import ONE_PATH, PADDING, target
from sdeint_cli.jit.extended import Extended
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.program import LONG_KERNEL
from sdeint_cli.noise.block import Block

_PER_VARIABLE = 32  # instructions at least, to load, update and store it
_USUAL_SLOTS = 16  # see `Step.own_slots`; no kernel has more lanes than slots


class Width(NamedTuple):
    """Of the quick kernel."""

    vectors: int
    slots: int = _USUAL_SLOTS  # the same on every processor


class Mover:
    """Of one integrator, for any step size."""

    is_traced = False  # then it has a quick kernel, and counts its evaluations

    def __init__(self, integrator: Integrator, precision: Precision) -> None:
        self.integrator = integrator
        self.precision = precision

    def width(self, paths: int) -> Width:
        return Width(vectors=1)

    def prepare(self, batch: Batch, block: Block, cut: int, is_watched: bool) -> np.ndarray:
        """What `move` will be given. Unless it `is_watched`, only the block's end matters."""
        raise NotImplementedError

    def move(self, step: Step, given: Any, cut: Value | None, some_may_rest: bool) -> None:
        raise NotImplementedError


class TracedMethod(Mover):
    """The method's own arithmetic, traced into the loop."""

    is_traced = True

    def __init__(
        self, integrator: Integrator, precision: Precision, ode_type: type[LaneODE] = LaneODE
    ) -> None:
        super().__init__(integrator, precision)
        self._ode_type = ode_type
        self._inputs = Inputs(integrator)

    def width(self, paths: int) -> Width:
        problem = self.integrator.equation.typical_ode
        if problem.is_looped:
            return Width(vectors=ONE_PATH)
        method = self.integrator.method
        size = len(nodes(problem.f))
        if self.precision is Precision.EXTENDED:
            return Width(vectors=1)
        # A long kernel becomes a table, whose rows cost little more for many lanes than for few.
        is_long = size + _PER_VARIABLE * problem.d > LONG_KERNEL
        if is_long and method.is_explicit and paths >= PADDING:
            return Width(vectors=PADDING // target().width, slots=PADDING)
        # A second vector in flight hides latency, until formulas or stages outgrow the registers.
        has_few_stages = method.is_explicit or method.order * problem.d <= 8
        if size >= 80 or not has_few_stages or paths <= target().width:
            return Width(vectors=1)
        return Width(vectors=2)

    def prepare(self, batch: Batch, block: Block, cut: int, is_watched: bool) -> np.ndarray:
        return self._inputs.terms(batch.grid)

    def move(self, step: Step, given: Any, cut: Value | None, some_may_rest: bool) -> None:
        term = partial(shared_number, step.reals, given, select(step.clock.is_last, 1, 0))
        tasks = self._inputs.tasks(step.noise, term, step.constant)
        stepping = Stepping(
            method=self.integrator.method, ode_type=self._ode_type, lanes=step.lanes, cut=cut
        )
        if step.is_careful:
            stepping.careful_step(tasks)
        else:
            stepping.quick_step(tasks, some_may_rest)


class StateSource(Protocol):
    """Finds the states of a block outside the time loop."""

    def states(self, batch: Batch, block: Block, cut: int, only_last: bool) -> np.ndarray:
        """(steps, high and low, d, padded paths). It dooms the paths that it loses."""


class Replayed(Mover):
    """For what cannot be traced, as the exact flow and Python functions that must be called."""

    def __init__(self, integrator: Integrator, precision: Precision, source: StateSource) -> None:
        super().__init__(integrator, precision)
        self._source = source

    def seen_by_tracing(self) -> tuple:
        return self.integrator, self.precision

    def prepare(self, batch: Batch, block: Block, cut: int, is_watched: bool) -> np.ndarray:
        states = self._source.states(batch, block, cut, only_last=not is_watched)
        return np.broadcast_to(states, (len(block.steps), *states.shape[1:]))

    def move(self, step: Step, given: Any, cut: Value | None, some_may_rest: bool) -> None:
        row = given.part(step.clock.row).lanes(step.lane_of_block)
        variables = range(self.integrator.equation.problem.d)
        high = vector(row[0, j] for j in variables)
        low = vector(row[1, j] for j in variables)
        if step.reals.precision.has_low_part:
            high = vector(map(Extended, high, low))
        step.lanes.move_to(high, low, where=step.lanes.is_moving)
