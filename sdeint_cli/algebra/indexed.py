"""Reads formulas with indices: x[i + 1] and sum(i, ...)."""

import contextlib
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from sdeint_cli import limits
from sdeint_cli.algebra import arguments
from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
    Substitution,
    checked,
    constant_value,
    evaluate,
    lift,
    variable,
)
from sdeint_cli.algebra.lattice import (
    Family,
    Indices,
    Lattice,
    OpenSite,
    Unbound,
    needs_writing_out,
)
from sdeint_cli.algebra.parser import FUNCTIONS, Parser, reading
from sdeint_cli.algebra.separation import Inseparable, separated
from sdeint_cli.algebra.templates import Index, is_open
from sdeint_cli.errors import InputError, quote, suggest

_HELD = 1 << 19  # stand-ins are variables from this index on
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": operator.add,
    "max": FUNCTIONS["max"][1],
    "min": FUNCTIONS["min"][1],
}


class Scope(NamedTuple):
    """What a formula may refer to."""

    names: Mapping[str, Formula]
    values: Mapping[str, Fraction]
    time: Formula | None
    lattice: Lattice
    parameters: frozenset[str] = frozenset()  # with those that are not defined yet

    def parse(self, text: str, at: Indices) -> Formula:
        with reading(text):
            return self.lattice.closed(IndexedParser(text, self, at).whole(), at)

    def sites(self, text: str) -> Iterator[tuple[Indices, OpenSite]]:
        """Those that the brackets of a name such as x[i] stand for."""

        def read(at: Indices) -> OpenSite:
            with reading(text):
                parser = IndexedParser(text[text.index("[") :], self, at)
                site = parser.site()
                parser.end()
            return site

        return self.lattice.instances(read) if "[" in text else iter([({}, ())])


class _Exclusion(NamedTuple):
    """Places in the tokens of `j != i, ...`, which come last first."""

    sign: int  # its lowest
    comma: int


def _exclusion(inside: Sequence[str]) -> _Exclusion | None:
    if inside[-2:-1] == ["≠"]:
        sign = len(inside) - 2
    elif inside[-3:-1] == ["=", "!"]:
        sign = len(inside) - 3
    else:
        return None
    commas = [place for place, token in enumerate(inside[:sign]) if token == ","]
    return _Exclusion(sign=sign, comma=commas[-1]) if commas else None


