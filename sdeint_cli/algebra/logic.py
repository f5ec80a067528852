"""Comparisons, `and`, `or`, `not` and `if` in a formula. A condition is 1 or 0."""

import re

from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift
from sdeint_cli.algebra.indexed import IndexedParser, Scope
from sdeint_cli.algebra.lattice import Indices
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.errors import InputError

RELATIONS = ("≥", "≤", ">", "<")
_SIGNS = {">=": "≥", "<=": "≤", "=>": "≥", "=<": "≤", "⩾": "≥", "⩽": "≤", "≧": "≥", "≦": "≤"}


class WordParser(IndexedParser):
    """Knows the signs and the words of conditions. A name of the user's is no such word."""

    def __init__(self, text: str, scope: Scope, at: Indices) -> None:
        super().__init__(re.sub("|".join(_SIGNS), lambda match: _SIGNS[match[0]], text), scope, at)

    def is_word(self, *words: str) -> bool:
        return self.ahead.casefold() in words and not self.is_declared(self.ahead)

    def take_word(self, word: str) -> bool:
        return self.is_word(word) and bool(self.tokens.pop())

    def at_factor(self) -> bool:
        return not self.is_word("and", "or") and super().at_factor()


class LogicParser(WordParser):
    """Wherever a sum may stand, a condition may."""

    def sum(self) -> Formula:
        result = self._conjunction()
        while self.take_word("or"):
            result = _choice(self._condition(result), ONE, self._condition(self._conjunction()))
        if self.ahead == "&" or (self.ahead == "|" and self.is_condition(result)):
            raise InputError("join conditions with the words `and` and `or`.")
        return result

    def _conjunction(self) -> Formula:
        result = self._negation()
        while self.take_word("and"):
            result = _choice(self._condition(result), self._condition(self._negation()), ZERO)
        return result

    def _negation(self) -> Formula:
        if not self.take_word("not"):
            return self._comparisons()
        with self.nested():
            return _choice(self._condition(self._negation()), ZERO, ONE)

    def _comparisons(self) -> Formula:
        """a < x < b is two. Without any, this is a plain sum."""
        result = left = super().sum()
        so_far = ONE
        while sign := self.take(*RELATIONS):
            right = super().sum()
            excess = lift(left - right if sign in ">≤" else right - left)
            holds = _choice(excess, ONE, ZERO) if sign in "<>" else _choice(excess, ZERO, ONE)
            result = so_far = _choice(so_far, holds, ZERO)
            left = right
        if self.ahead == "≠" or self.tokens[-2:] in (["=", "="], ["=", "!"]):
            raise InputError("equality is not read. Compare with >= or <=, or give a range.")
        return result

    def is_condition(self, x: Formula) -> bool:
        """Whether it is always 0 or 1."""
        raise NotImplementedError

    def _condition(self, x: Formula) -> Formula:
        if not self.is_condition(x):
            raise InputError("a number stands where a condition must. Compare it, as in x > 0.")
        return x

    def is_call(self, *words: str) -> bool:
        return self.is_word(*words) and self.tokens[-2] == "("

    def arguments(self, counts: tuple[int, ...], example: str) -> list[Formula]:
        """Those of the call ahead."""
        name = self.tokens.pop()
        self.tokens.pop()
        found = [self.sum()]
        while self.take(","):
            found.append(self.sum())
        self.close("(")
        if len(found) not in counts:
            raise InputError(f"{name} does not take {len(found)} argument(s). Write {example}.")
        return found

    def atom(self) -> Formula:
        if self.is_call("if"):
            condition, a, b = self.arguments((3,), "if(x > 0, a, b)")
            return _choice(self._condition(condition), a, b)
        return super().atom()


def _choice(x: Formula, if_positive: Formula, otherwise: Formula) -> Formula:
    if x.op == "literal":
        return if_positive if x.value > 0 else otherwise
    return lift(apply("if_positive", x, if_positive, otherwise))
