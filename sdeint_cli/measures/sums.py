"""Sums of the observables over the paths, taken inside the time loop."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.engine.constants import shared_number
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.extended import Extended, leading
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.views import Array
from sdeint_cli.walk.remembering import Remembering, memory_in


class SumArrays(NamedTuple):
    """For the measured times of one window, which are numbered from 1."""

    due: Any  # (steps,): the number of the time at which each step ends, or 0
    times: Any  # (times, high and low)
    units: Any  # (times, observables)
    has_origin: Any  # (times,)
    origins: Any  # (times, observables)
    sums: Any  # (times, observables, Σ d and Σ d², slots)


class ObservableSums(Tap):
    """Adds up d = (value − origin)·unit and d², over the paths that are alive.

    The origin is the value on the first such path, so that a tiny spread is not lost to rounding.
    """

    accumulated = ("has_origin", "sums")

    def __init__(
        self, formulas: Sequence[Formula], layout: Layout, remembering: Remembering | None
    ) -> None:
        self._layout = layout
        self._formulas = formulas
        self._remembering = remembering

    def after_step(self, step: Step, kept: Array, arrays: SumArrays) -> None:
        tracer = step.tracer
        due = arrays.due.shared(step.clock.row)
        for _ in tracer.when(due > 0):
            place = due - 1
            t = shared_number(step.reals, arrays.times, place)
            remembered = [
                step.reals.plain.join([x, tracer.constant(0)])
                for x in memory_in(step, self._remembering)
            ]
            values = step.values(self._formulas, [*step.point(step.state, t), *remembered])
            origins = arrays.origins.part(place)
            for _ in tracer.when(arrays.has_origin.shared(place).equals(0), rare=True):
                for _ in tracer.when(step.lanes.is_alive):
                    is_first = _first_lane(step, step.lanes.is_alive)
                    for j, value in step.reals.by_row(values, self._layout):
                        origins.put(apply("total", select(is_first, _high(step, value), 0)), j)
                    arrays.has_origin.put(1, place)

            is_alive = step.lanes.is_alive
            units = arrays.units.part(place)
            sums = step.own_slots(arrays.sums.part(place))
            for j, value in step.reals.by_row(values, self._layout):
                high = _high(step, value)
                d = select(is_alive, (high - origins.shared(j) + _low(value)) * units.shared(j), 0)
                sums[j, 0] = sums[j, 0] + d
                sums[j, 1] = sums[j, 1] + d * d


def _high(step: Step, x: Scalar) -> Value:
    return step.tracer.constant(leading(x)).rounded()


def _low(x: Scalar) -> Scalar:
    return x.low if isinstance(x, Extended) else 0


def _first_lane(step: Step, lanes: Value) -> Value:
    """Of these. The samples' numbers rise from lane to lane."""
    sample = step.samples.at()
    return lanes & sample.equals(apply("least", select(lanes, sample, 1 << 62)))


def over_slots(sums: np.ndarray) -> np.ndarray:
    """By halves, so that slots which no path has used change no bit."""
    while (half := sums.shape[-1] // 2) > 0:
        sums = sums[..., :half] + sums[..., half:]
    return sums[..., 0]
