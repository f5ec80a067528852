"""Whether the bracket after a name is a factor, as in x(1 - x), or an argument, as in x(0).

The rule: it is a factor unless it could be an argument, a time or an index. Then it is refused.
A lone factor, as in k(x), has always been a product. It stays one, and spec/doubts.py warns of it.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdeint_cli.errors import InputError

_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_TIME_NAME = re.compile(r"[tT](?:_?(?:[0-9]+|f|end|max|final|start|stop))?|(?:tau|τ)_?[0-9]*")
_KEEP_A_TIME = ("max", "min", "abs")  # max(t - 1, 0) is still a time, and sin(t) is not


def leading_bracket(tokens: Sequence[str]) -> list[str]:
    """The bracket at the top of a parser's stack, in reading order. Empty if it never closes."""
    depth = 0
    for length, token in enumerate(reversed(tokens), start=1):
        depth += (token in _OPENING) - (token in _CLOSING)
        if not depth:
            return list(tokens[-length:])[::-1]
    return []


def outermost(tokens: Sequence[str]) -> list[tuple[int, str]]:
    """The tokens that stand in no inner bracket, each with its place."""
    found = []
    depth = 0
    for place, token in enumerate(tokens):
        depth += (token in _OPENING) - (token in _CLOSING)
        if not depth:
            found.append((place, token))
    return found


@dataclass(frozen=True)
class Bracket:
    """The bracket after a name, and what the names in it stand for."""

    tokens: Sequence[str]  # with its two ends
    is_state: Callable[[str], bool]
    is_index: Callable[[str], bool]
    is_function: Callable[[str], bool]

    @property
    def inside(self) -> Sequence[str]:
        return self.tokens[1:-1]

    @property
    def text(self) -> str:
        text = re.sub(r"(?<=[\w)\]]) ([-+]) ", r"~\1~", " ".join(self.tokens))
        return re.sub(r"(?<![\w,]) | (?!\w)", "", text).replace("~", " ")

    @property
    def is_sum(self) -> bool:
        return any(
            token in ("+", "-") and place and self.inside[place - 1] not in ("*", "/", "^")
            for place, token in outermost(self.inside)
        )

    @property
    def is_list(self) -> bool:
        return any(token == "," for _, token in outermost(self.inside))

    @property
    def is_lone_factor(self) -> bool:
        """As in k(x) or k(2). Nobody multiplies by writing k(0), and k(t) is a function."""
        is_lone = self.tokens[0] == "(" and len(self.inside) == 1
        return is_lone and self.inside[0] != "t" and not re.fullmatch("[0.]+", self.inside[0])

    def could_be_argument(self) -> bool:
        """As in sigma(x), k(2) or a(t, x). A product would not need these brackets."""
        return len(self.inside) == 1 or self.is_list

    def could_be_index(self) -> bool:
        """As in k[i + 1] or k[-1]."""
        has_index = any(map(self.is_index, self.inside)) or self.text == "[-1]"
        return has_index and not any(map(self.is_state, self.inside))

    def could_be_time(self) -> bool:
        """As in x(t - 1), x(T/2) or x(1/2), but not in x(1 - a), x(r/K) or x(1 + sin t)."""
        times = [x for x in self.inside if _TIME_NAME.fullmatch(x) and not self.is_state(x)]
        if self.is_sum and self.inside[0] in times and self.inside[1] in ("+", "-"):
            return True
        if any(map(self.is_state, self.inside)):
            return False
        if self.is_sum:
            return "t" in self._outside_functions()
        names = {x for x in self.inside if x.isidentifier() and not self.is_function(x)}
        return bool(times) or names <= {"pi", "π"}

    def _outside_functions(self) -> list[str]:
        rest = list(reversed(self.inside))
        found = []
        while rest:
            token = rest.pop()
            if rest and self.is_function(token) and token.lower() not in _KEEP_A_TIME:
                del rest[-len(leading_bracket(rest)) :]
            else:
                found.append(token)
        return found

    def refusal(self, name: str, other_reading: str) -> InputError:
        shown = self.text if len(self.text) <= 30 else "(...)"
        if self.is_list:
            return InputError(f"{name}{shown} reads as {other_reading}")
        factor = self.inside[0] if len(self.inside) == 1 else shown
        return InputError(
            f"{name}{shown} can be read in two ways. For a product write {name}*{factor}. "
            f"Or it is {other_reading}"
        )


def check_after_constant(name: str, bracket: Bracket) -> None:
    if bracket.tokens[0] == "[" and (bracket.could_be_argument() or bracket.could_be_index()):
        raise bracket.refusal(name, _no_index(name))
    if bracket.could_be_argument() and not bracket.is_lone_factor:
        raise bracket.refusal(
            name,
            f"a function's value, but {name} is no function: write {name} alone, or the "
            "function's formula in its place.",
        )


def check_after_variable(name: str, bracket: Bracket) -> None:
    if bracket.is_lone_factor and bracket.is_state(bracket.inside[0]):
        return
    is_time = bracket.could_be_time()
    if "t" in bracket.inside and is_time and len(bracket.inside) > 1 and not bracket.is_list:
        raise bracket.refusal(
            name,
            f"{name} at another time. That is a delay, and delays are not solved here: use "
            "StochasticDelayDiffEq.jl, or replace the delay by a chain of variables.",
        )
    if bracket.tokens[0] == "[" or bracket.is_list or any(map(bracket.is_state, bracket.inside)):
        check_after_constant(name, bracket)
    if is_time or bracket.could_be_argument():
        raise bracket.refusal(
            name,
            f"{name} at that time, which an observable may ask for with at(time, {name}). Other "
            f"formulas see only the present: write {name} alone for that, and a number or a "
            "parameter for a fixed start.",
        )


def check_after_noise(name: str, bracket: Bracket) -> None:
    if bracket.could_be_argument() or bracket.could_be_time() or bracket.could_be_index():
        raise bracket.refusal(
            name,
            "a noise with a number, an index or a time: write dW1, dW2, ... for several noises, "
            "and dW[i] under `indices`.",
        )


def _no_index(name: str) -> str:
    return f"an entry of {name}, but only a name declared as {name}[i] takes an index."
