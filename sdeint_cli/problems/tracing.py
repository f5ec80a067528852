"""The formulas of a Python function, found by calling it on symbols."""

import contextlib
import gc
import math
import numbers
import operator
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdeint_cli.algebra.formula import Formula, lift, variable
from sdeint_cli.algebra.numbers import apply, vector
from sdeint_cli.algebra.parser import FUNCTIONS

_MOST_OPERATIONS = 20_000  # a dense matrix product is better left to NumPy
_REMEDY = "This number is a symbol that solve gave to your function. Pass trace=False for floats."
_ERRORS = (TypeError, ValueError, OverflowError)

Operation = Callable[..., Any]


@dataclass
class _Trace:
    """What the symbols of one call share."""

    operations: int = 0
    is_open: bool = True  # until the call ends, or does something that no formula can express


class Symbol:
    """Stands for a float. NumPy's functions call the methods of their own names.

    Whatever is not arithmetic closes the trace and gets the value at x0. So a function that
    prints or keeps a symbol finds a number in it.
    """

    def __init__(self, formula: Formula, value: np.float64, trace: _Trace) -> None:
        self._formula = formula
        self._value = value
        self._trace = trace

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Makes `isinstance(x, float)` take the branch that it takes in a real call."""
        return np.float64

    def __deepcopy__(self, memo: object = None) -> "Symbol":
        return self

    __copy__ = __deepcopy__

    def __getattr__(self, name: str) -> Any:
        # NumPy probes for attributes, and must not close the trace by that.
        if name.startswith("_") or self._trace.is_open or not hasattr(self._value, name):
            raise AttributeError(f"no attribute {name!r}. {_REMEDY}")
        return getattr(self._value, name)


def _formula(x: Any) -> Formula:
    if isinstance(x, Symbol):
        return x._formula
    if not isinstance(x, numbers.Real):
        raise TypeError("it is no real number")
    return lift(float(x))  # type: ignore[arg-type]


def _value(operation: Operation, args: tuple) -> Any:
    """The operation on the values at x0."""
    try:
        with np.errstate(all="ignore"):
            return operation(*(x._value if isinstance(x, Symbol) else x for x in args))
    except _ERRORS as error:
        kind = next(x for x in _ERRORS if isinstance(error, x))  # NumPy's own take no text
        raise kind(f"{error}. {_REMEDY}") from None


def _arithmetic(operation: Operation, build: Operation | None) -> Operation:
    """A method that gives a symbol if `build` can make its formula, and otherwise a float."""

    def method(*args: Any) -> Any:
        if any(isinstance(x, np.ndarray) for x in args):
            return NotImplemented
        trace = next(x._trace for x in args if isinstance(x, Symbol))
        trace.operations += 1
        formula = None
        if build and trace.is_open and trace.operations <= _MOST_OPERATIONS:
            with contextlib.suppress(TypeError, ValueError, ArithmeticError):
                formula = lift(build(*map(_formula, args)))
        if formula is None:
            trace.is_open = False
            return _value(operation, args)
        return Symbol(formula, _value(operation, args), trace)

    return method


def _reflected(method: Operation) -> Operation:
    return lambda self, other: method(other, self)


def _power(a: Formula, b: Formula) -> Formula:
    if b.varies and (a.varies or a.value <= 0):
        raise ValueError("exp(b log a) would lose a negative base")
    return apply("pow", a, b)


# For each method: what it does to floats, and what to formulas if there is such a thing.
_BINARY: dict[str, tuple[Operation, Operation | None]] = {
    **{name: (getattr(operator, name),) * 2 for name in ("add", "sub", "mul", "truediv")},
    "pow": (operator.pow, _power),
    "mod": (operator.mod, None),
    "floordiv": (operator.floordiv, None),
    "divmod": (divmod, None),
}
_METHODS: dict[str, tuple[Operation, Operation | None]] = {
    **{
        name: (getattr(np, name), build)
        for name, (_, build) in FUNCTIONS.items()
        if isinstance(getattr(np, name, None), np.ufunc)
    },
    **dict.fromkeys(("__pos__", "conjugate"), (operator.pos, lambda a: a)),
    **dict.fromkeys(("__abs__", "fabs"), (abs, abs)),
    "__neg__": (operator.neg, operator.neg),
    **{f"__{x}__": (getattr(operator, x), None) for x in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{
        f"__{look.__name__}__": (look, None)
        for look in (bool, int, float, complex, hash, str, format, round)
    },
    **{f"__{look.__name__}__": (look, None) for look in (math.floor, math.ceil, math.trunc)},
    "__repr__": (str, None),
    "__reduce__": (lambda x: (float, (float(x),)), None),
}
for _name, _operations in _BINARY.items():
    setattr(Symbol, f"__{_name}__", _arithmetic(*_operations))
    setattr(Symbol, f"__r{_name}__", _reflected(_arithmetic(*_operations)))
for _name, _operations in _METHODS.items():
    setattr(Symbol, _name, _arithmetic(*_operations))


def traced(function: Callable[[np.ndarray], np.ndarray], x0: np.ndarray) -> np.ndarray | None:
    """For a function from points (d, n) to values (..., n).

    None if it looks at the value of its argument, or keeps it.
    """
    trace = _Trace()
    formulas = _recorded(function, x0, trace)
    # Each symbol holds the trace, which therefore outlives the call only if one was kept.
    kept = weakref.ref(trace)
    del trace
    if formulas is not None and kept():
        gc.collect()
    return None if kept() else formulas


def _recorded(
    function: Callable[[np.ndarray], np.ndarray], x0: np.ndarray, trace: _Trace
) -> np.ndarray | None:
    symbols = vector(Symbol(variable(j), value, trace) for j, value in enumerate(x0))
    try:
        values = function(symbols[:, None])[..., 0]
        formulas = vector(map(_formula, values.flat)).reshape(values.shape)
        return formulas if trace.is_open else None
    except Exception:  # whatever the user's code makes of a symbol
        return None
    finally:
        trace.is_open = False
