"""Whether, when and where a path crosses one side between two of its points.

Across the surface the path is taken to be a Brownian bridge. With the ends at the distances d0
and d1, in units of the noise, it crosses with the chance exp(−2 d0 d1/h), at a time whose law is
known too. Where the noise does not move g, the cubic through g and its rate decides.
"""

import math
from typing import NamedTuple

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.jit.machine import Value, maximum, minimum, select
from sdeint_cli.noise.normals import normal, uniform
from sdeint_cli.noise.streams import Position
from sdeint_cli.stops.points import Point
from sdeint_cli.stops.rounds import rounds
from sdeint_cli.stops.sides import LaneSide, Reading

_STEEPEST = 3  # the noise on the surface counts as at most so many times that at the ends
MARGIN = ((1 + _STEEPEST) / 2) ** 2  # so the variance along the way is at most so many times theirs
_CUBIC_PIECES = 32
_ZOOMS = 26
_ZOOM_POINTS = 9
_NUDGE = 2.0**-20
_HALVINGS = 40
_POLE = 16
_FARTHEST = 2.5  # deviations of a step, which its bridge exceeds with the chance 4e-6


class StepPiece(NamedTuple):
    """A step, or a part of one."""

    start: Point
    end: Point
    h: Value
    number: Value  # from which its random numbers follow


class Crossing(NamedTuple):
    stops: Value
    order: Value  # of several crossings in one piece, the least counts
    point: Point
    is_repelled: Value  # there the noise fades, and the drift pushes back harder than it


class _Timing(NamedTuple):
    crosses: Value
    share: Value  # of the piece that has passed by then
    by_noise: Value
    by_jump: Value  # g leaps over 0 there, as an angle does from π to −π


def crossing(side: LaneSide, piece: StepPiece, level: Value, asked: Value) -> Crossing:
    """`level` is exponential, and the bridge crosses if 2 d0 d1/h is below it."""
    space = side.space
    tracer = space.tracer
    timing = _timing(side, piece, level, asked)
    stops = tracer.cell(tracer.constant(False, "mask"))
    is_repelled = tracer.cell(tracer.constant(False, "mask"))
    order = tracer.cell(timing.share)
    point = space.points.copy(piece.end)
    for _ in tracer.when(timing.crosses):
        on_surface = _on_the_bridge(side, piece, timing)
        on_chord = space.points.between(piece.start, piece.end, timing.share)
        space.points.assign(on_surface, on_chord, where=timing.by_jump)
        # If the rest of the condition fails there, it may still hold at the piece's end.
        is_open = side.read(on_surface).is_open
        space.points.assign(point, on_surface, where=is_open)
        stops.set(timing.crosses & (is_open | side.read(piece.end).is_met))
        order.set(select(is_open, timing.share, 1))
        # A point behind another side is not where the path stops. But if this very side is in the
        # other's guard, the point has only just opened that.
        left_over = abs(side.read(point).g)
        for other in space.sides():
            for _ in tracer.when(~other.number.equals(side.number)):
                there = other.read(point)
                is_guard_met = ~space.mask(other.row.has_guard) | (there.guard > left_over)
                order.set(order.get() + select((there.g > 0) & is_guard_met, 1, 0))
        is_repelled.set(timing.by_noise & _pushes_back(side, piece, point))
    return Crossing(
        stops=stops.get(), order=order.get(), point=point, is_repelled=is_repelled.get()
    )


