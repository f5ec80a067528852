"""An equation as printed, such as dx = -x dt + 0.5 dW, split into its coefficients."""

import math
import re
import unicodedata
from typing import NamedTuple

from sdeint_cli import limits
from sdeint_cli.algebra import arguments
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, variable
from sdeint_cli.algebra.indexed import IndexedParser, Scope
from sdeint_cli.algebra.lattice import Indices, OpenSite
from sdeint_cli.algebra.noises import NOISE, RESERVED, Noise, label_of
from sdeint_cli.algebra.parser import reading
from sdeint_cli.algebra.templates import is_open
from sdeint_cli.errors import InputError, quote

_LEFT = re.compile(
    r"(?P<factor>[^=]{0,200}?[\s*)\]]|)\s*+d\s*+(?P<name>[^\s=/()\[]++(?:\[[^\]=]*+\])?)\s*+(?:\(\s*t\s*\))?\s*+"
    r"(?:/\s*+(?P<divisor>[^=]{1,200}))?=(?P<right>.*)",
    re.DOTALL,
)
_CIRCLES = "∘◦○°"
_FIRST = 1 << 20  # while they are parsed, differentials are variables from this index on
_TIME = "dt"
_BARE = "a term has no differential. Multiply each term by dt or dW."


class Differential(NamedTuple):
    noise: Noise | None  # None for dt
    is_circled: bool = False
    axes: tuple[range | None, ...] = ()  # whose boundary applies, if the site is a template


RightSide = dict[Differential, Formula]


def left_side(text: str) -> str:
    """The variable of an equation."""
    if not (match := _LEFT.fullmatch(text)):
        raise InputError(f"{quote(text)} does not start like dx = ... Write it as dx = -x dt + dW.")
    return match["name"]


