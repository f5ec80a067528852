"""Equations with derivatives, such as m*x'' + x' = -x, as one line for each variable."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sdeint_cli.algebra.noises import RESERVED
from sdeint_cli.errors import InputError

_NAME = r"(?P<name>[^\W\d]\w{0,99}+)"
_SITE = r"(?P<site>(?:\[[^\]=]{1,99}+\])?+)"
_ORDER = r"(?:\s?\^\s?\{?[2-4]\}?|[²³⁴2-4])"
_QUOTIENT = re.compile(
    rf"(?<![^\W\d])[d∂](?P<above>{_ORDER}?+)\s?{_NAME}(?P<primes>'*+){_SITE}(?:\(t\))?"
    rf"\s?/\s?[d∂]t(?P<below>{_ORDER}?+)(?!\w)"
)
_DOTTED = re.compile(r"(?P<letter>[^\W\d_])(?P<dots>[\u0307\u0308])(?P<rest>[0-9]*+|_\w++)(?!\w)")
_PRIMES_LAST = re.compile(rf"(?<![^\W\d]){_NAME}{_SITE}(?P<primes>'++)")
_PRIMED = re.compile(rf"(?<![^\W\d]){_NAME}(?P<primes>'{{1,4}}+){_SITE}(?!'|\((?!t\)))")
_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", "‴": "'''"})
# All that the left side of dx = ... or dx/dt = ... can be, where no name is dotted.
_PLAIN = re.compile(r"(?!.*(?:'|∂|d\s?[\^²³⁴2-4]|[\w)\]]\s*[-+−].*d|dt\s*[-+−]))(?:.*[\s*)\]])?d")


class Derivative(NamedTuple):
    name: str
    order: int
    site: str  # such as [i]

    def of_order(self, order: int) -> str:
        return self.name + "'" * order + self.site

    @property
    def text(self) -> str:
        return self.of_order(self.order)

    @property
    def variable(self) -> str:
        """Whose rate it is: x' for x''."""
        return self.of_order(self.order - 1)


class Line(NamedTuple):
    text: str
    typed: int  # the place of the equation that it comes from


def highest_derivative(text: str) -> Derivative | None:
    """What an equation with primes on its left is to be solved for."""
    found = _highest(text)
    if len(found) > 1:
        raise InputError(
            f"its left side has both {found[0].text} and {found[1].text}. "
            "Solve for one of them, with the rest on the right."
        )
    return found[0] if found else None


def check_notation(text: str) -> None:
    """Names the derivatives that have not become primes."""
    if re.search(r"(?<![^\W\d])d\s?/\s?dt\b", text):
        raise InputError(
            "d/dt (...) is not read. Write each derivative as dx/dt or x', "
            "such as m*x'' for d/dt (m dx/dt)."
        )
    if re.search("[∂∇]", text):
        raise InputError(
            "of partial derivatives only ∂u/∂t is read. One in space needs a lattice: write "
            "(u[i+1] - 2*u[i] + u[i-1])/a^2 for ∂²u/∂x², with `indices` and the spacing a."
        )


def _highest(text: str) -> list[Derivative]:
    left, sign, right = text.partition("=")
    if not sign or re.search(r"(?<!/)\bdt\b", right):  # as in dx' = -x dt
        return []
    found = dict.fromkeys(
        Derivative(name=x["name"], order=len(x["primes"]), site=x["site"])
        for x in _PRIMED.finditer(left)
    )
    order = max((x.order for x in found), default=0)
    return [x for x in found if x.order == order]


def first_order_lines(texts: Sequence[str], parameters: Collection[str]) -> list[Line]:
    """Before the line for x'' comes dx = x' dt. Mistakes are left for the parser to name."""
    lines = [Line(text, typed=j) for j, text in enumerate(texts)]
    if all(_is_plain(text) for text in texts):
        return lines
    found = []
    for text, typed in lines:
        text = _with_primes(text, parameters)
        for x in _highest(text)[:1]:
            lower = (f"d{x.of_order(k)} = {x.of_order(k + 1)} dt" for k in range(x.order - 1))
            found += [Line(line, typed) for line in lower]
        found.append(Line(text, typed))
    return found


def _is_plain(text: str) -> bool:
    left = text.partition("=")[0].translate(_PRIMES).strip()[:1000]
    return bool(_PLAIN.match(re.sub(r"\([^()]*\)|\[[^][]*\]", "()", left)))


def _with_primes(text: str, parameters: Collection[str]) -> str:
    """x'' for d^2x/dt^2 and for ẍ, and x'[i] for x[i]'."""
    text = text.translate(_PRIMES)
    equals = text.find("=")

    def quotient(match: re.Match[str]) -> str:
        above, below = (_order(match[part]) for part in ("above", "below"))
        is_noise = match.start() > equals and RESERVED.fullmatch("d" + match["name"])
        if above != below or is_noise:
            return match[0]
        return _gap(match) + match["name"] + match["primes"] + "'" * above + match["site"]

    def dotted(match: re.Match[str]) -> str:
        if unicodedata.normalize("NFC", match[0]) in parameters:
            return match[0]
        primes = "'" if match["dots"] == "\u0307" else "''"
        return _gap(match) + match["letter"] + match["rest"] + primes

    text = unicodedata.normalize("NFD", _QUOTIENT.sub(quotient, text))
    text = unicodedata.normalize("NFC", _DOTTED.sub(dotted, text))
    return _PRIMES_LAST.sub(r"\g<name>\g<primes>\g<site>", text)


def _gap(match: re.Match[str]) -> str:
    """So that the m of mẍ stays a factor."""
    return " " * match.string[: match.start()][-1:].isalnum()


def _order(script: str) -> int:
    digits = re.findall("[0-9]", unicodedata.normalize("NFKC", script))
    return int(digits[0]) if digits else 1
