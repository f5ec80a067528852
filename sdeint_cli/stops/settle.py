"""The kernel that the time loop calls for a step in which a path may have stopped.

Each side has a bridge of its own, which is right while only one side counts, and that one is flat.
A *crowded* step has more within reach: the two ends of a narrow interval, a level and the edge of
a window in time, or the whole of a small disc. It is cut into pieces, each so short that only the
nearest place counts. The points between them are drawn from the bridge to the step's end.
"""

import math
from typing import Any, NamedTuple

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.jit.compiler import ONE_PATH, Kernel
from sdeint_cli.jit.machine import Cell, Value, maximum, minimum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.normals import exponential
from sdeint_cli.noise.streams import Position
from sdeint_cli.stops.crossing import MARGIN, StepPiece, crossing
from sdeint_cli.stops.points import Point, Points
from sdeint_cli.stops.rounds import rounds
from sdeint_cli.stops.sides import Formulas, LaneSide, Reading, Space, variance_on_surface

NO_EVENT = -1
_MOST_PIECES = 4096
_SHORTEST_PIECE = 2.0**-40  # of the step
_SAFE_DEVIATIONS = 4  # a side this far away is met with the chance 6e-5
_FINEST_FLATNESS = 2.0**-10  # of the time of flatness at the step's start
_FLAT = 16  # a piece's noise moves g so many times as much as it bends it


class Exchange(NamedTuple):
    """What the time loop and this kernel tell each other. The last axis is that of the lanes."""

    # From the loop
    lanes: Any  # (1,): how many it has
    number: Any  # (1,): of the step
    h: Any
    samples: Any
    start: Any  # (d + 1,): the step's two ends
    end: Any
    doom_point: Any  # (d + 1,): where the exact solution ends within the step; else its time is NaN
    levels: Any  # (sides,): each side's exponential number, or 0 if it surely is not crossed
    is_asked: Any
    is_crowded: Any
    # To the loop
    event: Any
    point: Any  # (d + 1,)
    is_repelled: Any
    has_run_out: Any  # of pieces, so that the rest of the step was judged as a whole


class _First:
    """The first stop that has been found in each lane."""

    def __init__(self, space: Space, point: Point) -> None:
        tracer = space.tracer
        self.point = point
        self.side = tracer.cell(tracer.constant(NO_EVENT, "bits"))
        self.order = tracer.cell(tracer.constant(math.inf))
        self.is_repelled = tracer.cell(tracer.constant(0))
        self._space = space

    @property
    def is_found(self) -> Value:
        return self.side.get() > NO_EVENT

    def take(self, where: Value, side: LaneSide, point: Point) -> None:
        self.side.set(
            select(where, self._space.tracer.constant(side.number, "bits"), self.side.get())
        )
        self._space.points.assign(self.point, point, where)


def _settle(
    tracer: Tracer, *, exchange: Exchange, formulas: Formulas, memory: Array, seed: Value
) -> None:
    for i in tracer.range(0, exchange.lanes.shared(0), tracer.lanes):
        exchange.event[i] = NO_EVENT
        exchange.has_run_out[i] = 0
        asked = exchange.is_asked[i] > 0
        for _ in tracer.when(asked):
            space = Space(
                tracer=tracer,
                points=Points(tracer, memory.lanes(0)),
                formulas=formulas,
                seed=seed,
                sample=exchange.samples[i],
            )
            first = _First(space, exchange.point.lanes(i))
            _walk_pieces(space, exchange, i, asked, first)
            _back_into_corner(space, exchange.is_crowded[i] > 0, first)
            _follow_exact_solution(space, exchange, i, asked, first)
            for side in space.sides():
                is_own = first.side.get().equals(side.number)
                for _ in tracer.when(is_own):
                    step_length = space.points.gap(exchange.start.lanes(i), exchange.end.lanes(i))
                    side.close_the_gap(first.point, within=step_length, asked=is_own)
                    event = apply("to_real", tracer.constant(side.row.event, "bits"))
                    exchange.event[i] = select(is_own, event, exchange.event[i])
            exchange.is_repelled[i] = first.is_repelled.get()


