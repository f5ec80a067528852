"""Text to a formula, by recursive descent. Nothing in the text is ever executed."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal, Underflow
from fractions import Fraction
from functools import lru_cache, partial

from sdeint_cli import limits
from sdeint_cli.algebra import arguments, precise
from sdeint_cli.algebra.formula import ONE, Formula, checked, constant_value, lift
from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.errors import InputError, quote, suggest

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NAME = r"[^\W\d]\w*'*"
_TOKEN = re.compile(rf"(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?|{_NAME}|\S")
_SIGNS = str.maketrans("−–—‐‑×·⋅∗÷⁄′’", "-----****//''")
_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_POWER_OF_TEN = re.compile(
    r"(?<![\w.^])(?P<digits>[0-9][0-9.]*+)"
    r"(?P<rest> ++[eE](?=[-+])|[eE] (?=[-+][0-9])|(?<=\b1)e\^[({]?| *+[xX] ++10\^[({]?)"
    r"(?P<power>[-+]?[0-9]++)(?![\w.*/])"
)
_CLOSING = {"(": ")", "{": "}", "[": "]"}
_PI = lift(precise.to_fraction(precise.mp.pi))
_CONSTANTS = {"pi": _PI, "π": _PI, "e": lift(precise.to_fraction(precise.mp.e))}
_TRIGONOMETRIC = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]

# name: (number of arguments, builder)
FUNCTIONS: dict[str, tuple[int, Callable[..., Scalar]]] = {
    **{op: (1, partial(apply, op)) for op in ["sqrt", "exp", "expm1", "log", "log1p", "abs"]},
    **{op: (1, partial(apply, op)) for op in _TRIGONOMETRIC},
    **{pre + op: (1, partial(apply, "a" + op)) for op in _TRIGONOMETRIC for pre in ("a", "arc")},
    **{name: (2, partial(apply, "atan2")) for name in ("atan2", "arctan2")},
    "ln": (1, partial(apply, "log")),
    "log2": (1, lambda x: apply("log", x) / apply("log", 2)),
    "log10": (1, lambda x: apply("log", x) / apply("log", 10)),
    "sec": (1, lambda x: 1 / apply("cos", x)),
    "csc": (1, lambda x: 1 / apply("sin", x)),
    "cot": (1, lambda x: apply("cos", x) / apply("sin", x)),
    "sech": (1, lambda x: 1 / apply("cosh", x)),
    "sign": (1, lambda x: apply("if_positive", x, 1, apply("if_positive", -x, -1, 0))),
    "max": (2, lambda a, b: apply("if_positive", lift(a - b), a, b)),
    "min": (2, lambda a, b: apply("if_positive", lift(a - b), b, a)),
}


def normal_name(text: str) -> str:
    """A variable's or parameter's name as formulas see it."""
    name = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()
    if not re.fullmatch(_NAME, name) or _SUPERSCRIPTS.search(text):
        raise InputError(
            f"{quote(text)} is no name. Use letters, digits and _, starting with a letter."
        )
    return name


@contextmanager
def reading(text: str) -> Iterator[None]:
    """Names the formula in every error about it."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"the formula has more than {limits.FORMULA_CHARACTERS:,} characters. Shorten it."
        )
    try:
        yield
    except InputError as error:
        error.args, error.key = (f"in {quote(text)}: {error}",), ()
        raise


def parse(text: str, names: Mapping[str, Formula], values: Mapping[str, Fraction]) -> Formula:
    with reading(text):
        return Parser(text, names, values, None).whole()


def parse_number(text: str) -> Fraction:
    """A formula of constants, such as 2^-7 or 2*pi."""
    return parse(text, {}, {}).value


def _without_decimal_comma(text: str) -> str:
    if re.fullmatch(r"\s*[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+\s*", text):
        raise InputError(
            "the comma may mark decimals or thousands. "
            f"Write {text.replace(',', '')} or use a decimal point."
        )
    if re.fullmatch(r"\s*[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?\s*", text):
        return text.replace(",", ".")
    return text


def _is_number(token: str) -> bool:
    return bool(re.match(r"\.?[0-9]", token))


