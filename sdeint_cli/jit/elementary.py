"""Elementary functions in vector form, written once for doubles and double-doubles.

LLVM would call the C library lane by lane, which is slow and differs between systems. Each
function here reduces its argument exactly and sums as much of a series as the precision needs.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import count, takewhile

from sdeint_cli.algebra.numbers import Scalar, apply, horner
from sdeint_cli.algebra.precise import mp, to_fraction
from sdeint_cli.jit.extended import Extended, leading
from sdeint_cli.jit.machine import Value, is_finite, select

LN2 = to_fraction(mp.ln2)
HALF_PI = to_fraction(mp.pi / 2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LARGEST_ANGLE = 2.0**22
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_2_TO_52 = 0x4330000000000000


def _bits(x: Scalar) -> int:
    return 107 if isinstance(x, Extended) else 56


def _series(x: Scalar, coefficient: Callable[[int], Fraction], radius: float, bits: int) -> Scalar:
    """Σ c_k x^k for |x| ≤ radius, to within 2^-bits. Doubles suffice for the small terms."""

    def terms_above(size: float) -> list[Fraction]:
        needed = takewhile(lambda k: abs(coefficient(k)) * radius**k > size, count())
        return [coefficient(k) for k in needed]

    terms = terms_above(2.0**-bits)
    head = terms_above(2.0 ** (52 - bits)) if isinstance(x, Extended) else []
    return horner([*head, horner(terms[len(head) :], leading(x))], x)


def _nearest(x: Value) -> tuple[Value, Value]:
    """The integer nearest to x: as a double, and in the low bits of a word."""
    shifted = x + _ROUNDER
    return shifted - _ROUNDER, apply("as_bits", shifted)


def _minus_multiple(x: Scalar, k: Value, unit: Fraction, pieces: int) -> Scalar:
    """x − k·unit. The unit is cut into pieces of 30 bits, whose products with k are exact."""
    factor = x.like(k) if isinstance(x, Extended) else k
    for _ in range(pieces - 1):
        mantissa, exponent = math.frexp(unit)
        piece = Fraction(math.ldexp(round(mantissa * 2**30), exponent - 30))
        x = x - factor * piece
        unit -= piece
    return x - factor * unit


def _scaled(x: Scalar, k: Value) -> Scalar:
    """x·2^k, in two factors so that neither leaves the range of doubles."""
    half, _ = _nearest(k * 0.5)
    for part in (half, k - half):
        factor = apply("as_real", (_nearest(part)[1] + 1023) << 52)
        x = Extended(x.high * factor, x.low * factor) if isinstance(x, Extended) else x * factor
    return x


def _clamped(x: Scalar, low: int, high: int) -> Scalar:
    return select(leading(x) < low, low, select(leading(x) > high, high, x))


def _with_sign_of(x: Scalar, magnitude: Scalar) -> Scalar:
    return select(apply("as_bits", leading(x)) < 0, -magnitude, magnitude)


def _exp_parts(x: Scalar) -> tuple[Scalar, Value]:
    """p and k with exp x = (1 + p)·2^k."""
    x = _clamped(x, -750, 750)
    k, _ = _nearest(leading(x) * (1 / LN2))
    r = _minus_multiple(x, k, LN2, 2)
    tail = _series(r, lambda n: Fraction(1, math.factorial(n + 2)), 0.347, _bits(x) - 2)
    return r + r * r * tail, k


def exp(x: Scalar) -> Scalar:
    p, k = _exp_parts(x)
    return _scaled(1 + p, k)


def expm1(x: Scalar) -> Scalar:
    p, k = _exp_parts(x)
    one = x.like(1) if isinstance(x, Extended) else x.machine.constant(1)
    return select(k > 1000, _scaled(1 + p, k), (_scaled(one, k) - 1) + _scaled(p, k))


def log_of_normal(x: Scalar, shift: Scalar = 0, bits: int | None = None) -> Scalar:
    """log(x·2^shift) for a positive, finite x that is not subnormal."""
    word = apply("as_bits", leading(x)) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = apply("as_real", (word >> 52) | _BITS_OF_2_TO_52) - (2**52 + 1023)
    if isinstance(x, Extended):
        m = _scaled(x, -k)
    else:
        m = apply("as_real", (word & (2**52 - 1)) + _BITS_OF_ROOT_HALF)
    f = m - 1  # m is between 1/√2 and √2, and log m = 2 atanh s
    s = f / (m + 1)
    tail = _series(s * s, lambda n: Fraction(2, 2 * n + 3), 0.0295, (bits or _bits(x)) - 6)
    return -_minus_multiple(s * (f - s * s * tail) - f, k + shift, LN2, 1 + (bits is None))


def log(x: Scalar, bits: int | None = None) -> Scalar:
    top = leading(x)
    tiny = top < 2.0**-1000
    result = log_of_normal(select(tiny, x * 2**100, x), select(tiny, -100, 0), bits)
    special = select(top.equals(0), -math.inf, select(top > 0, math.inf, math.nan))
    return select((top > 0) & is_finite(top), result, special)


def log1p(x: Scalar) -> Scalar:
    u = 1 + x
    lost = select((leading(u) > 0) & is_finite(leading(u)), (x - (u - 1)) / u, 0)
    return apply("log", u) + lost


def power(x: Scalar, y: Scalar) -> Scalar:
    """x^y. For doubles, y·log x carries 70 bits, as exp magnifies its error up to 700 times."""
    base = leading(x)
    exponent = leading(y)
    zero = base.machine.constant(0)
    if isinstance(x, Extended):
        t = y * apply("log", abs(x))
        size = apply("exp", t)
    else:
        t = log(Extended(abs(x), zero), bits=70) * y
        size = apply("exp", t.high) * (1 + t.low)
    grows = ~((abs(base) > 1) ^ (exponent > 0))
    size = select(abs(t.high) < 750, size, select(grows, math.inf, 0))
    n = select(abs(exponent) < 2.0**53, abs(exponent), 0)
    whole = _is_whole(n)
    odd = ~_is_whole((n * 0.5).rounded())
    size = select(abs(base).equals(1) & ~is_finite(exponent * 2.0**30), 1, size)
    size = select(whole & odd, _with_sign_of(x, size), size)
    undefined = ((base < 0) & is_finite(base) & ~whole) | ~base.equals(base)
    size = select(undefined | ~exponent.equals(exponent), math.nan, size)
    return select(exponent.equals(0) | (base.equals(1) & leading(x - 1).equals(0)), 1, size)


def _is_whole(n: Value) -> Value:
    return (n >= 2.0**52) | ((n + 2.0**52) - 2.0**52).equals(n)


def sine_cosine(r: Scalar) -> tuple[Scalar, Scalar]:
    """For |r| ≤ π/4."""
    z = r * r
    bits = _bits(r)
    odd = _series(z, lambda n: Fraction(-((-1) ** n), math.factorial(2 * n + 3)), 0.617, bits - 1)
    even = _series(z, lambda n: Fraction(-((-1) ** n), math.factorial(2 * n + 2)), 0.617, bits - 1)
    return r + r * z * odd, 1 + z * even


def _circular(x: Scalar, name: str) -> Scalar:
    """sin or cos, from those of x − kπ/2. The last two bits of k say which, and its sign."""
    top = leading(x)
    k, quadrant = _nearest(top * (1 / HALF_PI))
    sine, cosine = sine_cosine(_minus_multiple(x, k, HALF_PI, 4))
    quadrant = quadrant + int(name == "cos")
    result = select((quadrant << 63) < 0, cosine, sine)
    result = select((quadrant << 62) < 0, -result, result)
    if isinstance(x, Extended):
        return select(abs(top) < 2.0**45, result, math.nan)
    cell = top.machine.cell(result)
    huge = abs(top) > _LARGEST_ANGLE
    for _ in top.machine.when(huge):  # rare, so the C library may take its time
        cell.set(select(huge, apply(f"libm_{name}", top), result))
    return cell.get()


def atan(x: Scalar) -> Scalar:
    large = abs(leading(x)) > 1
    t = select(large, select(is_finite(leading(x)), 1 / abs(x), 0), abs(x))
    k, _ = _nearest(leading(t) * 4)
    c = (k * 0.25).rounded()
    u = (t - c) / (1 + t * c)  # atan t = atan c + atan u, with |u| ≤ 1/8
    tail = _series(u * u, lambda n: Fraction(-((-1) ** n), 2 * n + 3), 1 / 64, _bits(x) - 6)
    rest = u + u * (u * u) * tail
    angle = rest
    for j in range(1, 5):
        angle = select(k.equals(j), rest + to_fraction(mp.atan(mp.mpf(j) / 4)), angle)
    return _with_sign_of(x, select(large, HALF_PI - angle, angle))


def atan2(y: Scalar, x: Scalar) -> Scalar:
    steep = abs(leading(y)) > abs(leading(x))
    ratio = abs(select(steep, x, y) / select(steep, y, x))
    angle = apply("atan", select(leading(x).equals(0) & leading(y).equals(0), 0, ratio))
    angle = select(steep, HALF_PI - angle, angle)
    return _with_sign_of(y, select(leading(x) < 0, 2 * HALF_PI - angle, angle))


def _half_exp(x: Scalar) -> Scalar:
    """exp(x)/2, which is finite a little beyond exp x."""
    p, k = _exp_parts(x)
    return _scaled(1 + p, k - 1)


def sinh(x: Scalar) -> Scalar:
    t = apply("expm1", abs(x))
    return _with_sign_of(x, select(abs(leading(x)) > 40, _half_exp(abs(x)), (t + t / (t + 1)) / 2))


def cosh(x: Scalar) -> Scalar:
    half = _half_exp(abs(x))
    return half + Fraction(1, 4) / half


def tanh(x: Scalar) -> Scalar:
    t = apply("expm1", 2 * _clamped(abs(x), 0, 50))
    return _with_sign_of(x, t / (t + 2))


def asinh(x: Scalar) -> Scalar:
    a = abs(x)
    near = apply("log1p", a + a * a / (1 + apply("sqrt", 1 + a * a)))
    return _with_sign_of(x, select(leading(a) > 2.0**60, apply("log", a) + LN2, near))


def acosh(x: Scalar) -> Scalar:
    t = x - 1
    near = apply("log1p", t + apply("sqrt", t) * apply("sqrt", x + 1))
    return select(leading(x) > 2.0**60, apply("log", x) + LN2, near)


def if_positive(c: Scalar, a: Scalar, b: Scalar) -> Scalar:
    return select(leading(c) > 0, a, select(leading(c) <= 0, b, math.nan))


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    **{f.__name__: f for f in (exp, expm1, log, log1p, atan, atan2, if_positive)},
    **{f.__name__: f for f in (sinh, cosh, tanh, asinh, acosh)},
    "pow": power,
    "sin": lambda x: _circular(x, "sin"),
    "cos": lambda x: _circular(x, "cos"),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "asin": lambda x: apply("atan2", x, apply("sqrt", (1 - x) * (1 + x))),
    "acos": lambda x: apply("atan2", apply("sqrt", (1 - x) * (1 + x)), x),
    "atanh": lambda x: _with_sign_of(x, apply("log1p", 2 * abs(x) / (1 - abs(x))) / 2),
}