SETTLE = Kernel(_settle)
SETTLE_ONE_PATH = Kernel(_settle, vectors=ONE_PATH)


def _walk_pieces(space: Space, exchange: Exchange, i: Value, asked: Value, first: _First) -> None:
    """A step that is not crowded is one piece."""
    tracer = space.tracer
    points = space.points
    is_crowded = exchange.is_crowded[i] > 0
    step_number = tracer.constant(exchange.number.shared(0), "bits")
    step_end = exchange.end.lanes(i)
    here = points.copy(exchange.start.lanes(i))
    rest = tracer.cell(exchange.h[i])
    finest = tracer.cell(tracer.constant(0))
    for _ in tracer.when(is_crowded):
        # A surface such as x³ = 0 is flat on no scale, and would be approached without end.
        flatness = _time_of_flatness(space, here, exchange.h[i], heeds_guards=False)
        finest.set(minimum(flatness, rest.get()) * _FINEST_FLATNESS)
    for turn in rounds(tracer, asked, _MOST_PIECES):
        number = Position.of_piece(step_number, select(is_crowded, turn.number + 1, 0))
        there = points.copy(step_end)
        length = tracer.cell(rest.get())
        is_cut = turn.active & is_crowded & (turn.number < _MOST_PIECES - 1)
        has_run_out = turn.active & is_crowded & ~is_cut
        exchange.has_run_out[i] = select(has_run_out, 1, 0)
        for _ in tracer.when(is_cut):
            safe = _time_to_second_side(space, here, step_end, rest.get())
            flatness = _time_of_flatness(space, here, exchange.h[i], heeds_guards=True)
            safe = minimum(maximum(flatness, finest.get()), safe)
            safe = maximum(safe, _SHORTEST_PIECE * exchange.h[i])
            is_shorter = is_cut & (safe < rest.get())
            length.set(select(is_shorter, safe, rest.get()))
            between = _on_bridge(space, StepPiece(here, step_end, rest.get(), number), length.get())
            points.assign(there, between, where=is_shorter)

        piece = StepPiece(start=here, end=there, h=length.get(), number=number)
        for side in space.sides():
            level = tracer.cell(exchange.levels[side.number, i])
            for _ in tracer.when(is_crowded):
                own = exponential(space.seed, side.key, Position.of_level(number))
                own = select(_is_far(side, piece, own), 0, own)
                level.set(select(is_crowded, own, level.get()))
            _try_side(side, piece, level.get(), turn.active & (level.get() > 0), first)

        turn.go_on(turn.active & ~first.is_found & (length.get() < rest.get()))
        rest.set(rest.get() - length.get())
        points.assign(here, there)


def _is_far(side: LaneSide, piece: StepPiece, level: Value) -> Value:
    """Whether a glance shows that the piece does not cross, as it does for most."""
    start = side.read(piece.start)
    end = side.read(piece.end)
    variances = [variance_on_surface(x.g, x.variance, x.bending) for x in (start, end)]
    spread = piece.h * maximum(*variances)
    is_far = (spread > 0) & (2 * start.g * end.g > MARGIN * level * spread)
    return is_far & (3 * start.g + piece.h * start.speed < 0) & (3 * end.g < piece.h * end.speed)


def _try_side(side: LaneSide, piece: StepPiece, level: Value, asked: Value, first: _First) -> None:
    for _ in side.space.tracer.when(asked):
        found = crossing(side, piece, level, asked)
        is_earlier = found.stops & (found.order < first.order.get())
        first.take(is_earlier, side, found.point)
        _set(first.order, found.order, where=is_earlier)
        _set(first.is_repelled, select(found.is_repelled, 1, 0), where=is_earlier)


