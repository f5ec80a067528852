"""Reads one side of an equation for a derivative, in which white noise may stand."""

import re

from sdeint_cli.algebra import arguments
from sdeint_cli.algebra.equation_parser import DT, EquationParser
from sdeint_cli.algebra.formula import ZERO, Formula
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.lattice import Indices
from sdeint_cli.algebra.noises import WHITE, Noise, white_letter
from sdeint_cli.algebra.parser import tokens_of
from sdeint_cli.algebra.terms import Differential, StandIns
from sdeint_cli.errors import InputError, quote

# An equation is linear in its highest derivative as in a noise, so the two are split off alike.
HIGHEST = Differential(Noise(letter="'"))


class RateParser(EquationParser):
    """The `highest` derivative is one such as x'' or u'[i], if it is still to be solved for."""

    def __init__(
        self, text: str, scope: Scope, at: Indices, stand_ins: StandIns, highest: str = ""
    ) -> None:
        self._highest = tokens_of(highest)[::-1]
        self._knows_white = True
        self.with_time, self.without_time = set[str](), set[str]()  # white noises, by stem
        super().__init__(text, scope, at, stand_ins)

    def unjoined(self, token: str, constants: tuple[str, ...] = ()) -> list[str]:
        """σξ is a product, but beta is never b times eta."""
        self._knows_white = bool(re.search("[ξηζ]", token))
        factors = super().unjoined(token, constants)
        self._knows_white = True
        return factors

    def _is_white(self, token: str) -> bool:
        return self._knows_white and bool(WHITE.fullmatch(token)) and not self.is_declared(token)

    def is_differential(self, token: str) -> bool:
        is_highest = [token] == self._highest[-1:]
        return is_highest or self._is_white(token) or super().is_differential(token)

    def atom(self) -> Formula:
        name = self.ahead
        if [name] == self._highest[-1:]:
            return self._highest_derivative(name)
        if self._is_white(name):
            return self._white_noise(name)
        result = super().atom()
        if self.is_differential(name) and name != "∘":
            if name == DT or self.tokens[-2:] != [DT, "/"]:
                raise InputError(
                    "an equation for a derivative has no differentials. Write xi(t) for dW and "
                    "leave out dt, or write dx = ... instead."
                )
            del self.tokens[-2:]  # dW/dt is white noise too
        return result

    def _highest_derivative(self, name: str) -> Formula:
        if self.tokens[-len(self._highest) :] != self._highest:
            raise InputError(f"it has {name} of several sites. Solve for that of one site.")
        del self.tokens[-len(self._highest) :]
        if not self.take_time_argument():
            self.check_bracket(name, arguments.check_after_variable)
        return self._stand_ins.stand_in(HIGHEST)

    def _white_noise(self, name: str) -> Formula:
        match = WHITE.fullmatch(self.tokens.pop())
        assert match
        if self.ahead == "^" and self.tokens[-3:-1] != ["(", "{"]:
            raise InputError(
                f"{name}^... may be a noise of its own or a power. For noises write "
                f"{match['stem']}1, {match['stem']}2, ... A power of white noise has no meaning. "
                "A constant goes under `parameters`."
            )
        if name == "xi" and "x" in self.lattice.families and self.ahead not in ("[", "("):
            raise InputError("xi may be white noise or a site of x. Write xi[i], xi(t) or x[i].")
        before = self.tokens.copy()
        letter = white_letter(match["stem"])
        differential = self.noise(name, stem=match["stem"], letter=letter)
        has_time = "t" in (*before[len(self.tokens) :], *name.split("_"))
        (self.with_time if has_time else self.without_time).add(match["stem"])
        if differential is None:
            return ZERO
        self.met.append(differential)
        return self._stand_ins.stand_in(differential)

    def unknown(self, name: str) -> str:
        stem = name.rstrip("'")
        if self.is_state(stem):
            return super().unknown(name)
        if name in ("W'", "B'"):
            return f"unknown name {quote(name)}. For white noise write d{stem}/dt or xi(t)."
        if name != stem and self.ahead == "(":
            return f"unknown function {quote(name)}. Write out the derivative of {stem}."
        if self.tokens[-3:] == [")", "t", "("] and not self.is_function(name):
            return (
                f"unknown function {quote(name)}. If it is white noise, call it xi(t) or eta(t); "
                "these have the strength 1. Otherwise write out its formula."
            )
        return super().unknown(name)
