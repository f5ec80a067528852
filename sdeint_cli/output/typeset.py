"""A formula's text as MathML, which browsers set without scripts or downloads.

Nothing is simplified, so the reader sees the text as it is. Every piece of text is escaped.
"""

import re
import unicodedata
from html import escape

from sdeint_cli.algebra.noises import NOISE, WHITE
from sdeint_cli.algebra.parser import FUNCTIONS

_TOKEN = re.compile(r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*'*|\*\*|\S")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau "
    "phi chi psi omega"
)
_LETTERS = {
    spelled: unicodedata.lookup(f"GREEK {case} LETTER {name}")
    for name in _GREEK.split()
    for case, spelled in (("SMALL", name), ("CAPITAL", name.capitalize()))
}
_LETTERS |= {"lambda": "λ", "Lambda": "Λ"}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_OPERATORS = {"-": "−"}
_SPACE = '<mspace width="0.17em"></mspace>'
_DEEPEST = 40


def _is_name(token: str) -> bool:
    return token.rstrip("'").isidentifier()


def _name(text: str) -> str:
    if primes := text.count("'"):
        return f"<msup>{_name(text[:-primes])}<mo>{'′' * primes}</mo></msup>"
    if text.startswith("W_") and WHITE.fullmatch(text[2:]):
        return f"<msub><mi>W</mi>{_name(text[2:])}</msub>"
    if match := re.fullmatch(r"(.+?)(?:_(\w+)|([0-9]+))", text):
        index = match[2] or match[3]
        tag = "mn" if index.isdecimal() else "mi"
        return f"<msub>{_name(match[1])}<{tag}>{escape(index)}</{tag}></msub>"
    return f"<mi>{escape(_LETTERS.get(text, text))}</mi>"


class _Setter:
    def __init__(self, text: str, differentials: set[str], is_indexed: bool) -> None:
        self.is_indexed = is_indexed
        self.tokens, self.differentials = ["", *reversed(_TOKEN.findall(text))], differentials

    def row(self, end: str, depth: int) -> str:
        """Each item is kept as it stands alone and as it stands in a fraction or an exponent."""
        items: list[tuple[str, str]] = []
        after_operand = False
        while (token := self.tokens[-1]) not in ("", end):
            if token == "/" and after_operand:
                self.tokens.pop()
                fraction = f"<mfrac>{items.pop()[1]}{self.power(depth)[1]}</mfrac>"
                items.append((fraction, fraction))
                continue
            is_operand = token[0].isalnum() or token in _CLOSING or token[0] == "."
            if token == "*":  # needed only where two numbers would run together
                self.tokens.pop()
                items.append(
                    ("<mo>·</mo>" if self.tokens[-1][:1] in "0123456789.-" else _SPACE, "")
                )
            else:
                items += [(_SPACE, "")] * (after_operand and is_operand and token != "(")
                items.append(self.power(depth))
            after_operand = is_operand
        return f"<mrow>{''.join(alone for alone, _ in items)}</mrow>"

    def power(self, depth: int) -> tuple[str, str]:
        is_name, base = _is_name(self.tokens[-1]), self.atom(depth)
        if self.is_indexed and is_name and self.tokens[-1] == "[" and depth <= _DEEPEST:
            base = (f"<msub>{base[0]}{self.atom(depth + 1)[1]}</msub>",) * 2
        if self.tokens[-1] not in ("^", "**") or depth > _DEEPEST:
            return base
        self.tokens.pop()
        sign = self.atom(depth)[0] if self.tokens[-1] == "-" else ""
        result = f"<msup>{base[0]}<mrow>{sign}{self.power(depth + 1)[1]}</mrow></msup>"
        return result, result

    def atom(self, depth: int) -> tuple[str, str]:
        token = self.tokens.pop() if len(self.tokens) > 1 else ""
        if token in _CLOSING and depth <= _DEEPEST:
            inside = self.row(_CLOSING[token], depth + 1)
            end = self.tokens.pop() if len(self.tokens) > 1 else ""
            return (
                inside if token == "{" else f"<mrow><mo>{token}</mo>{inside}<mo>{end}</mo></mrow>"
            ), inside
        if token in self.differentials or token == "dt" or NOISE.fullmatch(token):
            text = f'<mrow><mi mathvariant="normal">d</mi>{_name(token[1:])}</mrow>'
        elif self.is_indexed and token == "sum" and self.tokens[-3::2] == [",", "("]:
            index, self.tokens[-3:] = self.tokens[-2], ["("]
            text = (
                f"<mrow><munder><mo>∑</mo>{_name(index)}</munder>{self.atom(depth + 1)[0]}</mrow>"
            )
        elif (
            token.isidentifier()
            and self.tokens[-1] == "("
            and depth <= _DEEPEST
            and token.lower() in (*FUNCTIONS, "heaviside", "piecewise", "diracdelta")
        ):
            alone, inside = self.atom(depth + 1)
            text = (
                f"<msqrt>{inside}</msqrt>"
                if token == "sqrt"
                else f"<mrow>{_name(token)}{alone}</mrow>"
            )
        elif _is_name(token):
            text = _name(token)
        else:
            tag = "mn" if token[-1:].isdigit() else "mo"
            text = f"<{tag}>{escape(_OPERATORS.get(token, token))}</{tag}>"
        return text, text


def typeset(line: str, variables: list[str], is_indexed: bool = False) -> str:
    row = _Setter(line, {f"d{name}" for name in variables}, is_indexed).row("", 0)
    return f'<div class=formula><math displaystyle="true">{row}</math></div>'
