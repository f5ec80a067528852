"""One Brownian path per key, as a pure function of time (Lévy's construction).

A root interval is halved again and again, and the midpoint of each interval is drawn by the
Brownian bridge from the normal of that node. Every step size reads the same function, in any
order and without storing it. Node 0 gives W at the root's end; node k has the halves 2k, 2k + 1,
whose normals are the pair at position k. The 2^l nodes from 2^l on make up level l.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from sdeint_cli import jobs
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.jit.compiler import padded, rows
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.layout import FOLD, Folding, Sheet, is_narrow
from sdeint_cli.noise.normals import MaybeShare, NoiseKernel, pair_of_columns

DEPTH = 60  # times are whole numbers of ticks, 2^60 to the root
_TILE = 1024  # columns, whose rows stay in the cache from one level to the next
_SHARED_COLUMNS = 4096  # so many are worth a thread of their own
_FEWEST_HALVED = 4  # steps; one pair of normals gives the quarters of an interval
_FEWEST_FOLDED = 1024  # steps; fewer are walked in the time that it takes to fold them


def _midpoint(left: Value, right: Value, deviation: Value, z: Value) -> Value:
    return (left + right) * 0.5 + deviation * z.rounded()


class _Descent:
    """In a kernel, the intervals from the root down to the latest tick, kept for the next one."""

    _ROOT_START = DEPTH
    _ROOT_END = DEPTH + 1

    def __init__(
        self, tracer: Tracer, pair_at: Callable[[Value], tuple[Value, Value]], deviations: Array
    ) -> None:
        self._tracer = tracer
        self._pair_at = pair_at
        self._deviations = deviations
        self._w = tracer.buffer(DEPTH + 2)  # at each level's latest midpoint, and the root's ends
        self._left = tracer.buffer(DEPTH + 1, "index")  # where in `_w` each level's interval starts
        self._right = tracer.buffer(DEPTH + 1, "index")
        self._z = tracer.buffer(2 * DEPTH + 2)  # each level's latest pair of normals
        self._drawn = tracer.buffer(DEPTH + 1, "index")  # the position of that pair
        zero = tracer.constant(0, "index")
        self._known_levels = tracer.cell(zero)
        self._route = tracer.cell(zero)

        for level in tracer.range(1, DEPTH + 1):
            self._drawn[level] = -1
        self._draw(level=0, position=zero)
        self._w[self._ROOT_START] = 0
        self._w[self._ROOT_END] = deviations.shared(DEPTH) * self._z[0]
        self._left[0] = self._ROOT_START
        self._right[0] = self._ROOT_END

    def _draw(self, level: Value | int, position: Value) -> None:
        self._z[2 * level], self._z[2 * level + 1] = self._pair_at(position)
        self._drawn[level] = position

    def _halve(self, level: Value, route: Value) -> None:
        """Draw the midpoint of this level's interval, and enter the half that the route takes."""
        node = (1 << level) | (route >> (DEPTH - level))
        for _ in self._tracer.when(~self._drawn[level].equals(node >> 1)):
            self._draw(level, position=node >> 1)
        left = self._left[level]
        right = self._right[level]
        z = self._z[2 * level + (node & 1)]
        self._w[level] = _midpoint(self._w[left], self._w[right], self._deviations.shared(level), z)
        is_later_half = (route << (level + 64 - DEPTH)) < 0
        self._left[level + 1] = select(is_later_half, level, left)
        self._right[level + 1] = select(is_later_half, right, level)

    def w_at(self, tick: Value) -> Value:
        """For a tick above 0."""
        route = tick - 1  # its bits, from the top, lead to the interval that ends at the tick
        shared_levels = apply("ctlz", route ^ self._route.get()) - (64 - DEPTH)
        levels = DEPTH - apply("cttz", tick)
        for level in self._tracer.range(minimum(shared_levels, self._known_levels.get()), levels):
            self._halve(level, route)
        self._known_levels.set(levels)
        self._route.set(route)
        return self._w[self._right[levels]]


def _vectors_from_the_last(tracer: Tracer, columns: Value) -> Iterator[Value]:
    """The first column of each vector, for going down the rows of a sheet with it.

    The last vector may run over into the next row's first columns, so it is written before them.
    """
    last = (columns - 1) & -tracer.lanes
    for before_last in tracer.range(0, columns, tracer.lanes):
        yield last - before_last


def _walk(
    tracer: Tracer,
    *,
    w: Array,
    keys: Array,
    ticks: Array,
    deviations: Array,
    seed: Value,
    share: MaybeShare,
) -> None:
    """W at any increasing ticks, one after the other."""
    for i in _vectors_from_the_last(tracer, w.shape[1]):
        descent = _Descent(
            tracer, partial(pair_of_columns, tracer, seed, share, keys, i), deviations
        )
        for n in tracer.range(0, ticks.shape[0]):
            tick = ticks.shared(n)
            w[n, i] = 0
            for _ in tracer.when(tick > 0):
                w[n, i] = descent.w_at(tick)


