"""Formulas' operations on NumPy arrays."""

import numpy as np

from sdeint_cli.algebra.numbers import Number, Scalar, is_constant

_NAMES = {"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative"}


def operate(op: str, *args: Scalar) -> np.ndarray:
    with np.errstate(all="ignore"):
        if op == "if_positive":
            c, a, b = args
            return np.where(c > 0, a, np.where(c <= 0, b, np.nan))
        return getattr(np, _NAMES.get(op, op))(*args)


class Floats(Number):
    """An array of doubles as one abstract number."""

    __slots__ = ("array",)

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def operate(self, op: str, *args: Scalar) -> "Floats":
        return Floats(operate(op, *(float(x) if is_constant(x) else x.array for x in args)))
