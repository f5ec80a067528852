"""The two kinds of number that a run can compute with."""

from enum import Enum


class Precision(Enum):
    DOUBLE = "double"
    EXTENDED = "extended"  # the sum of two doubles, a high part and a low one

    @property
    def parts(self) -> int:
        """The doubles that make up one number."""
        return 2 if self is Precision.EXTENDED else 1

    @property
    def round_off(self) -> float:
        return 2.0**-103 if self is Precision.EXTENDED else 2.0**-52

    @property
    def cost(self) -> int:
        """Of one operation, roughly, in operations on doubles."""
        return 30 if self is Precision.EXTENDED else 1
