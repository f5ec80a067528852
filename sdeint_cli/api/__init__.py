"""The Python API: run a spec, or solve one SDE."""

from sdeint_cli.api.running import Result, run
from sdeint_cli.api.solving import Solution, solve

__all__ = ["Result", "Solution", "run", "solve"]
