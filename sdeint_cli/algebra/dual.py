"""Dual numbers: a value with its exact derivative in one direction."""

from sdeint_cli.algebra.numbers import Number, Scalar, Vector, apply, dot, each, partials
from sdeint_cli.algebra.sites import SiteOp


class Dual(Number):
    __slots__ = ("tangent", "value")
    rank = 3

    def __init__(self, value: Scalar, tangent: Scalar) -> None:
        self.value, self.tangent = value, tangent

    def operate(self, op: str, *args: Scalar) -> "Dual":
        values, tangents = tuple(map(value, args)), tuple(map(tangent, args))
        result = apply(op, *values)
        if op in ("select", "if_positive"):  # choose, so that a NaN on the other side stays out
            return Dual(result, apply(op, values[0], *tangents[1:]))
        return Dual(result, dot(partials(op, values, result), tangents))

    def over_sites(self, op: SiteOp) -> "Dual":
        result = op(self.value)
        return Dual(result, op.tangent(self.value, result, self.tangent))


def value(x: Scalar) -> Scalar:
    return x.value if isinstance(x, Dual) else x


def tangent(x: Scalar) -> Scalar:
    return x.tangent if isinstance(x, Dual) else 0


def values(x: Vector) -> Vector:
    return each(value, x)


def tangents(x: Vector) -> Vector:
    return each(tangent, x)
