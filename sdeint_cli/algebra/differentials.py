"""An equation as printed, such as dx = -x dt + 0.5 dW, split into its coefficients."""

import math
import re

from sdeint_cli import limits
from sdeint_cli.algebra.derivatives import Derivative, check_notation, highest_derivative
from sdeint_cli.algebra.equation_parser import DT, EquationParser
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.lattice import Indices
from sdeint_cli.algebra.noises import white_letter
from sdeint_cli.algebra.parser import reading
from sdeint_cli.algebra.rate_parser import HIGHEST, RateParser
from sdeint_cli.algebra.terms import BARE, TIME, StandIns, Terms
from sdeint_cli.errors import InputError, quote

_LEFT = re.compile(
    r"(?P<factor>[^=]{0,200}?[\s*)\]]|)\s*+d\s*+(?P<name>[^\s=/()\[]++(?:\[[^\]=]*+\])?)\s*+(?:\(\s*t\s*\))?\s*+"
    r"(?:/\s*+(?P<divisor>[^=]{1,200}))?=(?P<right>.*)",
    re.DOTALL,
)


def left_side(text: str) -> str:
    """The variable of an equation."""
    check_notation(text)
    if highest := highest_derivative(text):
        return highest.variable
    match = _LEFT.fullmatch(text)
    if not match or match["name"][0] in "^²³⁴234":
        raise InputError(
            f"{quote(text)} does not start like dx = ... Write it as dx = -x dt + dW, or without "
            "differentials, as dx/dt = -x + xi(t) or d^2x/dt^2 = -x + xi(t)."
        )
    return match["name"]


class Equations:
    """Reads the equations of one problem, which may share parts."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.stand_ins = StandIns()
        self._with_time, self._without_time = set[str](), set[str]()  # as in `RateParser`

    def right_side(self, text: str, at: Indices) -> Terms:
        with reading(text):
            highest = highest_derivative(text)
            side = self._solved(text, at, highest) if highest else self._divided(text, at)
            self._check_size(sum(x is not ZERO for x in side.values()), at)
        return side

    def _divided(self, text: str, at: Indices) -> Terms:
        """The left side may be m dv, dS/S or tau dv/dt."""
        match = _LEFT.fullmatch(text)
        assert match
        divisor = (match["divisor"] or "1").strip()
        is_rate = divisor == DT
        terms = (self._rates if is_rate else self._terms)(match["right"], at)
        factor = self._left_factor(match["factor"].rstrip(" *").strip() or "1", at)
        divided = ONE if is_rate else self._left_factor(divisor, at)
        return {k: x if x is ZERO else lift(x * divided / factor) for k, x in terms.items()}

    def _solved(self, text: str, at: Indices, highest: Derivative) -> Terms:
        """Both sides may have terms of any kind, as in m*x'' + k*x = xi(t)."""
        joined = re.fullmatch(r"(\w+?)([^\W\d_](?:[0-9]*|_\w+))", highest.name)
        if joined and joined[1] in self._scope.parameters:
            raise InputError(
                f"{highest.text} can be read in two ways. For a product write "
                f"{joined[1]}*{highest.text.removeprefix(joined[1])}. If {highest.name} is one "
                f"variable, rename it or the parameter {joined[1]}."
            )
        left, right = (self._rates(side, at, highest.text) for side in text.split("=", 1))
        factor = lift(left.pop(HIGHEST, ZERO) - right.pop(HIGHEST, ZERO))
        if factor is ZERO:
            raise InputError(f"{highest.text} drops out of it. Remove that term.")
        return {k: lift((right.get(k, ZERO) - left.get(k, ZERO)) / factor) for k in left | right}

    def _terms(self, text: str, at: Indices) -> Terms:
        parser = EquationParser(text, self._scope, at, self.stand_ins)
        formula = parser.whole()
        if not (terms := self.stand_ins.terms(formula)) and formula is not ZERO:
            raise InputError(BARE)
        return dict.fromkeys(parser.met, ZERO) | terms

    def _rates(self, text: str, at: Indices, highest: str = "") -> Terms:
        parser = RateParser(text, self._scope, at, self.stand_ins, highest)
        terms = self.stand_ins.rates(parser.whole())
        self._with_time |= parser.with_time
        self._without_time |= parser.without_time
        self._check_bare_noises(terms)
        return dict.fromkeys([TIME, *parser.met], ZERO) | terms

    def _check_bare_noises(self, terms: Terms) -> None:
        """Beside xi(t), or as in η*x', a plain η is as likely a friction that was not declared."""
        factors = {k.noise.letter for k, x in terms.items() if k.noise and x.varies}
        for name in sorted(self._without_time - self._with_time):
            is_factor = white_letter(name) in factors - {white_letter("xi")}
            if self._with_time or is_factor:
                raise InputError(
                    f"{name} may be white noise or a constant here. "
                    f"Write {name}(t), or give its value under `parameters`."
                )

    def _left_factor(self, text: str, at: Indices) -> Formula:
        if text == "1":
            return ONE
        parser = EquationParser(text, self._scope, at, self.stand_ins)
        factor = parser.product()
        if parser.ahead or parser.met or factor is ZERO:
            raise InputError("its left side has more than dx and a factor. Solve for dx.")
        return factor

    def _check_size(self, terms: int, at: Indices) -> None:
        lattice = self._scope.lattice
        sites = 1 if lattice.is_looped else math.prod(len(lattice.ranges[x]) for x in at)
        if sites * terms > limits.LATTICE_SYMBOLS:
            raise InputError(
                f"each of its {sites:,} sites has {terms:,} noises, which is more than "
                f"{limits.LATTICE_SYMBOLS:,} in all. A sum of noises is one noise, so write "
                "sqrt(N)*dB for sum(j, dW[j]) if nothing else uses them."
            )
