"""A random x0: formulas in independent standard normal and uniform numbers."""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sdeint_cli.algebra.formula import Formula


class Draw(NamedTuple):
    is_normal: bool  # else uniform on (0, 1)
    variable: int  # in whose entry it stands
    number: int  # within that entry


@dataclass(frozen=True)
class RandomStart:
    formulas: Mapping[int, Formula]  # by variable; their own variables are the draws
    draws: tuple[Draw, ...]

    def examples(self, count: int) -> list[list[float]]:
        """Values of the draws for checking an equation: typical ones first, then far out."""
        rng = random.Random(0)
        reaches = [0.2, 0.5, *[1] * (count - 2)][:count]
        moves = [
            [reach * rng.choice([-1, 1]) * rng.uniform(0.5, 1) for _ in self.draws]
            for reach in reaches
        ]
        return [
            [
                5 * u if draw.is_normal else (1 + u) / 2
                for draw, u in zip(self.draws, row, strict=True)
            ]
            for row in moves
        ]