class IndexedParser(Parser):
    is_pure = True  # the same text always gives the same formula

    def __init__(self, text: str, scope: Scope, at: Indices) -> None:
        super().__init__(text, scope.names, scope.values, scope.time)
        self.lattice, self.at = scope.lattice, dict(at)
        self._parameters = scope.parameters
        # While a sum is separated: its index, and the tokens that each stand-in replaces.
        self._open, self._held = "", list[tuple[str, ...]]()
        if at:
            self.lattice.spend(len(self.tokens))

    def is_state(self, token: str) -> bool:
        family = self.lattice.families.get(token)
        return family.is_state if family else super().is_state(token)

    def is_index(self, token: str) -> bool:
        return token in self.at or token in self.lattice.ranges or token == self._open != ""

    def is_declared(self, token: str) -> bool:
        groups = self.names, self._parameters, self.lattice.families, self.lattice.ranges
        return any(token in group for group in groups)

    def bracket(self, start: int = 0) -> list[str]:
        """The tokens, last first, from here to the end of the bracket that opens at `start`."""
        depth = 0
        for n, token in enumerate(reversed(self.tokens), start=1):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if n > start and not depth:
                return self.tokens[-n:]
        raise InputError("a bracket is never closed. Close it.")

    def _read(self, tokens: Sequence[str], at: Indices, rule: Callable[[], Formula]) -> Formula:
        outer = self.tokens, self.at, self.depth
        self.tokens, self.at = ["", *tokens], {**self.at, **at}
        try:
            result = rule()
            self.end()
            return result
        finally:
            self.tokens, self.at, self.depth = outer

    def whole_number(self) -> Any:
        """Or a template for one at each site."""
        x = self.sum()
        if is_open(x) and not variables_in([x]):
            return x
        if x.varies:
            raise InputError("an index depends on the state or the time. Use indices and numbers.")
        value = x.value if x.op == "literal" else checked(constant_value(x, self.values))
        if abs(value - round(value)) > 1e-40:
            raise InputError(f"an index is {float(value):g}. Make it a whole number.")
        return round(value)

    def site(self) -> OpenSite:
        self.tokens.pop()
        site = [self.whole_number()]
        while self.take(","):
            site.append(self.whole_number())
        self.close("[")
        return tuple(site)

    def atom(self) -> Formula:
        name, lattice = self.ahead, self.lattice
        if name == self._open != "":
            return self._stand_in([name])
        if name in self.at:
            return lift(self.at[self.tokens.pop()])
        if name in lattice.ranges:
            raise Unbound(name)
        if name in lattice.families:
            return self._member(name, lattice.families[name])
        if self.tokens[-2:] == ["(", "sum"] and name not in self.names:
            return self._over_sites("sum")
        if name.lower() in ("max", "min") and self._is_over_sites(name):
            return self._over_sites(name.lower())
        return super().atom()

    def _is_over_sites(self, name: str) -> bool:
        """Whether the max or min ahead is like max(i, x[i]), and not one of two numbers."""
        if not self.lattice.families or self.tokens[-2] != "(":
            return False
        inside = self.bracket(1)[-3:0:-1]
        if _exclusion(inside[::-1]):
            return True
        if inside[1:2] == [","] and self._is_subscript(index := inside[0], inside[2:]):
            if index in self.at:
                other = "k" if index == "j" else "j"
                raise InputError(
                    f"{name}({index}, ...) can be read in two ways where {index} has a value "
                    f"already. Over all sites, take another index, as in {name}({other}, "
                    f"x[{other}]). To compare with the number {index}, write "
                    f"{name}(1*{index}, ...)."
                )
            return True
        is_reversed = inside[-2:-1] == [","] and self._is_subscript(inside[-1], inside[:-2])
        if is_reversed and inside[-1] not in (*self.at, self._open):
            index = inside[-1]
            raise InputError(
                f"{name}(..., {index}) can be read in two ways. Over all sites, write "
                f"{name}({index}, ...). To compare with the number {index}, write "
                f"{name}(..., 1*{index})."
            )
        return False

    def _is_subscript(self, index: str, tokens: Sequence[str]) -> bool:
        """Whether `index` can be an index, and stands in the brackets of some x[...]."""
        families = self.lattice.families
        if not index.isidentifier() or index in self.names or index in families:
            return False
        rest = list(reversed(tokens))
        while rest:
            if rest.pop() in families and index in arguments.leading_bracket(rest):
                return True
        return False

    def _member(self, name: str, family: Family) -> Formula:
        if self.tokens[-2] != "[":
            raise InputError(
                f"{name} needs an index. Write {name}[i], sum(i, {name}[i]) or max(i, {name}[i])."
            )
        tokens = self.bracket(1)
        if self._open and self._open in tokens:
            return self.after_member(self._stand_in(tokens), tokens, family.is_state)
        self.tokens.pop()
        if len(site := self.site()) != len(family.axes):
            raise InputError(f"{name} takes {len(family.axes)} index(es). Check the commas.")
        return self.after_member(self.lattice.member(name, site), tokens, family.is_state)

    def after_member(self, member: Formula, tokens: list[str], is_state: bool) -> Formula:
        """With what follows the `tokens` of a site, as (t) may."""
        if self.ahead in ("(", "[") and not self.take_time_argument():
            check = arguments.check_after_variable if is_state else arguments.check_after_constant
            self.check_bracket("".join(reversed(tokens)), check)
        return member

    def _stand_in(self, tokens: list[str]) -> Formula:
        del self.tokens[-len(tokens) :]
        if tuple(tokens) not in self._held:
            self._held.append(tuple(tokens))
        return variable(_HELD + self._held.index(tuple(tokens)))

    def exponent(self) -> Formula:
        exponent = super().exponent()
        if self._open and exponent.varies:  # (−1)^j needs the value of j
            raise Inseparable
        return exponent

    def _over_sites(self, kind: str) -> Formula:
        """sum(i, ...), max(i, ...) or min(i, ...), or the same with j != i."""
        if self._open:
            raise Inseparable
        _, *inside, _, _ = whole = self.bracket(1)
        del self.tokens[-len(whole) :]
        left_out = None
        if head := _exclusion(inside):
            left_out = self._left_out(inside[head.comma + 1 : head.sign])
            inside = [*inside[: head.comma + 1], inside[-1]]
        if len(inside) < 3 or inside[-2] != ",":
            raise InputError("a sum needs its index first. Write sum(i, formula).")
        *body, _, index = inside
        ranges = self.lattice.ranges
        taken = index in self.names or index in self.lattice.families or not index.isidentifier()
        if taken or (index not in ranges and len({*ranges.values()}) != 1):
            raise InputError(f"{quote(index)} is not under `indices`. {suggest(index, ranges)}")
        values = ranges.get(index) or next(iter(ranges.values()))
        outer = {name: k for name, k in self.at.items() if name in body and name != index}

        def term(k: int) -> Formula:
            try:
                return self._read(body, {index: k}, self.sum)
            except InputError as error:
                own = next((name for name, value in outer.items() if value == k), None)
                if own is None or "infinite" not in str(error):
                    raise
                remedy = f"To leave that site out, write {kind}({index} != {own}, ...)."
                raise InputError(f"the term for {index} = {own} is infinite. {remedy}") from None

        if self.lattice.is_looped and not any(map(self.is_differential, body)):
            return self._as_loop(kind, Index(index, values), body, left_out)
        if is_open(left_out or 0):
            raise needs_writing_out("a sum of noises that leaves out a site")
        if left_out is not None:
            site = self.lattice.inside(index, (left_out,), [values])
            left_out = site[0] if site else None
        key = index, *body, *outer.items(), self.mode()
        if kind == "sum" and self.is_pure and not any(map(self.is_differential, body)):
            # All sites share these sums, and each takes its own term out of them.
            with contextlib.suppress(Inseparable):
                if outer:
                    total = self._separated(index, values, body, outer)
                else:
                    total = self._reduce(kind, key, values, len(body), term)
                return total if left_out is None else lift(total - term(left_out))
        readers = outer if left_out is None else self.at
        to_come = math.prod(len(ranges.get(name, values)) for name in readers)
        if self.lattice.is_looped:  # each term is an array, and has a noise that all sites share
            if len(values) > limits.NOISES_IN_A_SUM:
                raise needs_writing_out(f"a sum of more than {limits.NOISES_IN_A_SUM} noises")
            to_come = 1
        self.lattice.spend(0, to_come * len(values) * len(body) - self.lattice.symbols)
        if not (others := [k for k in values if k != left_out]):
            raise InputError(f"it leaves out the only value of {index}. Give that a longer range.")
        return self._reduce(kind, (*key, left_out), others, len(body), term)

    def _as_loop(self, kind: str, index: Index, body: list[str], left_out: Any) -> Formula:
        term = self._read(body, {index.name: index.formula}, self.sum)
        if not self.is_pure and variables_in([term]):
            raise needs_writing_out("a random number within a sum")
        return self.lattice.over(kind, index, term, left_out)

    def _left_out(self, tokens: list[str]) -> Any:
        x = self._read(tokens, {}, lambda: lift(self.whole_number()))
        return x if is_open(x) else int(x.value)

    def mode(self) -> Any:
        """Whatever else decides what the tokens ahead mean."""

    def _reduce(
        self,
        kind: str,
        key: tuple,
        values: Sequence[int],
        size: int,
        term: Callable[[int], Formula],
    ) -> Formula:
        if (kind, key) not in self.lattice.reduced or not self.is_pure:
            self.lattice.spend(len(values) * size)
            terms = list(map(term, values))
            while len(terms) > 1:  # in pairs, which keeps rounding small and derivatives short
                odd_one = terms[-1:] if len(terms) % 2 else []
                terms = [*map(lift, map(_REDUCTIONS[kind], terms[::2], terms[1::2])), *odd_one]
            self.lattice.reduced[kind, key] = terms[0]
        return self.lattice.reduced[kind, key]

    def _separated(self, index: str, values: range, body: list[str], outer: Indices) -> Formula:
        """Σ_j sin(x[j] − x[i]) from Σ_j sin x[j] and Σ_j cos x[j], which all i share."""
        self._open, self._held = index, []
        try:
            template = self._read(body, {}, self.sum)
        finally:
            self._open = ""
        held, total = self._held, ZERO
        if any(name in tokens for tokens in held for name in outer):
            raise Inseparable
        for factor, inner in separated(template, {*range(_HELD, _HELD + len(held))}):
            needed = {j: held[j - _HELD] for j in sorted(variables_in([inner]))}

            def term(k: int, inner: Formula = inner, needed: dict = needed) -> Formula:
                point = {j: self._read(x, {index: k}, self.atom) for j, x in needed.items()}
                return lift(evaluate([inner], Substitution(point), lift)[0])

            key = inner, values, *needed.values()
            total = lift(total + factor * self._reduce("sum", key, values, len(body), term))
        return total

    def _as_site(self, name: str) -> str | None:
        """u[i+1] for u_{i+1}, and u[i] for u_i, if the subscript looks like a site."""
        stem, _, subscript = name.rpartition("_")
        tokens = [subscript]
        if not subscript and self.ahead in ("{", "("):
            tokens = arguments.leading_bracket(self.tokens)[1:-1]
        if not (stem and tokens and all(tokens)):
            return None
        site = "".join(tokens)
        is_shift = re.match("[ij][-+][0-9]", site)
        is_member = stem in self.lattice.families and (site.isdigit() or not subscript)
        is_site = is_shift or is_member or any(map(self.is_index, tokens))
        return f"{stem}[{site}]" if is_site else None

    def unknown(self, name: str) -> str:
        if site := self._as_site(name):
            stem = site.partition("[")[0]
            remedy = f"Sites are written in square brackets: {quote(site)}."
            if stem not in self.lattice.families:
                remedy += f" Write {stem}[i] where it is declared, too."
            if not self.lattice.ranges:
                remedy += " Add `indices: {i: 1..N}`."
            return f"unknown name {quote(name)}. {remedy}"
        if self.ahead == "[" and self.lattice.families:
            return f"unknown name {quote(name)}. {suggest(name, self.lattice.families)}"
        if name in ("i", "j") and (self.lattice.families or self.ahead in ("]", ",", "")):
            return f"the index {name} has no range. Add `indices: {{{name}: 1..N}}`."
        return super().unknown(name)
