"""The small kernels that hold the formulas of the stops, and the memory that joins them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import ONE, ZERO
from sdeint_cli.algebra.sites import PLAIN, Layout
from sdeint_cli.engine.bridges import Dice, Shape
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit.compiler import PADDING, aligned
from sdeint_cli.problems.equation import Equation
from sdeint_cli.stops.events import Watched, euler_step, guard_waits
from sdeint_cli.stops.points import MOST_POINTS
from sdeint_cli.stops.settle import SETTLE, SETTLE_ONE_PATH, Exchange
from sdeint_cli.stops.sides import Formulas, SideRow


class StopArrays(NamedTuple):
    """What the time loop gets."""

    exchange: Exchange
    thresholds: Any  # (sides, lanes): the level from which on each side may be crossed
    streams: Any  # (sides,)
    shapes: Any  # (sides, `Shape`, lanes), where the step is halved
    dice: Dice
    settle_frame: Any


class SideKernels:
    """As a `SideRow` describes them."""

    def __init__(self, equation: Equation, watched: Watched) -> None:
        surface = watched.surface
        guard = watched.side.guard
        self.watched = watched
        readings = [surface.g, surface.variance, surface.speed, surface.bending]
        self.reading = Evaluator(equation.problem, [*readings, guard.g if guard else ONE])
        self.directions = Evaluator(
            equation.problem,
            [*surface.by_noise, ZERO, *surface.by_normal, ZERO],
            outputs=Layout(2 * _sizes_of_point(equation)),
        )

    def is_met(self, points: np.ndarray) -> np.ndarray:
        """At points (d + 1, n)."""
        side = self.watched.side
        g, *_, guard = self.reading.at(points)
        is_open = guard > 0 if side.guard and side.guard.is_strict else guard >= 0
        return is_open & (g > 0 if side.is_strict else g >= 0)


class StopKernels:
    """All that the settling kernel calls. They are compiled once, and shared by the threads."""

    def __init__(self, equation: Equation, sides: Sequence[Watched]) -> None:
        self.equation = equation
        self.sides = [SideKernels(equation, watched) for watched in sides]
        self.settle = SETTLE_ONE_PATH if equation.problem.is_looped else SETTLE
        point = _sizes_of_point(equation)
        self.kick = Evaluator(
            equation.problem,
            euler_step(equation, is_mixed=False),
            inputs=Layout(point and (*point, 1, equation.wieners)),
            outputs=Layout(point),
        )
        has_guards = any(watched.side.guard for watched in sides)
        waits = guard_waits(sides)
        self.waits = Evaluator(equation.problem, waits, inputs=PLAIN) if has_guards else None


class StopWorkspace:
    """The kernels, bound to memory of their own."""

    def __init__(self, kernels: StopKernels, dice: Dice) -> None:
        size = kernels.equation.rows + 1
        noises = kernels.equation.wieners
        lanes = kernels.settle.lanes
        self._question = _zeros(size + 1 + noises, lanes)
        self._answer = _zeros(max(2 * size, 5), lanes)
        self._frames: list[object] = []  # which must live as long as their addresses are used

        exchange = _exchange(size, len(kernels.sides), lanes=PADDING if lanes > 1 else 1)
        unmet_for = _zeros(len(kernels.sides), lanes)
        waits = _zeros(len(kernels.sides), lanes)
        self._waits = kernels.waits and kernels.waits.bound(unmet_for, waits)
        formulas = Formulas(
            sides=np.array([self._row(side) for side in kernels.sides], dtype=np.int64),
            kick_frame=self._address(kernels.kick),
            noises=noises,
            question=self._question,
            answer=self._answer,
            waits_frame=self._waits.address if self._waits else 0,
            reached_in=_zeros(len(kernels.sides), lanes),
            unmet_for=unmet_for,
            waits=waits,
        )
        memory = aligned(MOST_POINTS, size, lanes)
        self._settle = kernels.settle.bound(
            exchange=exchange, formulas=formulas, memory=memory, seed=dice.seed
        )
        self.arrays = StopArrays(
            exchange=exchange,
            thresholds=_zeros(len(kernels.sides), PADDING),
            streams=np.array([side.watched.stream for side in kernels.sides], dtype=np.int64),
            shapes=_zeros(len(kernels.sides), len(Shape._fields), PADDING),
            dice=dice,
            settle_frame=self._settle.address,
        )

    def _address(self, evaluator: Evaluator) -> int:
        frame = evaluator.bound(self._question, self._answer)
        self._frames.append(frame)
        return frame.address

    def _row(self, kernels: SideKernels) -> SideRow:
        watched = kernels.watched
        guard = watched.side.guard
        return SideRow(
            event=watched.event,
            stream=watched.stream,
            is_strict=watched.side.is_strict,
            has_guard=bool(guard),
            is_guard_strict=bool(guard and guard.is_strict),
            is_plane=watched.surface.is_plane,
            has_rivals=watched.has_rivals,
            reading_frame=self._address(kernels.reading),
            directions_frame=self._address(kernels.directions),
        )


def _sizes_of_point(equation: Equation) -> tuple[int, ...]:
    """Empty, as for any plain layout, unless it is looped."""
    sizes = equation.problem.layout.sizes
    return sizes and (*sizes, 1)


def _exchange(size: int, sides: int, lanes: int) -> Exchange:
    return Exchange(
        lanes=np.zeros(1, dtype=np.int64),
        number=np.zeros(1, dtype=np.int64),
        h=_zeros(lanes),
        samples=_zeros(lanes).view(np.int64),
        start=_zeros(size, lanes),
        end=_zeros(size, lanes),
        doom_point=_zeros(size, lanes),
        levels=_zeros(sides, lanes),
        is_asked=_zeros(lanes),
        is_crowded=_zeros(lanes),
        event=_zeros(lanes),
        point=_zeros(size, lanes),
        is_repelled=_zeros(lanes),
        has_run_out=_zeros(lanes),
    )


def _zeros(*shape: int) -> np.ndarray:
    array = aligned(*shape)
    array[:] = 0
    return array
