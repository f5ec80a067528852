"""An equation as printed, such as dx = -x dt + 0.5 dW, split into its coefficients."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, variable
from sdeint_cli.algebra.parser import Parser, normal_name, reading
from sdeint_cli.errors import InputError, quote

_NOISE = re.compile(r"d[WB](?:_?([0-9]{1,4}))?(?:_t)?")
_LEFT = re.compile(
    r"(?P<factor>[^=]{0,200}?[\s*)]|)\s*+d\s*+(?P<name>[^\s=/()]++)\s*+(?:\(\s*t\s*\))?\s*+"
    r"(?:/\s*+(?P<divisor>[^=]{1,200}))?=(?P<right>.*)",
    re.DOTALL,
)
_CIRCLES = "∘◦○°"
_FIRST = 1 << 20  # while they are parsed, differentials are variables from this index on
TIME = "dt"


@dataclass
class RightSide:
    """Coefficients by differential: `dt`, `dW`, `dW1`, ... Those typed with ∘ are `circled`."""

    plain: dict[str, Formula]
    circled: dict[str, Formula]


def left_side(text: str) -> str:
    """The variable of an equation."""
    if not (match := _LEFT.fullmatch(text)):
        raise InputError(f"{quote(text)} does not start like dx = ... Write it as dx = -x dt + dW.")
    return normal_name(match["name"])


def right_side(
    text: str, names: Mapping[str, Formula], values: Mapping[str, Fraction], time: Formula | None
) -> RightSide:
    match = _LEFT.fullmatch(text)
    assert match
    with reading(text):
        parser = _EquationParser(match["right"], names, values, time)
        formula, divisor = parser.whole(), (match["divisor"] or "1").strip()
        is_rate = divisor == TIME
        # The left side may be m dv, or dS/S.
        factor = _left_factor(match["factor"].rstrip(" *").strip() or "1", names, values, time)
        divided = ONE if is_rate else _left_factor(divisor, names, values, time)
        if is_rate and parser.met:
            raise InputError("dx/dt has no differentials on its right. Write dx = ... instead.")
        terms = {_FIRST: formula} if is_rate else _coefficients(formula)
    side = RightSide({}, {})
    for k, (name, circled) in enumerate(parser.met or [(TIME, False)]):
        (side.circled if circled else side.plain)[name] = lift(
            terms.get(_FIRST + k, ZERO) * divided / factor
        )
    return side


def _left_factor(
    text: str, names: Mapping[str, Formula], values: Mapping[str, Fraction], time: Formula | None
) -> Formula:
    parser = _EquationParser(text, names, values, time)
    factor = parser.product()
    if parser.ahead or parser.met or factor is ZERO:
        raise InputError("its left side has more than dx and a factor. Solve for dx.")
    return factor


def _coefficients(formula: Formula) -> dict[int, Formula]:
    found: dict[Formula, dict[int, Formula]] = {}
    bare = InputError("a term has no differential. Multiply each term by dt or dW.")
    for x in nodes([formula]):
        inner = [found[arg] for arg in x.args if arg in found]
        if x.op == "variable" and x.value >= _FIRST:
            found[x] = {x.value: ONE}
        elif inner and x.op == "add":
            if len(inner) == 1:
                raise bare
            a, b = inner
            found[x] = {k: lift(a.get(k, ZERO) + b.get(k, ZERO)) for k in a | b}
        elif len(inner) == 1 and x.op == "mul":
            factor = next(arg for arg in x.args if arg not in found)
            found[x] = {k: lift(factor * c) for k, c in inner[0].items()}
        elif len(inner) == 1 and x.op == "div" and x.args[0] in found:
            found[x] = {k: lift(c / x.args[1]) for k, c in inner[0].items()}
        elif inner and x.op == "mul":
            raise InputError(
                "it has a product of differentials. By Itô's rules dW dW is dt, and dt dt and "
                "dt dW are 0: write that instead, or check the brackets."
            )
        elif inner:
            raise InputError(
                "a differential stands in a function or a denominator. Write each term as a "
                "formula times dt or dW; dW already has the size √dt."
            )
    if formula not in found and formula is not ZERO:
        raise bare
    return found.get(formula, {})


class _EquationParser(Parser):
    def __init__(
        self,
        text: str,
        names: Mapping[str, Formula],
        values: Mapping[str, Fraction],
        time: Formula | None,
    ) -> None:
        text = re.sub(rf"\*?\s*[{_CIRCLES}]", " ∘ ", text)
        super().__init__(text, names, values, time)
        if "o" not in names:
            self.tokens = ["∘" if token == "o" else token for token in self.tokens]
        self.tokens = [x for token in self.tokens for x in reversed(self._unjoined(token))]
        self.met: list[tuple[str, bool]] = []
        self._circled = False

    def is_differential(self, token: str) -> bool:
        return token in ("∘", TIME) or bool(_NOISE.fullmatch(token))

    def _unjoined(self, token: str) -> list[str]:
        """αX as α X, a12y as a12 y, and xdt as x dt, if no other reading exists.

        A Latin word stays whole: `mu` is more likely a forgotten parameter than m times u.
        """

        def readings(text: str) -> list[list[str]]:
            if not text or self.is_differential(text):
                return [[text] if text else []]
            heads = (text[:n] for n in range(1, len(text) + 1) if text[:n] in self.names)
            return [[x, *rest] for x in heads for rest in readings(text[len(x) :])]

        found = readings(token) if len(token) <= 12 and token not in self.names else []
        if len(found) != 1 or not token:
            return [token]
        letters = "".join(factors := [x for x in found[0] if not self.is_differential(x)])
        is_word = len(factors) > 1 and re.fullmatch("[A-Za-z][a-z]+", letters)
        return [token] if is_word else found[0]

    def signed(self) -> Formula:
        if not self.take("∘"):
            return super().signed()
        self._circled = True
        result, self._circled = super().signed(), False
        if not any(x.op == "variable" and x.value >= _FIRST for x in nodes([result])):
            raise InputError("∘ stands before a differential, as in x∘dW. For a product write *.")
        return result

    def atom(self) -> Formula:
        if not self.is_differential(name := self.ahead) or name == "∘":
            return super().atom()
        if name in self.names or (
            name != TIME and name[1:] in self.names and self.names[name[1:]].varies
        ):
            clash = name if name in self.names else name[1:]
            raise InputError(
                f"{name} may be a differential or refer to your {quote(clash)}. "
                "Rename that, or use "
                "`drift` and `diffusion`."
            )
        self.tokens.pop()
        self.take_time_argument()
        noise = _NOISE.fullmatch(name)
        key = (
            f"dW{int(noise[1]) if noise[1] else ''}" if noise else TIME,
            self._circled and bool(noise),
        )
        if key not in self.met:
            self.met.append(key)
        return variable(_FIRST + self.met.index(key))

    def unknown(self, name: str) -> str:
        if name[:1] == "d" and name[1:] in self.names:
            return f"{name} stands on a right side. Put in what its own equation gives for it."
        if re.fullmatch(
            r"d[NJPLq](_?[0-9]*|_t)", unicodedata.normalize("NFD", name).replace("\u0303", "")
        ):
            return (
                f"{name} is a jump process, and jumps are not solved here. For many small jumps at "
                "the rate r, write r dt + sqrt(r) dW; otherwise use JumpProcesses.jl."
            )
        if name in ("ξ", "η", "xi", "eta"):
            return (
                f"unknown name {quote(name)}. If it is white noise, multiply by dt and write dW "
                f"for {name} dt, as in dx = -x dt + dW. A constant goes under `parameters`."
            )
        if re.fullmatch(r"d[A-Z]\w*", name):
            return (
                f"unknown name {quote(name)}. The noises are dW, or dW1, dW2, ..., as in "
                "dx = -x dt + 0.5 dW. A constant goes under `parameters`."
            )
        return super().unknown(name)
