"""A number with a value at each site, inside a kernel. It is computed only when it is needed.

Arithmetic merely records what is to be done. A whole formula thus becomes one loop over the sites,
and a method's stages become arrays without the method's knowing.
"""

from dataclasses import dataclass
from typing import Protocol

from sdeint_cli.algebra.numbers import Number, Scalar
from sdeint_cli.algebra.sites import SiteOp


class Loops(Protocol):
    def node(self, op: str | SiteOp, *args: Scalar) -> "Sites": ...

    def over_sites(self, op: SiteOp, x: "Sites") -> Scalar: ...


@dataclass(eq=False, slots=True)
class Sites(Number):
    """The `op` is "stored" for an array in memory, whose one argument is then its pointer."""

    rank = 2

    loops: Loops
    op: str | SiteOp
    args: tuple[Scalar, ...]
    number: int  # equal nodes are one, and the arguments of each have lower numbers
    by_partner: bool
    is_worth_keeping: bool  # the first loop that computes it also stores it

    def operate(self, op: str, *args: Scalar) -> "Sites":
        return self.loops.node(op, *args)

    def over_sites(self, op: SiteOp) -> Scalar:
        return self.loops.over_sites(op, self)
