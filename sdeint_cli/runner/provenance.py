"""What a result was computed with, and whether stored work belongs to an experiment."""

import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import llvmlite
import mpmath
import numpy as np

from sdeint_cli.jit.compiler import target
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.upgrades import fingerprints
from sdeint_cli.version import __version__

# Raised by hand with every change of a computed bit; a test notices if it is not.
# A change beyond round-off must also be listed in upgrades/corrections.py.
NUMERICS = 5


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

    @classmethod
    def stored(cls, experiment: Experiment, record: Mapping[str, Any]) -> "Stamp | None":
        """The stamp in a stored record, if that is for this experiment."""
        found = str(record.get("fingerprint") or "")
        version = record.get("numerics")
        for own in fingerprints.of_experiment(experiment) if found else ():
            if found == own and isinstance(version, int):
                return cls(own, version, tuple(map(str, record.get("computed_by") or ())))
            if version is None and (machine := fingerprints.machine_of_first_release(own, found)):
                return cls(own, 1, (machine,))
        return None


def environment() -> dict[str, Any]:
    versions = {"sdeint-cli": __version__, "numerics": str(NUMERICS)}
    versions |= {"python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (np, llvmlite, mpmath)}
    versions |= {"scipy": importlib.metadata.version("scipy")}  # importing it would take long
    machine = {"system": platform.system(), "architecture": platform.machine()}
    cpu = {"cpu": target().cpu, "vector_width": target().width, "fma": target().has_fma}
    return {"versions": versions, "machine": machine | cpu}
