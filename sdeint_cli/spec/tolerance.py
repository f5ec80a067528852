"""The `tolerance` of an estimate."""

from typing import NamedTuple

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import InputError, quote

USUAL = "0.1%"
_SMALLEST_SHARE = 1e-13


class Tolerance(NamedTuple):
    """How far the 95% interval may reach to either side."""

    size: float
    is_share: bool  # of the value

    @classmethod
    def read(cls, text: str) -> "Tolerance":
        number = text.strip().removeprefix("±").removeprefix("+-").removeprefix("+/-")
        is_share = number.endswith("%")
        size = float(parse_number(number.removesuffix("%").strip())) / (100 if is_share else 1)
        if size <= 0:
            raise InputError(
                f"{quote(text)} cannot be reached, as every estimate has some error. "
                "Give a positive number such as 0.001, or a share such as 0.1%."
            )
        if is_share and size < _SMALLEST_SHARE:
            raise InputError(f"{quote(text)} is below the round-off of doubles. Allow more.")
        if is_share and size >= 1:
            raise InputError(f"{quote(text)} leaves even the sign open. Give a share below 100%.")
        return cls(size=size, is_share=is_share)

    def allowed(self, value: float) -> float:
        return self.size * abs(value) if self.is_share else self.size

    def is_within(self, other: "Tolerance") -> bool:
        """Whether it asks for as much as the other does, whatever the value."""
        return self.is_share == other.is_share and self.size <= other.size