class Equations:
    """Reads the equations of one problem, which may share parts."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._numbers = scope, dict[Differential, int]()
        self._terms: dict[Formula, dict[int, Formula]] = {}  # empty if there is no differential
        self._differentials: list[Differential] = []
        self.raised: list[Noise] = []  # those typed like dW^2, which may be powers

    def stand_in(self, differential: Differential) -> Formula:
        if differential not in self._numbers:
            self._numbers[differential] = len(self._differentials)
            self._differentials.append(differential)
        return variable(_FIRST + self._numbers[differential])

    def right_side(self, text: str, at: Indices) -> RightSide:
        match = _LEFT.fullmatch(text)
        assert match
        with reading(text):
            parser = _EquationParser(match["right"], self._scope, at, self)
            formula, divisor = parser.whole(), (match["divisor"] or "1").strip()
            is_rate = divisor == _TIME
            # The left side may be m dv, or dS/S.
            factor = self._left_factor(match["factor"].rstrip(" *").strip() or "1", at)
            divided = ONE if is_rate else self._left_factor(divisor, at)
            if is_rate and parser.met:
                raise InputError("dx/dt has no differentials on its right. Write dx = ... instead.")
            if is_rate:
                formula = lift(formula * self.stand_in(Differential(None)))
            if not (terms := self.terms(formula)) and formula is not ZERO:
                raise InputError(_BARE)
            lattice = self._scope.lattice
            sites = 1 if lattice.is_looped else math.prod(len(lattice.ranges[x]) for x in at)
            if sites * len(terms) > limits.LATTICE_SYMBOLS:
                raise InputError(
                    f"each of its {sites:,} sites has {len(terms):,} noises, which is more than "
                    f"{limits.LATTICE_SYMBOLS:,} in all. A sum of noises is one noise, so write "
                    "sqrt(N)*dB for sum(j, dW[j]) if nothing else uses them."
                )
        side = dict.fromkeys(parser.met, ZERO)
        return side | {self._differentials[k]: lift(x * divided / factor) for k, x in terms.items()}

    def _left_factor(self, text: str, at: Indices) -> Formula:
        if text == "1":
            return ONE
        parser = _EquationParser(text, self._scope, at, self)
        factor = parser.product()
        if parser.ahead or parser.met or factor is ZERO:
            raise InputError("its left side has more than dx and a factor. Solve for dx.")
        return factor

    def terms(self, formula: Formula) -> dict[int, Formula]:
        """The coefficient of each differential, by its number."""
        found = self._terms
        for x in nodes([formula], is_leaf=found.__contains__):
            if x not in found:
                found[x] = _terms(x, [found[arg] for arg in x.args]) if x.varies else {}
        return found[formula]


def _terms(x: Formula, of_args: list[dict[int, Formula]]) -> dict[int, Formula]:
    if x.op == "variable" and x.value >= _FIRST:
        return {x.value - _FIRST: ONE}
    if not any(of_args):
        return {}
    a, b = of_args[0], of_args[-1]
    if x.op == "add":
        if not (a and b):
            raise InputError(_BARE)
        return a | b | {k: lift(a[k] + b[k]) for k in a.keys() & b.keys()}
    if x.op == "mul":
        if a and b:
            raise InputError(
                "it has a product of differentials. By Itô's rules dW dW is dt, and dt dt and "
                "dt dW are 0: write that instead, or check the brackets."
            )
        return {k: lift(x.args[bool(a)] * c) for k, c in (a or b).items()}
    if x.op == "div" and not b:
        return {k: lift(c / x.args[1]) for k, c in a.items()}
    raise InputError(
        "a differential stands in a function or a denominator. Write each term as a "
        "formula times dt or dW; dW already has the size √dt."
    )


def _words(tokens: list[str]) -> list[str]:
    return [token for token in tokens if token not in "(){},"]


class _EquationParser(IndexedParser):
    def __init__(self, text: str, scope: Scope, at: Indices, equations: Equations) -> None:
        super().__init__(re.sub(rf"\*?\s*[{_CIRCLES}]", " ∘ ", text), scope, at)
        self._own = {*self.lattice.families, *self.lattice.ranges}
        if "o" not in self.names and "o" not in self._own:
            self.tokens = ["∘" if token == "o" else token for token in self.tokens]
        # Early, since a factor ends at a differential, also at that of xdt.
        self.tokens = [x for token in self.tokens for x in reversed(self.unjoined(token))]
        self.met: list[Differential] = []
        self._equations, self._circled = equations, False

    def mode(self) -> bool:
        return self._circled

    def is_differential(self, token: str) -> bool:
        if token in ("∘", _TIME):
            return True
        if not NOISE.fullmatch(token):
            return False
        return bool(RESERVED.fullmatch(token)) or not self._is_users(token)

    def _is_users(self, token: str) -> bool:
        """Whether a token such as dw is a name, a variable's differential, or d times a name."""
        is_product = "d" in self.names and token[1:] in self.names
        return token in self.names or token in self._own or self._moves(token) or is_product

    def _moves(self, token: str) -> bool:
        """Whether it is the differential of one of the variables."""
        return self.is_state(token[1:]) or self.is_state(token[1:].removesuffix("_t"))

    def signed(self) -> Formula:
        if not self.take("∘"):
            return super().signed()
        self._circled = True
        result, self._circled = super().signed(), False
        if not self._equations.terms(result):
            raise InputError("∘ stands before a differential, as in x∘dW. For a product write *.")
        return result

    def atom(self) -> Formula:
        if not self.is_differential(name := self.ahead) or name == "∘":
            return super().atom()
        if name in self.names or (name != _TIME and self._moves(name)):
            clash = name if name in self.names else name[1:]
            raise InputError(
                f"{name} may be a differential or refer to your {quote(clash)}. "
                "Rename that, or use `drift` and `diffusion`."
            )
        self.tokens.pop()
        if name == _TIME:
            self.take_time_argument()
            differential = Differential(None)
        elif (of_noise := self._noise(name)) is not None:
            differential = of_noise
        else:
            return ZERO
        self.met.append(differential)
        return self._equations.stand_in(differential)

    def _noise(self, name: str) -> Differential | None:
        """The noise that starts with this token; None if it lies beyond a zero boundary."""
        label = label_of([name[2:], *self._subscripts(is_unclosed=name.endswith("_"))])
        may_be_power = False
        if not label and self.ahead == "^":
            label, may_be_power = self._superscript(name)
        self._check_label(name[:2], label)
        site, axes = self._noise_site(name) if self.ahead == "[" and self._own else ((), ())
        if not self.take_time_argument():
            self.check_bracket(name, arguments.check_after_noise)
        if site is None:
            return None
        noise = Noise(letter=name[1], label=label, site=site)
        if may_be_power:
            self._equations.raised.append(noise)
        return Differential(noise, is_circled=self._circled, axes=axes)

    def _script(self) -> list[str]:
        """Takes one name or number, or a bracket of them, and returns its tokens."""
        tokens = arguments.leading_bracket(self.tokens)
        if not (self.ahead and tokens and all(re.fullmatch(r"\w+|[(){},]", x) for x in tokens)):
            raise InputError(
                "a noise has a power, or a label that is no number or name. Write dW, dW1 or "
                "dW_x; dW already has the size √dt."
            )
        del self.tokens[-len(tokens) :]
        return tokens

    def _subscripts(self, is_unclosed: bool) -> list[str]:
        """The 1 and t of dW_{1,t}, if the token before has left a subscript open."""
        return _words(self._script()) if is_unclosed else []

    def _superscript(self, name: str) -> tuple[str, bool]:
        """The label of dW^2 or dW^{(2)}_t, and whether it may also be a power."""
        self.tokens.pop()
        script = self._script()
        words = _words(script)
        if self.ahead in ("_", "_t") and self.ahead not in self.names:
            words += self._subscripts(is_unclosed=self.tokens.pop() == "_")
        label = label_of(words)
        if not label or (label in self.names and not self.is_state(label)):
            raise InputError(
                f"{name}^{label or 't'} may be a noise of its own or a power. For a noise write "
                "dW1, dW2, ...; powers of a noise and fractional noises are not solved here."
            )
        return label, Noise(label=label).number is not None and script[:2] != ["{", "("]

    def _check_label(self, stem: str, label: str) -> None:
        """Refuses a label that may mean more than a name: dW_i, dW_ij, dW_1x or dB^H."""
        indices = [part for part in label.split("_") if self.is_index(part)]
        if not indices and all(map(self.is_index, label)):
            indices = list(label)
        if indices:
            raise InputError(
                f"{stem}_{label} may be one noise or one for each site. For each site its own, "
                f"write {stem}[{','.join(indices)}]; for a shared one, write {stem}."
            )
        factor = re.fullmatch(r"(?:[0-9]+|t)_?(\D.*)", label)
        has_factor = factor and (factor[1] in self.names or self.is_function(factor[1]))
        if (has_factor or re.search("dt$|d[WB]", label)) and label not in self.names:
            raise InputError(
                f"{stem}_{label} may be a noise of its own or a product. Put * before each "
                "factor, or give the noise another label."
            )
        if label == "H" and not self.is_state(label):
            raise InputError(
                f"{stem} with the label H may be a fractional noise, which is not solved here. "
                f"For a Brownian one write {stem}, or give it a number."
            )

    def _noise_site(self, name: str) -> tuple[OpenSite | None, tuple[range | None, ...]]:
        """In dW[i + 1], the boundary is that of the range of i."""
        parts = " ".join(reversed(self.bracket())).split(",")
        site = self.site()
        ranges = self.lattice.ranges
        axes = []
        for part in parts[: len(site)]:
            used = [x for x in part.split() if x in self.at]
            is_shift = len(used) == 1 and "*" not in part and not re.search(r"\d \w", part)
            axes.append(ranges.get(used[0], [*ranges.values()][0]) if is_shift else None)
        if any(map(is_open, site)):
            return site, tuple(axes)
        own = [axis or range(k, k + 1) for k, axis in zip(site, axes, strict=False)]
        return self.lattice.inside(name, site, own), ()

    def unknown(self, name: str) -> str:
        if name[:1] == "d" and self._moves(name):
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
        if re.fullmatch(r"d[A-Z]\w*|dw\w+|dz", name):
            return (
                f"unknown name {quote(name)}. A noise is named like dW, dB, dW1 or dW_x, as in "
                "dx = -x dt + 0.5 dW. A constant goes under `parameters`."
            )
        return super().unknown(name)
