"""Double-double numbers: about 31 digits as the unevaluated sum of two doubles.

The algorithms are the error-free transformations of Dekker and Knuth.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.numbers import Number, Scalar, apply, is_constant, is_zero
from sdeint_cli.jit.machine import Value, select

Pair = tuple[Value, Value]


def two_sum(a: Value, b: Value) -> Pair:
    """a + b, and its rounding error."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def quick_two_sum(a: Value, b: Value) -> Pair:
    """As two_sum, for |a| ≥ |b|."""
    a, b = a.rounded(), b.rounded()
    total = a + b
    return total, b - (total - a)


def two_product(a: Value, b: Value) -> Pair:
    """a × b, and its rounding error."""
    product = (a * b).rounded()
    machine: Any = a.machine
    if machine.has_fma:
        return product, apply("fma", a, b, -product)
    a1, a2 = _halves(a)
    b1, b2 = _halves(b)
    return product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2


def _halves(x: Value) -> Pair:
    """Two parts of 26 bits. Rounding the bits cannot overflow, as Dekker's product can."""
    high = apply("as_real", (apply("as_bits", x) + (1 << 26)) & -(1 << 27))
    return high, x - high


def _add(a: Value, a_low: Value, b: Value, b_low: Value) -> Pair:
    total, error = two_sum(a, b)
    low_total, low_error = two_sum(a_low, b_low)
    total, error = quick_two_sum(total, error + low_total)
    return quick_two_sum(total, error + low_error)


def _mul(a: Value, a_low: Value, b: Value, b_low: Value) -> Pair:
    product, error = two_product(a, b)
    return quick_two_sum(product, error + a * b_low + a_low * b)


def _div(a: Value, a_low: Value, b: Value, b_low: Value) -> Pair:
    quotient = a / b
    product, error = two_product(quotient, b)
    return quick_two_sum(quotient, (((a - product) - error) + a_low - quotient * b_low) / b)


def _sqrt(a: Value, a_low: Value) -> Pair:
    root = apply("sqrt", a)
    square, error = two_product(root, root)
    correction = (((a - square) - error) + a_low) / (2 * root)
    return quick_two_sum(root, select(root > 0, correction, 0))


_ARITHMETIC: dict[str, Callable[..., Pair]] = {"add": _add, "mul": _mul, "div": _div, "sqrt": _sqrt}


class Extended(Number):
    """The number high + low, where high is the double nearest to it."""

    __slots__ = ("high", "low")
    rank = 2

    def __init__(self, high: Value, low: Value) -> None:
        self.high = high
        self.low = low

    def like(self, x: Scalar) -> "Extended":
        """A constant or a double as an extended number."""
        if isinstance(x, Extended):
            return x
        parts = precise.split(x) if is_constant(x) else (x, 0)
        return Extended(*(self.high.machine.constant(part) for part in parts))

    def operate(self, op: str, *operands: Scalar) -> "Extended":
        if op == "select":
            a, b = map(self.like, operands[1:])
            return Extended(select(operands[0], a.high, b.high), select(operands[0], a.low, b.low))
        if op == "neg":
            return Extended(-self.high, -self.low)
        if op == "abs":
            return select(self.high < 0, -self, self)
        if op == "sub":
            return operands[0] + -operands[1]
        if op == "div" and is_constant(operands[1]) and not is_zero(operands[1]):
            return operands[0] * (1 / Fraction(operands[1]))
        machine: Any = self.high.machine
        parts = [part for x in map(self.like, operands) for part in (x.high, x.low)]
        body = _ARITHMETIC.get(op) or _on_parts(machine.functions[op])
        return Extended(*machine.call(f"{op}.extended", body, *parts))


def _on_parts(function: Callable[..., Extended]) -> Callable[..., Pair]:
    def body(*parts: Value) -> Pair:
        result = function(*map(Extended, parts[::2], parts[1::2]))
        return result.high, result.low

    return body


def leading(x: Scalar) -> Scalar:
    """The nearest double."""
    return x.high if isinstance(x, Extended) else x
