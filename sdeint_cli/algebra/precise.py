"""Scalar arithmetic well beyond double-double, for constants and the exact flow.

Decimal does the arithmetic, several times faster than mpmath, which supplies the functions.
As in hardware, a value outside a function's domain gives NaN and raises nothing.
"""

import decimal
import operator
from contextlib import AbstractContextManager
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath

DIGITS = 50
NAN = Decimal("NaN")
ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
}
_CONTEXT = decimal.Context(prec=DIGITS, Emax=9999, Emin=-9999, traps=[])

mp = mpmath.mp.clone()  # a context of our own: the caller's mpmath settings stay untouched
mp.dps = DIGITS + 10


def context() -> AbstractContextManager[decimal.Context]:
    return decimal.localcontext(_CONTEXT)


def to_decimal(x: Fraction | int | Decimal) -> Decimal:
    return x if isinstance(x, Decimal) else _CONTEXT.divide(x.numerator, x.denominator)


def to_fraction(x: Any) -> Fraction:
    """An mpmath number as a fraction; what is zero but for rounding becomes exactly zero."""
    return Fraction(int(mp.nint(mp.ldexp(x, 160))), 1 << 160)


def split(x: Fraction | int | Decimal) -> tuple[float, float]:
    """The double nearest to x, and the double nearest to what is left."""
    high = float(x)
    if isinstance(x, Decimal):
        return high, float(_CONTEXT.subtract(x, Decimal(high)))
    return high, float(x - Fraction(high))


def operate(op: str, *operands: Fraction | int | Decimal) -> Decimal:
    """One operation; call it inside `context()`."""
    args = [to_decimal(x) for x in operands]
    if op in ARITHMETIC:
        return ARITHMETIC[op](*args)  # type: ignore[operator]
    if op == "if_positive":
        return NAN if args[0].is_nan() else args[1 if args[0] > 0 else 2]
    if op == "sqrt":
        return args[0].sqrt()
    if not all(x.is_finite() for x in args):
        return NAN
    try:
        value = getattr(mp, "power" if op == "pow" else op)(*(mp.mpf(str(x)) for x in args))
    except (ZeroDivisionError, OverflowError):
        return NAN
    if not isinstance(value, mp.mpf) or not mp.isfinite(value):
        return NAN
    if abs(mp.mag(value)) > 30_000:  # printing such a number would take long
        return Decimal(0) if abs(value) < 1 else Decimal("Infinity") * int(mp.sign(value))
    return +Decimal(mp.nstr(value, DIGITS + 2))