def _fill(
    tracer: Tracer,
    *,
    w: Array,
    keys: Array,
    nodes: Array,
    node_rows: Value,
    first: Value,
    last: Value,
    deviations: Array,
    seed: Value,
    share: MaybeShare,
) -> None:
    """W in the rows from `first` to `last`, a whole level at a time.

    A column starts with its one of the `nodes`, and may go on with the next ones of that level.
    Each spans `node_rows`, and has W at its ends and its midpoint. The `deviations` are those of
    the levels below.
    """
    for tile in tracer.range(0, w.shape[1], _TILE):
        end_of_tile = minimum(tile + _TILE, w.shape[1])
        for depth in tracer.range(0, deviations.shape[0]):
            deviation = deviations.shared(depth)
            span = node_rows >> depth
            quarter = span >> 2
            for start in tracer.range(first & -span, last, span):
                middle = start + 2 * quarter
                nodes_before = start >> apply("cttz", span)
                for i in tracer.range(tile, end_of_tile, tracer.lanes):
                    position = (nodes[i] << depth) + nodes_before
                    even, odd = pair_of_columns(tracer, seed, share, keys, i, position)
                    left, centre, right = w[start, i], w[middle, i], w[start + span, i]
                    w[middle - quarter, i] = _midpoint(left, centre, deviation, even)
                    w[middle + quarter, i] = _midpoint(centre, right, deviation, odd)


_WALK = NoiseKernel(_walk)
_FILL = NoiseKernel(_fill)


class Tree:
    """The paths of one seed. For keys (noises, paths), W comes as (times, noises, paths).

    With a `share` of Sobol's coordinates for the first nodes, the paths must fill whole vectors.
    """

    def __init__(self, seed: int, root: Fraction, share: MaybeShare = ()) -> None:
        self.seed = seed
        self._share = share
        self.tick_length = float(root) / 2**DEPTH
        # Of the midpoint on each level, given the ends; and last, of W at the root's end.
        variances = np.ldexp(float(root), -2 - np.arange(DEPTH))
        self.deviations = np.sqrt(np.append(variances, float(root)))

    def at(self, ticks: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """W at any increasing ticks."""
        sheet = Sheet(len(ticks), keys.shape)
        self._walk(sheet.cells, ticks, keys)
        return sheet.finished()

    def along(self, steps: range, size: int, last_tick: int, keys: np.ndarray) -> np.ndarray:
        """W before each of these steps of `size` ticks, and at `last_tick`, where they end."""
        narrow = is_narrow(keys.size)
        steps_are_nodes = size.bit_count() == 1 and (steps.stop - 1) * size <= last_tick
        if not steps_are_nodes or len(steps) < (_FEWEST_FOLDED if narrow else _FEWEST_HALVED):
            starts = np.arange(steps.start, steps.stop) * size
            return self.at(np.append(np.minimum(starts, last_tick), last_tick), keys)
        sheet, first = (self._folded if narrow else self._stacked)(steps, size, keys)
        last = first + len(steps)
        if last_tick != steps.stop * size:
            self._walk(sheet.cells[last:][:1], np.array([last_tick]), keys)
        return sheet.finished(first, last + 1)

    def _stacked(self, steps: range, size: int, keys: np.ndarray) -> tuple[Sheet, int]:
        """W on the few large nodes that cover the steps, and the row of the first step."""
        node_rows = 1 << (len(steps).bit_length() - 1)
        covering = range(steps.start // node_rows, -(-steps.stop // node_rows))
        sheet = Sheet(node_rows * len(covering) + 1, keys.shape)
        half_ticks = node_rows // 2 * size
        halves = np.arange(2 * covering.start, 2 * covering.stop + 1)
        self._walk(sheet.cells[:: node_rows // 2], halves * half_ticks, keys)
        first = steps.start % node_rows
        self._fill(
            sheet.cells,
            keys=keys.ravel(),
            numbers=np.full(keys.size, covering.start),
            node_rows=node_rows,
            size=size,
            wanted=range(first, first + len(steps)),
        )
        return sheet, first

    def _folded(self, steps: range, size: int, keys: np.ndarray) -> tuple[Sheet, int]:
        """As `_stacked`, from many small nodes side by side."""
        folding = Folding(steps, keys)
        halves = range(2 * folding.stretches.start, 2 * folding.stretches.stop)
        half_ticks = FOLD // 2 * size
        coarse = self.along(halves, half_ticks, halves.stop * half_ticks, keys)
        w = rows(FOLD + 1, len(folding.keys))[:, : len(folding.keys)]
        w[0] = coarse[:-1:2].ravel()
        w[FOLD // 2] = coarse[1::2].ravel()
        w[FOLD] = coarse[2::2].ravel()
        self._fill(
            w,
            keys=folding.keys,
            numbers=folding.numbers,
            node_rows=FOLD,
            size=size,
            wanted=range(FOLD),
        )
        sheet = folding.unfolded(w)
        sheet.cells[-1] = coarse[-1].ravel()
        return sheet, folding.skipped

    def _walk(self, w: np.ndarray, ticks: np.ndarray, keys: np.ndarray) -> None:
        padded_keys = padded(keys.ravel())

        def walk(columns: slice) -> None:
            _WALK(
                w=w[:, columns],
                keys=padded_keys[columns],
                ticks=ticks,
                deviations=self.deviations,
                seed=self.seed,
                share=self._share,
            )

        jobs.in_parts(w.shape[1], _SHARED_COLUMNS, walk)

    def _fill(
        self,
        w: np.ndarray,
        keys: np.ndarray,
        numbers: np.ndarray,
        node_rows: int,
        size: int,
        wanted: range,
    ) -> None:
        """The `numbers` count the columns' first nodes within their level."""
        step_level = DEPTH + 1 - size.bit_length()
        node_level = step_level + 1 - node_rows.bit_length()
        padded_keys = padded(keys)
        nodes = padded(numbers + (1 << node_level))

        def fill(columns: slice) -> None:
            _FILL(
                w=w[:, columns],
                keys=padded_keys[columns],
                nodes=nodes[columns],
                node_rows=node_rows,
                first=wanted.start,
                last=wanted.stop,
                deviations=self.deviations[node_level + 1 : step_level],
                seed=self.seed,
                share=self._share,
            )

        jobs.in_parts(w.shape[1], _SHARED_COLUMNS, fill)
