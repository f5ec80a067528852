"""A formula as text that the parser reads back, with every product written out."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes

ELLIPSIS = "..."
_MOST_TERMS = 12  # a longer sum or maximum shows only its ends
_DEEPEST = 40
_NEEDS_BRACKETS = ("add", "mul", "div", "pow", "literal")  # as the base of a power


def formula_text(formula: Formula, variables: Sequence[str], most: int = 150) -> str:
    """`variables` names the formula's variables by their index.

    Parts beyond the first `most` become "...", so that the text stays short for any formula.
    """
    return _Printer(variables, most).sum(formula, depth=0)


def factor_text(formula: Formula, variables: Sequence[str], most: int = 150) -> str:
    """The same, in brackets if it is a sum, so that a factor may follow."""
    text = formula_text(formula, variables, most)
    return f"({text})" if formula.op == "add" else text


def joined(terms: Sequence[str]) -> str:
    """The sum of terms, of which some may start with a minus."""
    rest = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(rest)


def _number(value: Fraction) -> str:
    return f"{float(value):.15g}"


def _terms(formula: Formula) -> Counter[Formula]:
    """The terms of a sum from left to right, and how often each occurs."""
    order = nodes([formula], constants_too=True, is_leaf=lambda x: x.op != "add")
    counts = Counter({formula: 1})
    for x in reversed(order):
        for arg in x.args if x.op == "add" else ():
            counts[arg] += counts[x]
    return Counter({x: counts[x] for x in order if x.op != "add"})


def _factors(formula: Formula) -> tuple[dict[Formula, int], dict[Formula, int]]:
    """The factors above and below the line of a product, each with its power."""
    order = nodes([formula], constants_too=True, is_leaf=lambda x: x.op not in ("mul", "div"))
    above = Counter({formula: 1})
    below = Counter[Formula]()
    for x in reversed(order):
        for place, arg in enumerate(x.args if x.op in ("mul", "div") else ()):
            is_divisor = x.op == "div" and place == 1
            above[arg] += below[x] if is_divisor else above[x]
            below[arg] += above[x] if is_divisor else below[x]
    leaves = sorted((x for x in order if x.op not in ("mul", "div")), key=_place_in_product)
    return {x: above[x] for x in leaves if above[x]}, {x: below[x] for x in leaves if below[x]}


def _place_in_product(x: Formula) -> tuple[bool, bool, int]:
    """Constants come first, then the variables in their order, then all else."""
    return x.varies, x.varies and x.op != "variable", x.value if x.op == "variable" else 0


def _as_call(x: Formula) -> tuple[str, Sequence[Formula]]:
    """The function that the user knows for a node, and its arguments."""
    if x.op == "opaque":
        return "function", x.args
    if x.op != "if_positive":
        return x.op, x.args
    test, then, otherwise = x.args
    if test is lift(then - otherwise):
        return "max", (then, otherwise)
    if test is lift(otherwise - then):
        return "min", (otherwise, then)
    if then is ONE and otherwise.args == (-test, lift(-1), ZERO):
        return "sign", (test,)
    return "if", x.args


def _compared(name: str, formula: Formula) -> list[Formula]:
    """The a, b and c of max(max(a, b), c), where `name` is max."""
    seen: dict[Formula, bool] = {}
    stack = [formula]
    while stack:
        if (x := stack.pop()) not in seen:
            inner, args = _as_call(x)
            seen[x] = inner != name
            stack += args[::-1] if inner == name else ()
    return [x for x, is_leaf in seen.items() if is_leaf]


class _Printer:
    """Writes one formula, and counts down the parts that it may still show."""

    def __init__(self, variables: Sequence[str], most: int) -> None:
        self._variables = variables
        self._left = most

    def sum(self, x: Formula, depth: int) -> str:
        if self._left <= 0 or depth > _DEEPEST:
            return ELLIPSIS
        terms = list(_terms(x).items())
        if len(terms) > _MOST_TERMS:
            first, *last = (self._product(*term, depth) for term in (terms[0], *terms[-2:]))
            return joined([first, ELLIPSIS, *last])
        return joined([self._product(term, count, depth) for term, count in terms])

    def _product(self, x: Formula, count: int, depth: int) -> str:
        above, below = _factors(x)
        scale = Fraction(count)
        for side, sign in ((above, 1), (below, -1)):
            for factor, power in list(side.items()):
                # A high power of a number may be out of range, so it stays a power.
                if factor.op == "literal" and (power == 1 or abs(factor.value) == 1):
                    grown = scale * factor.value ** (sign * power)
                    if not grown or 1e-307 < abs(grown) < 1e308:
                        scale = grown
                        del side[factor]
        top = self._powers(above, depth)
        bottom = self._powers(below, depth)
        size = abs(scale)
        if size.denominator < 1000 and 10**9 % size.denominator:  # 1/3, but 0.25
            bottom.insert(0, str(size.denominator))
            size *= size.denominator
        if size != 1 or not top:
            top.insert(0, _number(size))
        text = "-" * (scale < 0) + "*".join(top)
        if len(bottom) > 1:
            return f"{text}/({'*'.join(bottom)})"
        return "/".join([text, *bottom])

    def _powers(self, factors: dict[Formula, int], depth: int) -> list[str]:
        texts: list[str] = []
        for x, power in factors.items():
            if self._left <= 0:
                return [*texts, ELLIPSIS]
            text = self._factor(x, depth + 1)
            if power > 1:
                text = f"({text})^{power}" if x.op == "pow" else f"{text}^{power}"
            texts.append(text)
        return texts

    def _factor(self, x: Formula, depth: int) -> str:
        self._left -= 1
        if x.op == "variable":
            return self._variables[x.value]
        if x.op == "parameter":
            return x.value
        if x.op in ("index", "member", "over"):
            return self._with_indices(x, depth)
        if x.op in ("add", "literal"):
            return f"({self.sum(x, depth)})"
        if x.op in ("pow", "power"):
            base, exponent = (self.sum(arg, depth) for arg in x.args)
            base = f"({base})" if x.args[0].op in _NEEDS_BRACKETS else base
            return f"{base}^({exponent})"
        name, args = _as_call(x)
        if name in ("max", "min") and len(compared := _compared(name, x)) > _MOST_TERMS:
            args = compared
        if len(args) > _MOST_TERMS:
            return f"{name}({self.sum(args[0], depth)}, {ELLIPSIS}, {self.sum(args[-1], depth)})"
        texts = [self.sum(arg, depth) for arg in args]
        if name == "if":
            texts[0] += " > 0"
        return f"{name}({', '.join(texts)})"

    def _with_indices(self, x: Formula, depth: int) -> str:
        if x.op == "index":
            return x.value.name
        if x.op == "member":
            site = (self.sum(k, depth).replace(" ", "") for k in x.args[1:])
            return f"{x.value.name}[{','.join(site)}]"
        term, *left_out = (self.sum(arg, depth) for arg in x.args)
        return f"{x.value.kind}({' != '.join([x.value.index.name, *left_out])}, {term})"
