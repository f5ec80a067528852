"""Reads a formula in which dt and the noises may stand."""

import re
import unicodedata

from sdeint_cli.algebra import arguments
from sdeint_cli.algebra.formula import ZERO, Formula
from sdeint_cli.algebra.indexed import IndexedParser, Scope
from sdeint_cli.algebra.lattice import Indices, OpenSite
from sdeint_cli.algebra.noises import NOISE, RESERVED, WHITE, Noise, label_of
from sdeint_cli.algebra.templates import is_open
from sdeint_cli.algebra.terms import TIME, Differential, StandIns
from sdeint_cli.errors import InputError, quote

DT = "dt"
_CIRCLES = "∘◦○°"


def _words(tokens: list[str]) -> list[str]:
    return [token for token in tokens if token not in "(){},"]


class EquationParser(IndexedParser):
    def __init__(self, text: str, scope: Scope, at: Indices, stand_ins: StandIns) -> None:
        super().__init__(re.sub(rf"\*?\s*[{_CIRCLES}]", " ∘ ", text), scope, at)
        self._own = {*self.lattice.families, *self.lattice.ranges}
        if "o" not in self.names and "o" not in self._own:
            self.tokens = ["∘" if token == "o" else token for token in self.tokens]
        # Early, since a factor ends at a differential, also at that of xdt.
        self.tokens = [x for token in self.tokens for x in reversed(self.unjoined(token))]
        self.met: list[Differential] = []
        self._stand_ins, self._circled = stand_ins, False

    def mode(self) -> bool:
        return self._circled

    def is_differential(self, token: str) -> bool:
        if token in ("∘", DT):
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
        if not self._stand_ins.terms(result):
            raise InputError("∘ stands before a differential, as in x∘dW. For a product write *.")
        return result

    def atom(self) -> Formula:
        if not self.is_differential(name := self.ahead) or name == "∘":
            return super().atom()
        if name in self.names or (name != DT and self._moves(name)):
            clash = name if name in self.names else name[1:]
            raise InputError(
                f"{name} may be a differential or refer to your {quote(clash)}. "
                "Rename that, or use `drift` and `diffusion`."
            )
        self.tokens.pop()
        if name == DT:
            self.take_time_argument()
            differential = TIME
        elif (of_noise := self.noise(name, stem=name[:2], letter=name[1])) is not None:
            differential = of_noise
        else:
            return ZERO
        self.met.append(differential)
        return self._stand_ins.stand_in(differential)

    def noise(self, name: str, stem: str, letter: str) -> Differential | None:
        """The noise that starts with this token; None if it lies beyond a zero boundary."""
        scripts = self._subscripts(is_unclosed=name.endswith("_"))
        label = label_of([name.removeprefix(stem), *scripts])
        may_be_power = False
        if not label and self.ahead == "^":
            label, may_be_power = self._superscript(name)
        self._check_label(stem, label)
        site, axes = self._noise_site(name) if self.ahead == "[" and self._own else ((), ())
        if not self.take_time_argument():
            self.check_bracket(name, arguments.check_after_noise)
        if site is None:
            return None
        noise = Noise(letter=letter, label=label, site=site)
        if may_be_power:
            self._stand_ins.raised.append(noise)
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
        if WHITE.fullmatch(name):
            return (
                f"unknown name {quote(name)}. If it is white noise, write dx/dt = -x + {name}, "
                "or dx = -x dt + dW. A constant goes under `parameters`."
            )
        if re.fullmatch(r"d[A-Z]\w*|dw\w+|dz", name):
            return (
                f"unknown name {quote(name)}. A noise is named like dW, dB, dW1 or dW_x, as in "
                "dx = -x dt + 0.5 dW. A constant goes under `parameters`."
            )
        return super().unknown(name)