@lru_cache(maxsize=256)
def _number(token: str) -> Formula:
    with precise.context() as context:
        value = +Decimal(token)
        return lift(
            checked(Decimal("Infinity") if context.flags[Underflow] or value.is_nan() else value)
        )


def _is_name(token: str) -> bool:
    return bool(re.match(_NAME, token))


def tokens_of(text: str) -> list[str]:
    """The numbers, names and signs of a formula, each in its one spelling."""
    text = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text)
    text = re.sub(r"(?<![\w.])([0-9]+) ?([¼-¾⅐-⅞])", r" (\1+ \2)", text)
    # sin ½x is as doubtful as sin 2x.
    text = re.sub(rf"\b({'|'.join(FUNCTIONS)})(?= *[¼-¾⅐-⅞])", r"\1 1*", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f" ({match[0]})", text)
    if re.search(r"√ *[\w.]+ *[-+−]", text):
        raise InputError("√a + b can be read in two ways. Write √(a + b) or √(a) + b.")
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = _without_decimal_comma(text).replace("**", "^").replace("√", " sqrt ")
    _check_powers_of_ten(text)
    return _TOKEN.findall(text)


def _check_powers_of_ten(text: str) -> None:
    """1.5e-3 in the spellings that are also a product with e or x."""
    if match := _POWER_OF_TEN.search(text):
        digits, letter = match["digits"], match["rest"].strip()[0]
        raise InputError(
            f"{quote(match[0])} can be read in two ways. For a power of ten write "
            f"{digits}e{match['power']}, without spaces. For a product write {digits}*{letter}."
        )


