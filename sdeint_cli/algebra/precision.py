"""The two kinds of number that a run can compute with."""

from decimal import Decimal
from enum import Enum
from fractions import Fraction

from sdeint_cli.algebra import precise


class Precision(Enum):
    DOUBLE = "double"
    EXTENDED = "extended"  # the sum of two doubles, a high part and a low one

    @property
    def parts(self) -> int:
        """The doubles that make up one number."""
        return 2 if self is Precision.EXTENDED else 1

    @property
    def has_low_part(self) -> bool:
        """Then a sum keeps its own rounding error, and needs no compensation."""
        return self.parts > 1

    @property
    def round_off(self) -> float:
        return 2.0**-103 if self is Precision.EXTENDED else 2.0**-52

    @property
    def cost(self) -> int:
        """Of one operation, roughly, in operations on doubles."""
        return 30 if self is Precision.EXTENDED else 1

    def split(self, constant: Fraction | int | Decimal) -> tuple[float, ...]:
        """The parts of a constant that is rounded to this precision."""
        return precise.split(constant)[: self.parts]