def _timing(side: LaneSide, piece: StepPiece, level: Value, asked: Value) -> _Timing:
    tracer = side.space.tracer
    points = side.space.points
    start = side.read(piece.start)
    reach = _through_a_target(side, piece, start, asked)
    last = points.between(piece.start, piece.end, reach)
    points.assign(last, piece.end, where=reach.equals(1))
    end = side.read(last)
    h = (piece.h * reach).rounded()

    widest = select(_is_number(end.noise), maximum(start.noise, end.noise), start.noise)
    d0 = side.distance(piece.start, start, _STEEPEST * widest, asked)
    d1 = side.distance(last, end, _STEEPEST * widest, asked)
    # As max(x, 0) does below 0. It then does not exceed 0, however near it is.
    is_level = start.g.equals(0) & end.g.equals(0) & widest.equals(0)
    crosses = tracer.cell(end.is_beyond | (2 * d0 * d1 < level * h) & ~is_level)
    drawn = _hitting_share(side, piece.number, d0, d1, h)
    share = tracer.cell(select(_is_number(drawn), drawn, _zero_between(start.g, end.g)))

    root_h = apply("sqrt", h)
    smooth = tracer.cell(widest <= root_h * abs(start.speed - end.speed) / 8)
    for _ in tracer.when(asked & smooth.get()):
        middle = side.read(points.between(piece.start, last, 0.5))
        smooth.set(smooth.get() & ~_has_pole_at_an_end(start, middle, end, h))
    is_smooth = smooth.get()
    for _ in tracer.when(asked & is_smooth):
        on_cubic = _on_the_cubic(side, start, end, h)
        is_found = is_smooth & _is_number(on_cubic)
        crosses.set(crosses.get() | is_found)
        share.set(select(is_found, on_cubic, share.get()))

    jump = _jump(side, piece, reach, start, end, asked & end.is_beyond & ~start.is_beyond)
    by_jump = _is_number(jump)
    return _Timing(
        crosses=asked & crosses.get() & ~start.is_beyond,
        share=select(by_jump, jump, (share.get() * reach).rounded()),
        by_noise=~by_jump & ~is_smooth & (2**20 * widest * root_h > abs(end.g - start.g)),
        by_jump=by_jump,
    )


def _has_pole_at_an_end(start: Reading, middle: Reading, end: Reading, h: Value) -> Value:
    """A rate that holds for an instant only, as at the end of a bridge, misleads the cubic."""
    usual = maximum(abs(middle.speed), abs(end.g - start.g) / h)
    first, last = abs(start.speed), abs(end.speed)
    is_tame = (first <= _POLE * maximum(usual, last)) & (last <= _POLE * maximum(usual, first))
    return ~is_tame


def _jump(
    side: LaneSide, piece: StepPiece, reach: Value, start: Reading, end: Reading, asked: Value
) -> Value:
    """The share of the chord just after which g has changed its sign by a jump; else NaN.

    The stretch with that change is halved, until g is seen to shrink with it or not.
    """
    tracer = side.space.tracer
    found = tracer.cell(tracer.constant(math.nan))
    for _ in tracer.when(side.row.is_plane.equals(0)):
        before = tracer.cell(tracer.constant(0))
        after = tracer.cell(reach)
        g_before = tracer.cell(start.g)
        g_after = tracer.cell(end.g)
        for turn in rounds(tracer, asked, _HALVINGS):
            share = (before.get() + after.get()) * 0.5
            middle = side.read(side.space.points.between(piece.start, piece.end, share))
            before.set(select(middle.is_beyond, before.get(), share))
            after.set(select(middle.is_beyond, share, after.get()))
            g_before.set(select(middle.is_beyond, g_before.get(), middle.g))
            g_after.set(select(middle.is_beyond, middle.g, g_after.get()))
            is_steep = turn.active & (4 * (g_after.get() - g_before.get()) > end.g - start.g)
            found.set(select(is_steep, after.get(), math.nan))
            turn.go_on(is_steep)
    return found.get()


def _hitting_share(side: LaneSide, number: Value, d0: Value, d1: Value, h: Value) -> Value:
    """τ/(h − τ) is inverse Gaussian, and drawn as by Michael, Schucany and Haas (1976)."""
    seed = side.space.seed
    z = normal(seed, side.key, Position.of_hitting_normal(number))
    q = z * z * h / (2 * d0 * d1)
    rho = 1 + q + apply("sqrt", q * (2 + q))
    is_late = uniform(seed, side.key, Position.of_hitting_choice(number)) * (1 + rho) < 1
    return d0 / (d0 + d1 * select(is_late, 1 / rho, rho))


def _on_the_cubic(side: LaneSide, start: Reading, end: Reading, h: Value) -> Value:
    """The share at which Hermite's cubic through g and its rate first meets the side, or NaN."""
    tracer = side.space.tracer
    rise = end.g - start.g
    found = tracer.cell(tracer.constant(math.nan))
    u = tracer.cell(tracer.constant(0))
    previous = tracer.cell(start.g)
    for _ in tracer.range(0, _CUBIC_PIECES):
        left = u.get()
        right = left + 1 / _CUBIC_PIECES
        bulge = (1 - right) * (h * start.speed - rise) + right * (rise - h * end.speed)
        g = (1 - right) * start.g + right * end.g + right * (1 - right) * bulge
        is_first = side.meets(g) & ~_is_number(found.get())
        share = left + _zero_between(previous.get(), g) / _CUBIC_PIECES
        found.set(select(is_first, share, found.get()))
        u.set(right)
        previous.set(g)
    return found.get()


