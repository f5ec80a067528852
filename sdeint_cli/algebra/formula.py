"""Formulas as a graph in which equal parts are one node.

SymPy is not used here: importing it takes longer than the paper's whole study, and its automatic
rewriting (x/x, exp(log x), 9^9^9) changes domains or does not end.
"""

import threading
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal, Underflow
from fractions import Fraction
from typing import Any

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.numbers import Number, Scalar, Vector, apply, power, vector
from sdeint_cli.algebra.sites import BY_PARTNER, OPEN, Across, Marked, Scatter, SiteOp, Table
from sdeint_cli.errors import InputError

_NODES: weakref.WeakValueDictionary[tuple, "Formula"] = weakref.WeakValueDictionary()
_LOCK = threading.Lock()


class Formula(Number):
    """A literal, a variable (by index), a parameter (by name) or an operation on formulas.

    On a lattice that is kept as loops, a variable has a value at each site, and so has a table.
    """

    __slots__ = ("__weakref__", "args", "digest", "op", "reads", "value", "varies")
    rank = 1

    def __init__(self, op: str, args: tuple["Formula", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # A bit for each variable in it. Some share a bit, so only a clear one is certain.
        self.reads: int = 1 << value % 1021 if op == "variable" else 0
        for x in args:
            self.reads |= x.reads
        if isinstance(value, Marked):
            self.reads = value.reads(self.reads)
        self.varies: bool = bool(self.reads)
        # Orders the factors of a product in the same way in every process.
        self.digest: int = zlib.crc32(f"{op} {value} {[x.digest for x in args]}".encode())

    def operate(self, op: str, *operands: Scalar) -> "Formula":
        args = tuple(map(lift, operands))
        if all(x.op == "literal" for x in args):
            return _fold(op, [x.value for x in args])
        rule = _RULES.get(op)
        return rule(*args) if rule else _node(op, *args)

    def over_sites(self, op: SiteOp) -> "Formula":
        if isinstance(op, Scatter) and self is not ZERO:
            return _node(op.name, _with_a_table(self, op.size), value=op)
        is_uniform = not self.reads & BY_PARTNER if isinstance(op, Across) else not self.varies
        return lift(op.of_uniform(self)) if is_uniform else _node(op.name, self, value=op)


def _node(op: str, *args: Formula, value: Any = None) -> Formula:
    # The hash of a fraction is slow.
    key = op, args, value.as_integer_ratio() if op == "literal" else value
    with _LOCK:
        found = _NODES.get(key)
        if found is None:
            found = _NODES[key] = Formula(op, args, Fraction(value) if op == "literal" else value)
        return found


def lift(x: Formula | Fraction | int) -> Formula:
    return x if isinstance(x, Formula) else _node("literal", value=x)


def variable(index: int) -> Formula:
    return _node("variable", value=index)


def parameter(name: str) -> Formula:
    return _node("parameter", value=name)


def marked(op: str, value: Marked, *args: Formula) -> Formula:
    return _node(op, *args, value=value)


def table(values: np.ndarray) -> Formula:
    """A constant for each site. If all are equal, it is a plain number."""
    values = values.astype(float, copy=False)
    if np.isfinite(values[0]) and (values == values[0]).all():
        return lift(Fraction(values[0]))
    return marked("table", Table(values))


def _with_a_table(x: Formula, size: int) -> Formula:
    """The same, in a form whose value and tangent are arrays even if x is a plain number."""
    parts = nodes([x], is_leaf=lambda y: y.op != "mul")
    has_one = any(y.op == "table" for y in parts)
    return x if has_one else lift(x * marked("table", Table(np.ones(size))))


def opaque(dimension: int, number: int = 0) -> Formula:
    """Stands for a function of all variables that is not known as a formula."""
    return _node("opaque", *map(variable, range(dimension)), value=number)


def opaque_at(x: Formula, point: list) -> Formula:
    """The same function at another point."""
    return _node("opaque", *map(lift, point), value=x.value)


ZERO, ONE = lift(0), lift(1)


def checked(x: Decimal) -> Fraction:
    """x as a fraction, if it is a real number in the range of a double."""
    if x.is_nan():
        raise InputError("a constant in it is not a real number. Check roots and logarithms.")
    if x.is_infinite() or (x and not -308 < x.adjusted() < 308):
        raise InputError(
            "a constant in it is infinite or outside the range 1e-307 to 1e307. "
            "Check for a division by zero, or rescale."
        )
    return Fraction(x)


def _fold(op: str, values: list[Fraction]) -> Formula:
    is_short = all(abs(x.numerator) < 2**200 > x.denominator for x in values)
    if is_short and op in ("add", "sub", "mul", "neg"):  # nothing can go out of range
        return lift(precise.ARITHMETIC[op](*values))  # type: ignore[operator]
    with precise.context() as context:
        result = precise.operate(op, *values)
        rounded = checked(Decimal("Infinity") if context.flags[Underflow] else result)
    whole_power = op == "pow" and values[1].denominator == 1 and abs(values[1]) <= 1100
    if op not in precise.ARITHMETIC and not whole_power:
        return lift(rounded)
    exact = values[0] ** int(values[1]) if whole_power else apply(op, *values)
    return lift(exact if exact.denominator.bit_length() < 1200 else rounded)


def factors(x: Formula) -> tuple[Formula, Formula]:
    """x as (a constant) × (the rest)."""
    if not x.varies:
        return x, ONE
    if x.op == "mul" and not x.args[0].varies:
        return x.args[0], x.args[1]
    return ONE, x


def is_square(x: Formula) -> bool:
    return x.op == "mul" and x.args[0] is x.args[1]


def _add(a: Formula, b: Formula) -> Formula:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    (c, u), (d, v) = factors(a), factors(b)
    return _mul(lift(c + d), u) if u is v and u.varies else _node("add", a, b)


def _mul(a: Formula, b: Formula) -> Formula:
    if a is ZERO or b is ZERO:
        return ZERO
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if not (a.varies or b.varies):
        return _node("mul", a, b)
    (c, u), (d, v) = factors(a), factors(b)
    if u is ONE or v is ONE:
        rest = v if u is ONE else u
    else:
        rest = _node("mul", *sorted((u, v), key=lambda x: x.digest))
    scale = lift(c * d)
    return rest if scale is ONE else _node("mul", scale, rest)


def _div(a: Formula, b: Formula) -> Formula:
    if b is ONE:
        return a
    if not b.varies:
        return _mul(a, ONE / b) if a.varies or b.op == "literal" else _node("div", a, b)
    (c, u), (d, v) = factors(a), factors(b)
    return _mul(lift(c / d), _node("div", u, v))


def _pow(a: Formula, b: Formula) -> Formula:
    if b.reads & OPEN and a.op == "literal" and a.value < 0:  # as in (−1)^i
        return _node("power", a, b)
    if b.op != "literal":
        return lift(apply("exp", b * apply("log", a)))
    if b.value.denominator == 1 and abs(b.value) <= 1000:
        return lift(power(a, int(b.value)))
    return _node("sqrt", a) if b.value == Fraction(1, 2) else _node("pow", a, b)


_RULES: dict[str, Callable[..., Formula]] = {
    "add": _add,
    "mul": _mul,
    "div": _div,
    "pow": _pow,
    "neg": lambda a: _mul(lift(-1), a),
    "sub": lambda a, b: ZERO if a is b else lift(a + -b),
}


def nodes(
    formulas: Iterable[Formula],
    constants_too: bool = False,
    is_leaf: Callable[[Formula], object] | None = None,
) -> list[Formula]:
    """Every node once, arguments first. A constant part is one leaf, unless `constants_too`."""
    order: dict[Formula, None] = {}
    stack: list[Any] = list(formulas)[::-1]
    while stack:
        x = stack.pop()
        if x is None:  # the arguments of the node below are done
            order[stack.pop()] = None
        elif x not in order:
            if x.args and (x.varies or constants_too) and not (is_leaf and is_leaf(x)):
                stack += (x, None, *x.args[::-1])
            else:
                order[x] = None
    return list(order)


def has_opaque(formulas: Iterable[Formula]) -> bool:
    return any(x.op == "opaque" for x in nodes(formulas))


Constants = Callable[[Formula], Scalar]


class Substitution(dict[int, Scalar]):
    """A point for `evaluate` that leaves all other variables as they are."""

    def __missing__(self, j: int) -> Formula:
        return variable(j)


def operation(x: Formula, args: Sequence[Scalar]) -> Scalar:
    """The value of the node x, given those of its arguments."""
    if isinstance(x.value, SiteOp):
        return x.value(args[0])
    if x.op == "pow" and x.args[1].value.denominator == 2 and abs(x.args[1].value) < 20:
        n = x.args[1].value.numerator  # a root and a few products beat a general power
        result = power(args[0], abs(n) // 2) * apply("sqrt", args[0])
        return result if n > 0 else 1 / result
    return apply(x.op, *args)


def evaluate(
    formulas: Iterable[Formula],
    y: Sequence | Vector | Substitution,
    constant: Constants,
    external: Callable[[Formula, list], Scalar] | None = None,
) -> Vector:
    """The formulas at the point y; `constant` gives the value of each constant part, and
    `external` that of each opaque one from its arguments.
    """
    formulas = list(formulas)
    values: dict[Formula, Scalar] = {}
    for x in nodes(formulas):
        if not x.varies or x.op == "table":
            values[x] = constant(x)
        elif x.op == "variable":
            values[x] = y[x.value]
        elif x.op == "opaque" and external:
            values[x] = external(x, [values[arg] for arg in x.args])
        else:
            values[x] = operation(x, [values[arg] for arg in x.args])
    return vector(values[x] for x in formulas)


def replaced(formulas: Iterable[Formula], parts: Mapping[Formula, Formula]) -> list[Formula]:
    """With other formulas in the place of these parts."""
    formulas = list(formulas)
    found = dict(parts)
    for x in nodes(formulas, is_leaf=parts.__contains__):
        if x not in found:
            args = tuple(found[arg] for arg in x.args) if x.varies else x.args
            found[x] = x if args == x.args else lift(operation(x, args))
    return [found[x] for x in formulas]


def terms_of(formula: Formula) -> list[Formula]:
    """Those of a sum, from left to right."""
    found = []
    waiting = [formula]
    while waiting:
        x = waiting.pop()
        if x.op == "add" and x.varies:
            waiting += x.args[::-1]
        else:
            found.append(x)
    return found


def constant_value(formula: Formula, parameters: Mapping[str, Fraction]) -> Decimal:
    """The value of a formula that has no variables."""
    values: dict[Formula, Decimal] = {}
    with precise.context():
        for x in nodes([formula], constants_too=True):
            if x.args:
                values[x] = precise.operate(x.op, *(values[arg] for arg in x.args))
            else:
                values[x] = precise.to_decimal(
                    x.value if x.op == "literal" else parameters[x.value]
                )
    return values[formula]
