"""A user's Runge–Kutta tableau, whose entries may be rounded decimals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sdeint_cli.algebra.numbers import Vector
from sdeint_cli.bseries.analysis import Analysis, accuracy, symmetry
from sdeint_cli.methods.base import Method, Property
from sdeint_cli.methods.composition import Composition
from sdeint_cli.methods.runge_kutta import RungeKutta

_MOST_NEIGHBOURS = 80
_EXACT = 1e-15  # as good as a double


def typed_precisions(entries: Sequence[str]) -> list[float]:
    """For each entry, the relative size of its last digit if that looks rounded; else 0."""
    found = [re.findall(r"([0-9]*)[.,]([0-9]+)", text) for text in entries]
    lengths = [[(len((a + b).lstrip("0")), len(b)) for a, b in each] for each in found]
    digits, places = np.max([(0, 0), *(pair for each in lengths for pair in each)], axis=0)

    def precision(whole: str, fraction: str) -> float:
        # Beside 0.0416666667, an entry such as 0.3125 is exact.
        significant = (whole + fraction).lstrip("0")
        rounded = len(significant) >= max(4, digits - 3) or len(fraction) >= max(4, places)
        return 1 / int(significant[:60]) if significant and rounded else 0.0

    return [max((precision(*parts) for parts in each), default=0.0) for each in found]


@dataclass(frozen=True, eq=False)
class Tableau(RungeKutta):
    precisions: np.ndarray  # (s + 1, s), of A and then b; zeros if the digits make no difference

    @property
    def precision(self) -> float:
        return float(self.precisions.max())

    def neighbours(self) -> list["Tableau"]:
        """The tableau with each rounded entry, or a few of them, changed in the last digit."""
        rounded, found = np.flatnonzero(self.precisions), []
        for first in range(min(len(rounded), _MOST_NEIGHBOURS)):
            entries = np.vstack([self.A, self.b])
            for k in rounded[first::_MOST_NEIGHBOURS]:
                entries.flat[k] *= 1 + Fraction(self.precisions.flat[k])
            found.append(replace(self, A=entries[:-1], b=entries[-1]))
        return found


def tableau_method(A: Vector, b: Vector, precisions: np.ndarray) -> Tableau:
    method = Tableau("tableau", 0, frozenset(), A, b, precisions * (precisions > _EXACT))
    with np.errstate(all="ignore"):
        strict, lenient = (
            Analysis(*accuracy(method, x), {}).order for x in ((), method.neighbours())
        )
        method = replace(method, order=max(strict, lenient))
        if lenient <= strict and not accuracy(method, method.neighbours())[0].blurred:
            method = replace(method, precisions=0 * precisions)
        symmetric = not method.is_explicit and symmetry(method, method.precision).holds(
            method.order
        )
    properties: set[Property] = {"symmetric"} if symmetric else set()
    return replace(method, properties=frozenset(properties))


def typed_base(method: Method) -> Tableau | None:
    base = method.base if isinstance(method, Composition) else method
    return base if isinstance(base, Tableau) else None


def rounding_remarks(method: Method, noisy: bool) -> tuple[str, ...]:
    """What the rounding of a tableau, composed or not, does to its errors."""
    if not ((base := typed_base(method)) and base.precision):
        return ()
    exact = Analysis(*accuracy(replace(method, order=0)), {})
    if exact.order >= method.order:
        return ()
    power = exact.order // 2 if noisy else exact.order
    size = f"{exact.principal_error_norm:.0e}"
    effect = (
        f"add about {size}·h{f'^{power}' * (power > 1)} to its errors"
        if power
        else f"make its errors level off near {size}"
    )
    return (
        f"has order {method.order} only to the digits typed. As typed it has order {exact.order}, "
        f"and the digits {effect}, on a problem of scale 1. "
        "Write the entries as fractions or roots.",
    )