def _through_a_target(side: LaneSide, piece: StepPiece, start: Reading, asked: Value) -> Value:
    """The share of the chord at which it is beyond the side, if only its ends are not; else 1."""
    tracer = side.space.tracer

    def g_at(share: Scalar) -> Value:
        return side.read(side.space.points.between(piece.start, piece.end, share)).g

    reach = tracer.cell(tracer.constant(1))
    for _ in tracer.when(side.row.is_plane.equals(0)):
        # A chord cuts the corner of a curved path, which then does not move g as the chord does.
        slope = (g_at(_NUDGE) - start.g) / _NUDGE
        possible = 2 * piece.h * abs(start.speed) + 5 * apply("sqrt", start.variance * piece.h)
        sought = asked & (slope <= possible) & ~side.read(piece.end).is_beyond
        low = tracer.cell(tracer.constant(0))
        spacing = tracer.cell(tracer.constant(1 / (_ZOOM_POINTS - 1)))
        values = tracer.buffer(_ZOOM_POINTS)
        for zoom in rounds(tracer, sought, _ZOOMS):
            top = tracer.cell(tracer.constant(-math.inf))
            best = tracer.cell(_clipped(low.get()))
            place = tracer.cell(tracer.constant(0, "bits"))
            for k in tracer.range(0, _ZOOM_POINTS):
                lanes_k = tracer.constant(k, "bits")
                share = _clipped(low.get() + spacing.get() * apply("to_real", lanes_k))
                g = g_at(share)
                values[k] = select(_is_number(g), g, -math.inf)
                is_higher = g > top.get()
                top.set(select(is_higher, g, top.get()))
                best.set(select(is_higher, share, best.get()))
                place.set(select(is_higher, lanes_k, place.get()))
            drop = tracer.cell(tracer.constant(0))
            for k in tracer.range(0, _ZOOM_POINTS):
                is_beside = place.get().equals(k - 1) | place.get().equals(k + 1)
                drop.set(select(is_beside, maximum(top.get() - values[k], drop.get()), drop.get()))
            is_inside = zoom.active & side.meets(top.get())
            reach.set(select(is_inside, best.get(), reach.get()))
            # A top at an end may still hide a higher one just beside it, so look a few times.
            may_reach = (zoom.number < 3) | (top.get() + 8 * drop.get() >= 0)
            zoom.go_on(zoom.active & ~is_inside & may_reach)
            low.set(best.get() - spacing.get())
            spacing.set(spacing.get() / 4)
    return reach.get()


def _on_the_bridge(side: LaneSide, piece: StepPiece, timing: _Timing) -> Point:
    """A path strays from its chord along the surface, which gives a stop its variance."""
    points = side.space.points
    share = timing.share

    def onto(point: Point) -> Point:
        # Where the noise runs along the surface, following it would lead far from the piece.
        here = side.read(point)
        is_in_reach = here.g * here.g <= _FARTHEST**2 * here.variance * piece.h
        return side.onto(point, timing.by_noise & is_in_reach, timing.crosses)

    found = onto(points.between(piece.start, piece.end, share))
    # A small kick, brought back and then magnified, stays on a curved surface.
    deviation = apply("sqrt", share * (1 - share) * piece.h) * 2.0**-10
    position = Position.of_crossing_point(piece.number)
    nudged = onto(side.space.kicked(found, deviation, position))
    strayed = onto(points.between(found, nudged, 2.0**10))
    scale = maximum(abs(side.read(piece.start).g), abs(side.read(piece.end).g))
    is_on_surface = abs(side.read(strayed).g) <= _NUDGE * scale
    points.assign(found, strayed, where=is_on_surface & points.is_finite(strayed))
    return found


def _pushes_back(side: LaneSide, piece: StepPiece, point: Point) -> Value:
    there = side.read(point)
    push = there.g - side.read(side.space.drifted(point, piece.h)).g
    fades = there.noise < side.read(piece.start).noise / 2
    return fades & (push > there.noise * apply("sqrt", piece.h))


def _zero_between(g0: Value, g1: Value) -> Value:
    """The share at which the line from g0 to g1 is 0."""
    return _clipped(g0 / (g0 - g1))


def _clipped(share: Value) -> Value:
    """To [0, 1]. NaN becomes 0."""
    return select(share > 0, minimum(share, 1), 0)


def _is_number(x: Value) -> Value:
    return x.equals(x)
