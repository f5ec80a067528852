"""The one place in the time loop that stores states, for the wishes of all measures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.compiler import aligned
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.increments import Increments
from sdeint_cli.walk.remembering import Remembering, memory_in, memory_of
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.snapshots import Snapshots, Wish

_WIDEST_VECTOR = 8


class _Orders(NamedTuple):
    """Each order has the state after one step stored, for the first paths. Order 0 is none."""

    first: Any  # (steps,): the first order for each step
    row: Any  # (orders,): its step's place in the window, in rising order; −1 at both ends
    offset: Any  # (orders,): in `memory`
    width: Any  # (orders,): the padded number of paths
    memory: Any


class Recorder(Tap):
    """With each state it stores the path's memories, if there are any."""

    def __init__(self, remembering: Remembering | None) -> None:
        self.remembering = remembering

    def after_step(self, step: Step, kept: Array, arrays: _Orders) -> None:
        tracer = step.tracer
        row = step.clock.row
        order = tracer.cell(arrays.first.shared(row))
        for _ in tracer.while_(lambda: arrays.row.shared(order.get()).equals(row)):
            width = arrays.width.shared(order.get())
            for _ in tracer.when(step.column < width, rare=True):
                first = arrays.offset.shared(order.get()) + step.column
                by_part = zip(*map(step.reals.parts, step.state), strict=True)
                values = [
                    *(x for part in by_part for x in part),
                    *memory_in(step, self.remembering),
                ]
                for k, value in step.reals.by_row(values, step.layout):
                    arrays.memory[first + k * width] = value
            order.set(order.get() + 1)


class _Request:
    """One wish within one window."""

    def __init__(
        self, wish: Wish, run: Run, window: range, paths: np.ndarray, lanes: int, memories: int
    ) -> None:
        self.wish = wish
        self.places = wish.times.places(window)
        self.n = wish.times.numbers(self.places)
        self.paths = paths[: paths.searchsorted(wish.paths)]
        self.n_before = np.maximum(self.n - 1, 0)
        self.stored_n = self.n
        if wish.with_steps:
            both = np.column_stack([self.n_before, self.n]).ravel()
            self.stored_n = both[np.diff(both, prepend=-1) > 0]
        padding = max(lanes, _WIDEST_VECTOR) if lanes > 1 else 1
        self.width = -(-len(self.paths) // padding) * padding
        d = run.integrator.equation.problem.rows
        self.parts = run.mover.precision.parts
        self.shape = (len(self.stored_n), self.parts * d + memories, self.width)
        self.state_rows = self.parts * d

        noise_shape = (len(self.n), run.driver.noises, len(self.paths))
        self.w = np.empty(noise_shape if wish.with_w else 0)
        dW = np.zeros(noise_shape if wish.with_steps else 0)
        self.noise = Increments(dW=dW, area=dW.copy() if run.integrator.needs_area else None)

    def take_noise(self, tile: slice, block: Block) -> None:
        count = len(self.paths[tile])
        if not count:
            return
        if self.wish.with_w:
            self.w[..., tile] = block.w[self.n - block.steps.start, :, :count]
        if self.wish.with_steps:
            first = int(self.n[0] == 0)
            found = block.increments(self.n_before[first:] - block.steps.start, count)
            self.noise.dW[first:, :, tile] = found.dW
            if self.noise.area is not None:
                self.noise.area[first:, :, tile] = found.area

    def _states(self, stored: np.ndarray) -> np.ndarray:
        return stored[:, : self.state_rows].reshape(len(stored), self.parts, -1, self.width)

    def snapshots(self, stored: np.ndarray, batch: Batch) -> Snapshots:
        count = len(self.paths)
        before = np.empty(0)
        if self.wish.with_steps:
            before = self._states(_rows(stored, self.stored_n.searchsorted(self.n_before)))
            before = before[:, 0, :, :count]
            stored = _rows(stored, self.stored_n.searchsorted(self.n))
        return Snapshots(
            n=self.n,
            places=self.places,
            paths=self.paths,
            states=self._states(stored),
            memory=stored[:, self.state_rows :],
            ended=batch.tally.ended[:count],
            is_lost=batch.is_lost[:count],
            w=self.w,
            before=before,
            noise=self.noise,
        )


def _rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a copy, if they follow each other."""
    is_range = (np.diff(rows) == 1).all()
    return array[rows[0] : rows[-1] + 1] if is_range else array[rows]


class Recording:
    """What the recorder stores in one window. `batch` is at that window's start."""

    def __init__(
        self,
        wishes: Sequence[Wish | None],
        run: Run,
        window: range,
        batch: Batch,
        paths: np.ndarray,
        lanes: int,
        remembering: Remembering | None,
    ) -> None:
        remembered = memory_of(batch, remembering)
        requests = (
            wish and _Request(wish, run, window, paths, lanes, len(remembered)) for wish in wishes
        )
        self._requests = {
            k: request
            for k, request in enumerate(requests)
            if request and len(request.n) and len(request.paths)
        }
        memory = aligned(sum(math.prod(request.shape) for request in self._requests.values()))
        self._stored: dict[int, np.ndarray] = {}
        none = np.array([-1])
        rows, offsets, widths = [none], [none], [none]
        used = 0
        for k, request in self._requests.items():
            stored = memory[used:][: math.prod(request.shape)].reshape(request.shape)
            has_start = int(request.stored_n[0] == window.start)
            if has_start:
                state = batch.state[: request.parts, :, : request.width]
                stored[0] = np.vstack([*state, remembered[:, : request.width]])
            rows.append(request.stored_n[has_start:] - window.start - 1)
            offsets.append(used + stored[0].size * np.arange(has_start, len(stored)))
            widths.append(np.full(len(stored) - has_start, request.width))
            self._stored[k] = stored
            used += stored.size
        row = np.concatenate(rows)
        order = np.append(row.argsort(kind="stable"), 0)
        self.arrays = _Orders(
            first=_first_orders(row[order], len(window)),
            row=row[order],
            offset=np.concatenate(offsets)[order],
            width=np.concatenate(widths)[order],
            memory=memory,
        )

    def take_noise(self, tile: slice, block: Block) -> None:
        for request in self._requests.values():
            request.take_noise(tile, block)

    def snapshots(self, k: int, batch: Batch) -> Snapshots | None:
        """For wish number k, with the batch at the window's end."""
        request = self._requests.get(k)
        return request.snapshots(self._stored[k], batch) if request else None


def _first_orders(row: np.ndarray, steps: int) -> np.ndarray:
    first = np.zeros(steps, dtype=np.int64)
    orders = np.flatnonzero(row[1:-1] != row[:-2]) + 1
    first[row[orders]] = orders
    return first