class Parser:
    """Reads a formula over the variables and parameters `names`, of which one may be `time`.

    A parameter in an exponent takes its value from `values`, so x^p with p = 2 is a polynomial.
    """

    def __init__(
        self,
        text: str,
        names: Mapping[str, Formula],
        values: Mapping[str, Fraction],
        time: Formula | None,
    ) -> None:
        self.tokens = ["", *reversed(tokens_of(text))]
        self.names, self.values, self.time, self.depth = names, values, time, 0

    @property
    def ahead(self) -> str:
        return self.tokens[-1]

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.ahead in wanted else ""

    def is_differential(self, token: str) -> bool:
        """Only an equation has them. No doubt arises about where the factor before one ends."""
        return False

    def at_factor(self) -> bool:
        # With one item in it, a square bracket may be an index, as in x[1].
        if self.ahead == "[":
            return self.tokens[-3:-2] != ["]"] and "," not in self.tokens[-3:]
        return (_is_name(self.ahead) or self.ahead == "(") and not self.is_differential(self.ahead)

    def take_time_argument(self) -> bool:
        """The (t) of X(t) or dW(t)."""
        if found := self.time is not None and self.tokens[-3:] == [")", "t", "("]:
            del self.tokens[-3:]
        return found

    def is_state(self, token: str) -> bool:
        x = self.names.get(token)
        return x is not None and x.varies and x is not self.time

    def is_index(self, token: str) -> bool:
        """Only a lattice has them."""
        return False

    def is_declared(self, token: str) -> bool:
        return token in self.names

    def unjoined(self, token: str, constants: tuple[str, ...] = ()) -> list[str]:
        """αX as α X, a12y as a12 y, and xdt as x dt, if no other reading exists.

        A Latin word stays whole: `mu` is more likely a forgotten parameter than m times u.
        """

        def readings(text: str) -> list[list[str]]:
            if not text or self.is_differential(text):
                return [[text] if text else []]
            starts = (text[:n] for n in range(1, len(text) + 1))
            heads = (x for x in starts if x in self.names or x in constants)
            return [[x, *rest] for x in heads for rest in readings(text[len(x) :])]

        is_new = 1 < len(token) <= 12 and not self.is_declared(token)
        found = readings(token) if is_new else []
        if len(found) != 1:
            return [token]
        letters = "".join(factors := [x for x in found[0] if not self.is_differential(x)])
        is_word = len(factors) > 1 and re.fullmatch("[A-Za-z][a-z]+", letters)
        return [token] if is_word else found[0]

    def check_bracket(self, name: str, check: Callable[[str, arguments.Bracket], None]) -> None:
        """Lets `check` refuse a bracket ahead that may be something else than a factor."""
        tokens = arguments.leading_bracket(self.tokens) if self.ahead in ("(", "[") else []
        if len(tokens) > 2 and not any(map(self.is_differential, tokens)):
            bracket = arguments.Bracket(
                tokens, is_state=self.is_state, is_index=self.is_index, is_function=self.is_function
            )
            check(name, bracket)

    def named(self, name: str) -> Formula:
        """A variable or a parameter. After x(t), a further bracket can only be a factor."""
        if not self.is_state(name):
            self.check_bracket(name, arguments.check_after_constant)
        elif not self.take_time_argument():
            self.check_bracket(name, arguments.check_after_variable)
        return self.names[name]

    def whole(self) -> Formula:
        result = self.sum()
        self.end()
        return result

    def end(self) -> None:
        if self.ahead:
            raise self.unexpected()

    def unexpected(self) -> InputError:
        remedy = {
            "": "the formula ends too early. Complete it.",
            ",": "a comma is out of place. Use a decimal point, and [a, b] for a list.",
            "=": "'=' is out of place. Give the right-hand side alone.",
            "[": "only a name declared as x[i] takes an index. For a product write *.",
            "%": "percent is not read. Write 0.05 for 5%.",
            "'": "a prime follows a name, as in x' or x'[i]. Transposes are not read.",
            "|": "bars are not read. Write abs(x).",
            "\\": "LaTeX commands are not read. Write sin(x), alpha or a/b, without backslashes.",
        }
        default = f"{quote(self.ahead)} is out of place. Check the operators and brackets."
        return InputError(remedy.get(self.ahead, default))

    def sum(self) -> Formula:
        result = self.product()
        while sign := self.take("+", "-"):
            result = lift(apply("add" if sign == "+" else "sub", result, self.product()))
        return result

    def product(self) -> Formula:
        result, sign = self.signed(), ""
        while True:
            if self.ahead in ("*", "/"):
                sign = self.tokens.pop()
            elif self.is_differential(self.ahead):
                sign = "*"
            elif not self.at_factor():
                return result
            elif sign == "/":
                raise InputError("a/b c can be read in two ways. Write (a/b)*c or a/(b*c).")
            result = lift(apply("div" if sign == "/" else "mul", result, self.signed()))

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise InputError(f"it nests deeper than {limits.FORMULA_NESTING} levels. Flatten it.")
        yield
        self.depth -= 1

    def signed(self) -> Formula:
        with self.nested():
            if sign := self.take("+", "-"):
                return self.signed() if sign == "+" else -self.signed()
            return self.raised(self.atom())

    def raised(self, base: Formula) -> Formula:
        if not self.take("^"):
            return base
        if self.tokens[-2:] == ["/", "1"] or self.tokens[-3:] == ["/", "1", "-"]:
            raise InputError("x^1/2 is x/2. For a root, write x^(1/2).")
        doubtful = self.ahead == "-" or (base is _CONSTANTS["e"] and self.ahead not in _CLOSING)
        exponent = self.exponent()
        if doubtful and self.at_factor():
            raise InputError("e^-2x can be read in two ways. Write e^(-2*x) or e^(-2)*x.")
        if not exponent.varies and exponent.op != "literal":
            exponent = lift(checked(constant_value(exponent, self.values)))
        if base is _CONSTANTS["e"]:
            return apply("exp", exponent)
        return ONE if exponent is lift(0) else apply("pow", base, exponent)

    def exponent(self) -> Formula:
        return self.signed()

    def atom(self) -> Formula:
        if bracket := self.take(*_CLOSING):
            inside = self.sum()
            self.close(bracket)
            return inside
        if _is_number(self.ahead):
            return _number(self.tokens.pop())
        if not _is_name(self.ahead):
            raise self.unexpected()
        name = self.tokens.pop()
        if name.lower() in FUNCTIONS and (name not in self.names or self.ahead == "("):
            return self.call(name)
        if name in self.names:
            return self.named(name)
        if name == "e":  # e(t) may be a signal that was never defined
            self.check_bracket(name, arguments.check_after_constant)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        # Last, so that a name or a reading without π wins. pi and e would split too many words.
        if len(factors := self.unjoined(name, constants=("π",))) > 1:
            self.tokens += reversed(factors)
            return self.atom()
        raise InputError(self.unknown(name))

    def close(self, bracket: str) -> None:
        if not self.ahead:
            raise InputError(f"'{bracket}' is never closed. Add '{_CLOSING[bracket]}'.")
        if not self.take(_CLOSING[bracket]):
            raise self.unexpected()

    def call(self, name: str) -> Formula:
        exponent = self.exponent_of(name) if self.take("^") else None
        if bracket := self.take(*_CLOSING):
            args = [self.sum()]
            while self.take(","):
                args.append(self.sum())
            self.close(bracket)
        else:
            args = [self.bare_argument(name)]
        count, build = FUNCTIONS[name.lower()]
        if len(args) != count:
            raise InputError(
                f"{name} takes {count} argument(s), not {len(args)}. Check the commas."
            )
        return lift(build(*args) if exponent is None else apply("pow", build(*args), exponent))

    def exponent_of(self, name: str) -> Formula:
        """The n of sin^n(x)."""
        exponent = self.atom() if self.ahead in _CLOSING or _is_number(self.ahead) else None
        if exponent is None or exponent.op != "literal" or exponent.value <= 0:
            raise InputError(
                f"a power of {name} other than a positive number can be read in two ways. Write "
                f"{name}(x)^-1 for the reciprocal, or the inverse function by its name, as asin(x)."
            )
        return exponent

    def bare_argument(self, name: str) -> Formula:
        """The u of ln u: one name or number, after which nothing may leave its end in doubt."""
        first = self.ahead
        if self.is_function(first) or not (_is_name(first) or _is_number(first)):
            raise InputError(f"{name} needs brackets. Write {name}(x), or {name}(x)^2 for a power.")
        argument, after = self.atom(), self.ahead
        sign = after if after in ("*", "/", "^") else "*"
        following = self.tokens[-2] if after == sign else after
        ends = sign == "*" and self.is_function(following)  # as in sin x cos x
        ends |= sign == "*" and self.is_differential(following)
        if not ends and (after == sign or self.at_factor()):
            rest = following if _is_name(following) or _is_number(following) else "y"
            raise InputError(
                f"{name} without brackets can be read in two ways here. "
                f"Write {name}({first}{sign}{rest}) or {name}({first}){sign}{rest}."
            )
        return argument

    def is_function(self, token: str) -> bool:
        return token.lower() in FUNCTIONS and token not in self.names

    def unknown(self, name: str) -> str:
        if not self.names and name not in ("i", "j"):
            return f"{quote(name)} is not a number. Write one such as 0.5, 1e-3, 2^-7 or 2*pi."
        if name.endswith("'") and self.is_state(name.rstrip("'")):
            return f"{name} is no variable. Put in what the equations give for it."
        if f"{name}_t" in self.names:
            return f"unknown name {quote(name)}. Did you mean '{name}_t'? The _t is part of it."
        if name in ("i", "j", "I", "im"):
            if close := [x for x in self.names if re.fullmatch(rf"{name}(_\w+|[0-9]+)", x)]:
                return f"unknown name {quote(name)}. Did you mean {quote(close[0])}?"
            return (
                f"unknown name {quote(name)}. If it is √−1: "
                "complex numbers are not solved here, so "
                "give the real and imaginary parts as two variables."
            )
        if self.ahead == "(" and name.casefold() in ("if", "ifelse", "where", "heaviside", "step"):
            return (
                f"{name}(...) is not read here. Write a switch with sign: "
                "(1 + sign(x - a))/2 is 1 for x > a, and 0 for x < a."
            )
        if self.ahead == "(":
            return f"unknown function {quote(name)}. {suggest(name, FUNCTIONS)}"
        for a in self.names:
            if name.startswith(a) and name[len(a) :] in self.names:
                return f"unknown name {quote(name)}. Did you mean '{a}*{name[len(a) :]}'?"
        return (
            f"unknown name {quote(name)}. {suggest(name, self.names)} "
            "A new name goes under `variables` or `parameters`."
        )