def _time_to_second_side(space: Space, here: Point, end: Point, rest: Value) -> Value:
    """For how long at most one of the rival surfaces counts. It also sets the guards' `waits`.

    A surface counts once the bridge can reach it, from either side, and its guard can be open.
    """
    tracer = space.tracer
    formulas = space.formulas
    times = formulas.reached_in.lanes(0)
    for side in space.sides():
        times[side.number] = math.inf
        for _ in tracer.when(side.row.has_rivals > 0):
            now = side.read(here)
            time = _time_to_surface(side, now, side.read(end), rest)
            times[side.number] = time
            formulas.unmet_for[side.number, 0] = select(now.g < 0, minimum(time, rest), 0)
    for _ in tracer.when(formulas.waits_frame > 0):
        tracer.invoke(formulas.waits_frame)

    least = tracer.cell(tracer.constant(math.inf))
    second = tracer.cell(tracer.constant(math.inf))
    for side in space.sides():
        time = maximum(times[side.number], formulas.waits[side.number, 0])
        second.set(minimum(maximum(time, least.get()), second.get()))
        least.set(minimum(time, least.get()))
    return second.get()


def _time_to_surface(side: LaneSide, now: Reading, end: Reading, rest: Value) -> Value:
    is_noisy = now.variance > 0
    by_noise = now.g * now.g / (_SAFE_DEVIATIONS**2 * now.variance)
    on_chord = rest * now.g / (now.g - end.g)
    on_chord = select(is_noisy, on_chord / 2, on_chord)
    time = select(on_chord > 0, on_chord, math.inf)
    time = select(is_noisy & (by_noise < time), by_noise, time)
    # The chord does not show a curved side that is entered and left again.
    on_tangent = -now.g / now.speed
    is_ahead = ~side.space.mask(side.row.is_plane) & ~is_noisy & (on_tangent > 0)
    return select(is_ahead, minimum(on_tangent, time), time)


def _time_of_flatness(space: Space, here: Point, h: Value, heeds_guards: bool) -> Value:
    """For how long each surface is out of reach, behind a shut guard, or flat beside the noise."""
    least = space.tracer.cell(space.tracer.constant(math.inf))
    for side in space.sides():
        for _ in space.tracer.when(side.row.is_plane.equals(0)):
            now = side.read(here)
            variance = variance_on_surface(now.g, now.variance, now.bending)
            # Where a surface is flat by chance, it may not be so nearby.
            is_flat_for = minimum(variance / (_FLAT**2 * now.bending), h / _FLAT)
            is_far_for = now.g * now.g / (_SAFE_DEVIATIONS**2 * variance)
            time = maximum(is_far_for, is_flat_for)
            if heeds_guards:
                time = maximum(time, space.formulas.waits[side.number, 0])
            least.set(minimum(time, least.get()))
    return least.get()


def _on_bridge(space: Space, rest: StepPiece, elapsed: Value) -> Point:
    """A draw from the bridge over the rest of the step, after this time."""
    share = elapsed / rest.h
    point = space.points.between(rest.start, rest.end, share)
    deviation = apply("sqrt", elapsed * (1 - share))
    kicked = space.kicked(point, deviation, Position.of_piece_end(rest.number))
    space.points.assign(point, kicked, where=space.points.is_finite(kicked))
    return point


def _back_into_corner(space: Space, is_crowded: Value, first: _First) -> None:
    """Even in a short piece, a stop may stray along its side to just past a neighbouring one."""
    for _ in space.tracer.when(is_crowded & first.is_found):
        for side in space.sides():
            is_other = ~first.side.get().equals(side.number) & ~space.mask(side.row.has_guard)
            is_past = is_crowded & first.is_found & is_other & (side.read(first.point).g > 0)
            for _ in space.tracer.when(is_past):
                on_side = side.onto(first.point, by_noise=is_past, asked=is_past)
                space.points.assign(first.point, on_side, where=is_past)


def _follow_exact_solution(
    space: Space, exchange: Exchange, i: Value, asked: Value, first: _First
) -> None:
    """An exact solution that ends beyond a side has crossed it on its way."""
    tracer = space.tracer
    points = space.points
    last = exchange.doom_point.lanes(i)
    time = points.time(last)
    is_doomed = asked & time.equals(time)
    for _ in tracer.when(is_doomed):
        start = points.copy(exchange.start.lanes(i))
        start[points.size - 1] = time
        for side in space.sides():
            stops = is_doomed & ~first.is_found & side.read(last).is_met
            first.take(stops, side, side.onto(start, by_noise=stops, asked=stops))


def _set(cell: Cell, value: Value, where: Value) -> None:
    cell.set(select(where, value, cell.get()))
