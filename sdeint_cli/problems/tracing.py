"""The formulas of a Python function, found by calling it on symbols."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sdeint_cli.algebra.formula import Formula, lift, nodes, variable
from sdeint_cli.algebra.numbers import apply, vector
from sdeint_cli.algebra.parser import FUNCTIONS

_MOST_OPERATIONS = 20_000  # a dense matrix product is better left to NumPy


@dataclass
class _Trace:
    operations: int = 0
    is_spoiled: bool = False  # kept here, as the function may catch the exception


def _formula(x: Any) -> Formula:
    if isinstance(x, Symbol):
        return x.formula
    if not isinstance(x, numbers.Real):
        raise TypeError
    return lift(float(x))  # type: ignore[arg-type]


def _method(build: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Symbol", *others: Any) -> Any:
        if any(isinstance(x, np.ndarray) for x in others):
            return NotImplemented
        self.trace.operations += 1
        was, self.trace.is_spoiled = self.trace.is_spoiled, True  # until this has gone well
        if self.trace.operations > _MOST_OPERATIONS:
            raise TypeError
        args = [self.formula, *map(_formula, others)]
        result = Symbol(lift(build(*args[:: -1 if reflected else 1])), self.trace)
        self.trace.is_spoiled = was
        return result

    return method


def _power(a: Formula, b: Formula) -> Formula:
    if b.varies and (a.varies or a.value <= 0):  # exp(b log a) would lose a negative base
        raise TypeError
    return apply("pow", a, b)


class Symbol:
    """Stands for a float. NumPy's functions call the methods of their own names."""

    def __init__(self, formula: Formula, trace: _Trace) -> None:
        self.formula, self.trace = formula, trace

    def _refuse(self, *_: Any) -> NoReturn:
        self.trace.is_spoiled = True
        raise TypeError

    __bool__ = __float__ = __int__ = __complex__ = __hash__ = __repr__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


for _name, _build in {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "truediv": lambda a, b: a / b,
    "pow": _power,
}.items():
    setattr(Symbol, f"__{_name}__", _method(_build))
    setattr(Symbol, f"__r{_name}__", _method(_build, reflected=True))
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: build for name, (_, build) in FUNCTIONS.items() if name not in ("min", "max")},
    **dict.fromkeys(("__pos__", "conjugate"), lambda a: a),
    **dict.fromkeys(("__abs__", "fabs"), FUNCTIONS["abs"][1]),
    "__neg__": lambda a: -a,
}
for _name, _build in _FUNCTIONS.items():
    setattr(Symbol, _name, _method(_build))


def has_kink(values: np.ndarray) -> bool:
    return any(x.op == "abs" for x in nodes(map(_formula, values.flat)))


def traced(function: Callable[[np.ndarray], np.ndarray], d: int) -> np.ndarray | None:
    """For a function from points (d, n) to values (..., n). None if it looks at its argument."""
    trace = _Trace()
    try:
        values = function(vector(Symbol(variable(j), trace) for j in range(d))[:, None])[..., 0]
        formulas = vector(map(_formula, values.flat)).reshape(values.shape)
    except Exception:  # whatever the user's code makes of a symbol
        return None
    return None if trace.is_spoiled else formulas
