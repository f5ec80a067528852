"""What a result was computed with."""

import hashlib
import platform
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import mpmath
import numpy as np

import sdeint_cli
from sdeint_cli.jit.compiler import target
from sdeint_cli.spec.experiment import Experiment

_NUMERICS = ("algebra", "bseries", "engine", "jit", "methods", "problems", "spec", "studies")


@cache
def numerics() -> str:
    """Changes with any line of the code that computes, so no one has to remember a version."""
    root, digest = Path(sdeint_cli.__file__).parent, hashlib.sha256()
    for package in _NUMERICS:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{sdeint_cli.__version__}+{digest.hexdigest()[:12]}"


def numerics_of_machine() -> str:
    """All that the numbers depend on, beside the spec."""
    fma = "with" if target().has_fma else "without"
    return f"sdeint-cli {numerics()} and NumPy {np.__version__} on a CPU {fma} FMA"


def fingerprint(experiment: Experiment) -> str:
    """Equal for two runs only if they give the same numbers."""
    parts = experiment.digest(), numerics_of_machine()
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def environment() -> dict[str, Any]:
    versions = {"sdeint-cli": sdeint_cli.__version__, "numerics": numerics()}
    versions |= {"python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (np, llvmlite, mpmath)}
    machine = {"system": platform.system(), "architecture": platform.machine()}
    cpu = {"cpu": target().cpu, "vector_width": target().width, "fma": target().has_fma}
    return {"versions": versions, "machine": machine | cpu}
