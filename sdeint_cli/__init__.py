"""Integrators and experiments for stochastic differential equations.

The names in __all__ are the public API; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sdeint_cli.errors import NumericalWarning, RunError, SpecError
from sdeint_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from sdeint_cli.api import Result, Solution, run, solve

__all__ = ["NumericalWarning", "Result", "RunError", "Solution", "SpecError", "run", "solve"]


def __getattr__(name: str) -> Any:
    """The numerics load at first use, so that the command's help does not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("sdeint_cli.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
