"""What a result was computed with, and whether stored work belongs to an experiment."""

import hashlib
import importlib.metadata
import itertools
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import llvmlite
import mpmath
import numpy as np

import sdeint_cli
from sdeint_cli.jit.compiler import target
from sdeint_cli.spec.experiment import Experiment

# Raised by hand with every change of a computed bit; tests/test_release.py notices if it is not.
# A change beyond round-off must also be listed in corrections.py.
NUMERICS = 3


def numerics_of_machine() -> str:
    """All that the bits depend on, beside the spec."""
    fma = "with" if target().has_fma else "without"
    return f"sdeint-cli numerics {NUMERICS} and NumPy {np.__version__} on a CPU {fma} FMA"


@dataclass(frozen=True)
class Stamp:
    """Which experiment some work is for, and who computed it."""

    fingerprint: str
    numerics: int  # the latest version that has computed or checked it
    computed_by: tuple[str, ...]

    @classmethod
    def of(cls, experiment: Experiment) -> "Stamp":
        return cls(experiment.digest(), NUMERICS, (numerics_of_machine(),))

    def after(self, earlier: "Stamp") -> "Stamp":
        everyone = dict.fromkeys([*earlier.computed_by, *self.computed_by])
        return Stamp(self.fingerprint, self.numerics, tuple(everyone))

    def recognise(self, stored: Mapping[str, Any]) -> "Stamp | None":
        """The stamp in a stored record, if that is for the same experiment."""
        found, version = stored.get("fingerprint"), stored.get("numerics")
        if found == self.fingerprint and isinstance(version, int):
            return Stamp(found, version, tuple(map(str, stored.get("computed_by") or ())))
        for machine in _machines_of_numerics_1() if found and version is None else ():
            if hashlib.sha256(repr((self.fingerprint, machine)).encode()).hexdigest() == found:
                return Stamp(self.fingerprint, 1, (machine,))
        return None


def _machines_of_numerics_1() -> Iterator[str]:
    """Release 0.1.0 stored only a hash of spec and machine together, so machines are tried."""
    releases = [f"2.{minor}.{patch}" for minor in range(12) for patch in range(15)]
    for numpy, fma in itertools.product([np.__version__, *releases], ("with", "without")):
        yield f"sdeint-cli 0.1.0+29fe756d07a9 and NumPy {numpy} on a CPU {fma} FMA"


def environment() -> dict[str, Any]:
    versions = {"sdeint-cli": sdeint_cli.__version__, "numerics": str(NUMERICS)}
    versions |= {"python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (np, llvmlite, mpmath)}
    versions |= {"scipy": importlib.metadata.version("scipy")}  # importing it would take long
    machine = {"system": platform.system(), "architecture": platform.machine()}
    cpu = {"cpu": target().cpu, "vector_width": target().width, "fma": target().has_fma}
    return {"versions": versions, "machine": machine | cpu}
