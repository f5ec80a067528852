"""The ways to replace (t, W) on a step by straight pieces, and the orders that each allows."""

from fractions import Fraction
from typing import NamedTuple

from sdeint_cli.algebra.precise import mp, to_fraction
from sdeint_cli.problems.kinds import Kind


class Segment(NamedTuple):
    """It advances the time by `time`·h, and each W by `w`·ΔW + `area`·H."""

    time: Fraction | int
    w: Fraction | int = 0
    area: Fraction | int = 0


class Orders(NamedTuple):
    mean_square: float
    weak: float


class NoisePath(NamedTuple):
    segments: tuple[Segment, ...]
    # With an ODE method of order 4 or more; for additive noise, of order 2 or more.
    additive: Orders
    commutative: Orders
    general: Orders
    is_ito: bool = False  # it takes Itô's drift, and holds the diffusion still on a piece

    @property
    def needs_area(self) -> bool:
        return any(segment.area for segment in self.segments)


_HALF, _ROOT_3, _ROOT_6 = Fraction(1, 2), to_fraction(mp.sqrt(3)), to_fraction(mp.sqrt(6))
_EDGE = Segment((3 - _ROOT_3) / 6)
_STRANG = Segment(_HALF), Segment(0, 1), Segment(_HALF)
_EULER = Orders(0.5, 1)

# The cheapest come first.
NOISE_PATHS = {
    # Wong and Zakai
    "linear": NoisePath((Segment(1, 1),), Orders(1, 1), Orders(1, 1), _EULER),
    # Strang; Ninomiya and Victoir
    "strang": NoisePath(_STRANG, Orders(1, 2), Orders(1, 2), _EULER),
    # Ninomiya and Ninomiya, 2009
    "weak2": NoisePath(
        (Segment(_HALF, _HALF, _ROOT_6), Segment(_HALF, _HALF, -_ROOT_6)),
        Orders(1, 1),
        Orders(1, 2),
        Orders(0.5, 2),
    ),
    # Foster, dos Reis and Strange, arXiv:2210.17543
    "high_order": NoisePath(
        (
            _EDGE,
            Segment(0, _HALF, _ROOT_3),
            Segment(_ROOT_3 / 3),
            Segment(0, _HALF, -_ROOT_3),
            _EDGE,
        ),
        Orders(1.5, 2),
        Orders(1.5, 2),
        _EULER,
    ),
    "maruyama": NoisePath(_STRANG, Orders(1, 1), _EULER, _EULER, is_ito=True),
}


def orders_on(noise_path: NoisePath, kind: Kind, p: int, is_additive: bool) -> Orders:
    """Lower bounds, for an ODE method of order p ≥ 2."""
    if kind is Kind.NONE:
        return Orders(p, p)
    known = [noise_path.additive] if is_additive else []
    row = noise_path if p >= 4 or noise_path.is_ito else NOISE_PATHS["linear"]
    known.append(row.general if kind is Kind.GENERAL else row.commutative)
    if kind in (Kind.SINGLE, Kind.COMMUTING) and not noise_path.is_ito:
        known = [*known[: is_additive and kind is Kind.COMMUTING], Orders(p // 2, p // 2)]
    return Orders(*map(max, zip(*known, strict=True)))
