"""How far each part of a formula can stray while μ ranges over a disc in the complex plane.

Taylor coefficients at a point say nothing of what lies ahead: those of sin(μ)^40 vanish. But a
function that is bounded by M on the disc |μ| ≤ 3h is within about M/3^p of its Taylor polynomial
of degree p on [0, h] (Cauchy's estimate). So a modest bound leaves no room for a hidden pulse.
"""

import decimal
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from sdeint_cli.algebra.formula import Formula

Series = Mapping[Formula, Sequence[Decimal]]  # the Taylor coefficients of every node
WIDER = 3
INSIDE = Decimal("0.8273")  # of a piece: no simple fraction, so that no period of f divides it
_ZERO, _ONE, _UNBOUNDED = Decimal(0), Decimal(1), Decimal("Infinity")
_ROUGH = decimal.Context(prec=9, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])
# These are not smooth where their first argument is 0.
KINKS = ("abs", "if_positive", "sqrt", "pow")


class Disc(NamedTuple):
    centre: Decimal
    radius: Decimal
    low: Decimal = _ZERO  # of the modulus; 1/(1 + exp(x)) needs more than centre − radius

    @property
    def least(self) -> Decimal:
        return max(self.low, abs(self.centre) - self.radius, _ZERO)

    @property
    def most(self) -> Decimal:
        return abs(self.centre) + self.radius


def in_use(f: Sequence[Formula], order: Sequence[Formula], series: Series) -> list[Formula]:
    """The varying nodes of f, without those of the branches that are not taken."""
    used = set(f)
    for x in reversed(order):
        if x in used:
            used.update((x.args[0], _branch(x, series)) if x.op == "if_positive" else x.args)
    return [x for x in order if x in used and x.varies]


def _branch(x: Formula, series: Series) -> Formula:
    condition = series[x.args[0]][0]
    return x.args[1 if not condition.is_nan() and condition > 0 else 2]


def clearance(series: Sequence[Decimal], h: Decimal) -> Decimal:
    """A lower bound on how far the polynomial stays from changing its sign between 0 and h."""
    start, power, nearer = series[0], h if series[0] > 0 else -h, _ZERO
    for k, a in enumerate(series[1:]):
        if a.is_finite() and (k == 0 or a * power < 0):
            nearer -= a * power
        power *= h
    return abs(start) - nearer


def radii(
    f: Sequence[Formula], used: Sequence[Formula], series: Series, h: Decimal
) -> list[Decimal]:
    """For each component of f: how far it strays from its value at μ = 0, for |μ| ≤ 3|h|."""
    discs: dict[Formula, Disc] = {}

    def disc(x: Formula) -> Disc:
        return discs[x] if x.varies else Disc(series[x][0], _ZERO)

    margins = {x: clearance(series[x.args[0]], h) for x in used if x.op in KINKS}
    with decimal.localcontext(_ROUGH):
        reach = WIDER * abs(h)
        for x in used:
            centre = series[x][0]
            if x.op == "variable":
                radius = _ZERO
                for a in reversed(series[x][1:]):
                    radius = (radius + abs(a)) * reach if a.is_finite() else _ZERO
                found = Disc(centre, radius)
            elif x in margins and _may_cross(series[x.args[0]], disc(x.args[0]), margins[x]):
                found = Disc(centre, _UNBOUNDED)
            elif x.op == "if_positive":
                found = disc(_branch(x, series))
            else:
                found = _operate(x.op, centre, *map(disc, x.args))
            known = not (found.radius.is_nan() or found.low.is_nan())
            discs[x] = found if known else Disc(centre, _UNBOUNDED)
        return [disc(x).radius for x in f]


def _may_cross(series: Sequence[Decimal], disc: Disc, margin: Decimal) -> bool:
    """Whether what the polynomial leaves out could carry the argument of a kink over zero."""
    return any(series) and not disc.least and margin < 2 * disc.radius / WIDER ** len(series)


def _expm1(r: Decimal) -> Decimal:
    return r.exp() - 1 if r > Decimal("0.01") else r + r * r


def _log_ratio(a: Disc) -> Decimal:
    """A bound on |log(a/centre)|, up to a few turns where the disc winds around zero."""
    if not a.least:
        return _UNBOUNDED
    if 2 * a.radius < abs(a.centre):
        return a.radius / a.least
    return (a.most / a.least).ln() + 4


def _operate(op: str, value: Decimal, a: Disc, b: Disc | None = None) -> Disc:
    c, r, size = abs(a.centre), a.radius, abs(value)
    if not (r or (b and b.radius)):
        return Disc(value, _ZERO)
    if op == "abs":
        return Disc(value, r, a.low)
    if op == "sqrt" or op == "pow":
        p = b.centre if b else Decimal("0.5")
        far, near = (a.most, a.least) if p > 0 else (a.least, a.most)
        close = size * _expm1(abs(p) * r / a.least) if 2 * r < c else _UNBOUNDED
        return Disc(value, close if close < size else size + far**p, near**p)
    if b is not None:
        return _binary(op, value, a, b)
    if op in ("exp", "expm1"):
        radius = a.centre.exp() * _expm1(r) if r < 10 else (a.centre + r).exp()
        return Disc(value, radius, (a.centre - r).exp() - (op == "expm1"))
    if op in ("sin", "cos"):
        slope = abs((1 - value) * (1 + value)).sqrt()  # small at a crest, where acos is steep
        return Disc(value, _expm1(r) * min(slope + r, _ONE))
    if op in ("sinh", "cosh"):
        low = ((c - r).exp() - (r - c).exp()) / 2
        return Disc(value, c.exp() * _expm1(r) if r < 10 else 2 * (c + r).exp(), low)
    if op == "tanh" and c - r > 1:
        return Disc(value, 5 * min(r, _ONE) * (2 * (r - c)).exp())
    if op in ("tan", "tanh"):  # by the addition theorem, with |tan z| ≤ 1.6|z| for |z| ≤ 1
        t = Decimal("1.6") * r
        bounded = r < 1 and t * size < 1
        return Disc(value, t * (1 + size * size) / (1 - t * size) if bounded else _UNBOUNDED)
    if op in ("log", "log1p"):
        return Disc(value, _log_ratio(a if op == "log" else Disc(1 + a.centre, r)))
    # The inverse functions: their slopes are singular at ±i or at ±1.
    gap = max(
        _ZERO, (max(c, _ONE) if op in ("atan", "asinh") else abs(1 - a.centre.copy_abs())) - r
    )
    square = gap * (gap if op in ("atan", "asinh") else gap + 2 * min(c, _ONE))
    return Disc(value, r / (square if op in ("atan", "atanh") else square.sqrt()))


def _binary(op: str, value: Decimal, a: Disc, b: Disc) -> Disc:
    if op == "add":
        return Disc(value, a.radius + b.radius, max(a.least - b.most, b.least - a.most))
    if op == "mul":
        return Disc(value, a.most * b.radius + abs(b.centre) * a.radius, a.least * b.least)
    if op == "div":
        close = (a.radius + abs(value) * b.radius) / b.least
        radius = min(close, a.most / b.least + abs(value)) if b.least else _UNBOUNDED
        return Disc(value, radius, a.least / b.most)
    distance = (a.centre**2 + b.centre**2).sqrt()  # atan2
    return Disc(value, _log_ratio(Disc(distance, a.radius + b.radius)))
