"""Whether a user's function takes the arguments that `solve` gives it.

Libraries disagree on the order of t and x, and with one variable either order gives numbers.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from sdeint_cli.errors import InputError

AnyFunction = Callable[..., Any]
_TIMES = {"t", "tt", "time"}  # in lower case only, as T may be a temperature
_STATES = {"x", "y", "u", "xs", "ys", "xt", "x_t", "state"}


def _parameters(function: AnyFunction) -> list[inspect.Parameter]:
    """Those that can be given by position. Empty if that is not known."""
    if isinstance(function, np.ufunc):  # it would take one more argument for its output
        names = ["x"] if function.nin == 1 else [f"x{j + 1}" for j in range(function.nin)]
        return [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    for inner in ("pyfunc", "py_func"):  # of numpy.vectorize and of Numba
        function = getattr(function, inner, function)
    # A wrapper may reorder the arguments, so its own names come first.
    for follow_wrapped in (False, True):
        with contextlib.suppress(TypeError, ValueError):
            found = inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values()
            if not any(x.kind is x.VAR_POSITIONAL for x in found):
                return [x for x in found if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)]
    return []


def _is_time(parameter: inspect.Parameter) -> bool:
    return parameter.name.strip("_") in _TIMES


def _is_state(parameter: inspect.Parameter) -> bool:
    return parameter.name.strip("_").lower() in _STATES


def _is_constant(parameter: inspect.Parameter) -> bool:
    """Such as k=2."""
    is_number = isinstance(parameter.default, Real)
    return is_number and not (_is_time(parameter) or _is_state(parameter))


def _listed(parameters: list[inspect.Parameter]) -> str:
    return f"({', '.join(x.name for x in parameters)})"


def _tried(function: AnyFunction, *args: Any) -> np.ndarray | None:
    """Its value, or None if it has none for these arguments."""
    try:
        with np.errstate(all="ignore"):
            return np.array(function(*(x.copy() for x in args)), dtype=float)
    except Exception:  # whatever the user's code makes of arguments in the wrong order
        return None


def _are_equal(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    return a is not None and b is not None and np.array_equal(a, b, equal_nan=True)


def check_of_x(function: AnyFunction, name: str, x0: np.ndarray) -> None:
    """For f, ∇H and B."""
    needed = [x for x in _parameters(function) if x.default is x.empty]
    if len(needed) < 2 or _tried(function, x0) is not None:
        return
    remedy = "Bind the others with a lambda or functools.partial."
    if any(map(_is_time, needed)):
        remedy = "Drop the time, or give drift and diffusion, which are functions of (t, x)."
    raise InputError(f"takes {_listed(needed)}, but is called with x alone. {remedy}", name)


def of_t_and_x(
    function: AnyFunction, name: str, t0: float, x0: np.ndarray, doubts: list[str]
) -> AnyFunction:
    """A drift or a diffusion, unless it was written for other arguments. May add to `doubts`."""
    parameters = _parameters(function)
    t = np.float64(t0)
    value = None if isinstance(function, np.ufunc) else _tried(function, t, x0)
    if value is None:
        _check_count(parameters, name)
    if len(parameters) > 1 and _is_constant(parameters[1]):
        message = (
            f"is called with (t, x), so x would take the place of {parameters[1]}. "
            f"Pass lambda t, x: {name}({'t' if _is_time(parameters[0]) else 'x'})."
        )
        raise InputError(message, name)
    # A second point, since x0 and t0 are often both 0.
    t1, x1 = t + 0.0137, x0 * 1.01 + 0.01 * np.arange(1, len(x0) + 1) / len(x0)

    order = _order_by_names(parameters)
    if order == "x, t":
        points = (t, x0), (t1, x1)
        is_symmetric = all(
            _are_equal(_tried(function, *p), _tried(function, *p[::-1])) for p in points
        )
        if is_symmetric and (_is_time(parameters[1]) or parameters[1].name.startswith("_")):
            return lambda t, x: function(x, t)  # such as a constant: the order does not matter
        raise InputError(_swapped(parameters, name), name)

    if order is None and (value is None or not value.ndim):
        swapped = _tried(function, x0, t)
        fits = swapped is not None and swapped.shape[:1] == x0.shape
        if value is None and (fits or (swapped is not None and not swapped.ndim)):
            message = (
                "fails when it is called with (t, x), but works with (x, t). The time comes "
                f"first here. Pass lambda t, x: {name}(x, t)."
            )
            raise InputError(message, name)
        if fits:
            doubts.append(
                f"{name} is called with (t, x), and then gives one number that follows the time. "
                f"If it was written for (x, t), pass lambda t, x: {name}(x, t). Otherwise name "
                "its first argument t."
            )
    is_one_for_all = name == "drift" and len(x0) > 1 and value is not None and not value.ndim
    if is_one_for_all and not _are_equal(value, _tried(function, t, x1)):
        doubts.append(
            f"drift returns one number that depends on x, and all {len(x0)} variables get it. "
            "Return one value for each variable."
        )
    return function


def _check_count(parameters: list[inspect.Parameter], name: str) -> None:
    needed = [x for x in parameters if x.default is x.empty]
    if len(parameters) == 1:
        argument = "t" if _is_time(parameters[0]) else "x"
        remedy = f"Pass lambda t, x: {name}({argument})."
        raise InputError(f"takes one argument, but is called with (t, x). {remedy}", name)
    if len(needed) > 2:
        arguments = ["t" if _is_time(x) else "x" if _is_state(x) else x.name for x in needed]
        message = (
            f"takes {_listed(needed)}, but is called with (t, x) alone. Give the others their "
            f"values, as in lambda t, x: {name}({', '.join(arguments)})."
        )
        raise InputError(message, name)


def _order_by_names(parameters: list[inspect.Parameter]) -> str | None:
    """None if the names do not tell. In (x, y), x is the time, as textbooks on ODEs have it."""
    if len(parameters) < 2:
        return None
    first, second = parameters[:2]
    if _is_time(first) or _is_state(second):
        return "t, x"
    return "x, t" if _is_time(second) or _is_state(first) else None


def _swapped(parameters: list[inspect.Parameter], name: str) -> str:
    first, second = parameters[:2]
    is_time = _is_time(second) or second.name.startswith("_")
    otherwise = "" if is_time else f", with a value in place of t if {second.name} is a constant"
    return (
        f"takes {_listed([first, second])}, but is called with (t, x): {first.name} would be the "
        f"time and {second.name} the state. If {first.name} is the state, pass lambda t, x: "
        f"{name}(x, t){otherwise}. If {first.name} is the time, name the arguments (t, x)."
    )


def known_values(function: AnyFunction) -> dict[str, Any]:
    """By name: its defaults, and the outer variables and attributes that it can read."""
    if isinstance(function, functools.partial):
        bound = zip((x.name for x in _parameters(function.func)), function.args, strict=False)
        return known_values(function.func) | dict(bound) | function.keywords
    known = dict(getattr(getattr(function, "__self__", function), "__dict__", {}))
    with contextlib.suppress(TypeError, ValueError):
        outer = inspect.getclosurevars(function)
        known |= {**outer.globals, **outer.nonlocals}
    with contextlib.suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        known |= {x.name: x.default for x in parameters if x.default is not x.empty}
    return known
