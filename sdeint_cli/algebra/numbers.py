"""Abstract numbers: methods and formulas are written once and run on any of them.

Constants are ints and Fractions, and vectors are NumPy arrays of objects. Zeros and ones are
folded away here, so a sparse matrix or tableau costs only its other entries.
"""

import operator
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from sdeint_cli.algebra import precise

Scalar = Any
Vector = np.ndarray


def _binary(op: str, reflected: bool = False) -> Callable[[Scalar, Scalar], Scalar]:
    def method(self: Scalar, other: Scalar) -> Scalar:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return apply(op, other, self) if reflected else apply(op, self, other)

    return method


class Number:
    """Operators for a number type. In a mixed operation the highest rank does the work."""

    __slots__ = ()
    rank: ClassVar[int] = 0

    def operate(self, op: str, *args: Scalar) -> Scalar:
        raise NotImplementedError

    def over_sites(self, op: Any) -> Scalar:
        """The result of a `SiteOp`. Most kinds of number are the same at all sites."""
        return op.of_uniform(self)

    __add__, __radd__ = _binary("add"), _binary("add", reflected=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", reflected=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", reflected=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", reflected=True)

    def __neg__(self) -> Scalar:
        return self.operate("neg", self)

    def __abs__(self) -> Scalar:
        return self.operate("abs", self)


def is_constant(x: Scalar) -> bool:
    return type(x) is int or type(x) is Fraction


def is_zero(x: Scalar) -> bool:
    return is_constant(x) and not x


def _fold(op: str, a: Scalar, b: Scalar) -> Scalar | None:
    if op in ("add", "mul") and is_constant(a):
        a, b = b, a
    if is_constant(b):
        if op in ("add", "sub"):
            return None if b else a
        if b == 1 or b == -1:
            return a if b == 1 else -a
        return 0 if op == "mul" and not b else None
    if is_zero(a):
        return -b if op == "sub" else 0
    return None


def apply(op: str, *args: Scalar) -> Scalar:
    """The operation `op` on numbers of any kind."""
    top = None
    for x in args:
        if isinstance(x, Number) and (top is None or x.rank > top.rank):
            top = x
    if top is None:
        return _apply_to_plain(op, *args)
    if op in ("add", "sub", "mul", "div") and (folded := _fold(op, *args)) is not None:
        return folded
    return top.operate(op, *args)


def _apply_to_plain(op: str, *args: Scalar) -> Scalar:
    if any(isinstance(x, Decimal) for x in args):
        return precise.operate(op, *args)
    if op in precise.ARITHMETIC:
        return precise.ARITHMETIC[op](*map(Fraction, args))  # type: ignore[operator]
    with precise.context():
        return Fraction(precise.operate(op, *args))


def vector(items: Iterable[Scalar]) -> Vector:
    return np.fromiter(items, dtype=object)


def each(function: Callable[..., Scalar], *arrays: Scalar) -> Scalar:
    """`function` on every entry of arrays of numbers, or on lone numbers."""
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def dot(a: Iterable[Scalar], b: Iterable[Scalar]) -> Scalar:
    return sum(map(operator.mul, a, b))


def horner(coefficients: Iterable[Scalar], x: Scalar) -> Scalar:
    """Σ c_k x^k."""
    *lower, total = coefficients
    for c in reversed(lower):
        total = total * x + c
    return total


def power(x: Scalar, n: int) -> Scalar:
    """x^n for a whole number n, by repeated squaring."""
    if n < 0:
        return apply("div", 1, power(x, -n))
    if n < 2:
        return x if n else 1
    half = power(x, n // 2)
    return half * half * x if n % 2 else half * half


def partials(op: str, args: tuple[Scalar, ...], r: Scalar) -> tuple[Scalar, ...]:
    """The derivatives of r = op(*args) by each argument."""
    result = _PARTIALS[op](r, *args)
    return result if isinstance(result, tuple) else (result,)


_PARTIALS: dict[str, Callable[..., Scalar]] = {
    "add": lambda r, a, b: (1, 1),
    "sub": lambda r, a, b: (1, -1),
    "mul": lambda r, a, b: (b, a),
    "div": lambda r, a, b: (apply("div", 1, b), -r / b),
    "pow": lambda r, a, b: (b * apply("pow", a, b - 1), 0),  # the exponent is a constant
    "atan2": lambda r, y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
    "if_positive": lambda r, c, a, b: (
        0,
        apply("if_positive", c, 1, 0),
        apply("if_positive", c, 0, 1),
    ),
    "neg": lambda r, x: -1,
    "abs": lambda r, x: apply("if_positive", x, 1, -1),
    "sqrt": lambda r, x: 1 / r / 2,
    "exp": lambda r, x: r,
    "expm1": lambda r, x: apply("exp", x),
    "log": lambda r, x: 1 / x,
    "log1p": lambda r, x: 1 / (1 + x),
    "sin": lambda r, x: apply("cos", x),
    "cos": lambda r, x: -apply("sin", x),
    "tan": lambda r, x: 1 + r * r,
    "sinh": lambda r, x: apply("cosh", x),
    "cosh": lambda r, x: apply("sinh", x),
    "tanh": lambda r, x: 1 - r * r,
    "asin": lambda r, x: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda r, x: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda r, x: 1 / (1 + x * x),
    "asinh": lambda r, x: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda r, x: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda r, x: 1 / (1 - x * x),
}
