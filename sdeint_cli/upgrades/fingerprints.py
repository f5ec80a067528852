"""The fingerprints that earlier releases gave to the same experiment."""

import hashlib
import itertools
from collections.abc import Iterator

import numpy as np

from sdeint_cli.spec.experiment import Experiment

# A built-in problem's description is part of the fingerprint. These have since lost their ends.
_ENDS_OF_DESCRIPTIONS = {
    "duffing_van_der_pol": " (Schenk-Hoppé, 1996)",
    "noisy_rigid_body": " (Bréhier, Cohen and Jahnke, 2023)",
}


def of_experiment(experiment: Experiment) -> list[str]:
    """Today's, and any that it had before."""
    found = [experiment.digest()]
    data = experiment.data()
    problem = data["problem"]
    if (end := _ENDS_OF_DESCRIPTIONS.get(problem.get("name"))) and "description" in problem:
        problem["description"] += end
        found.append(experiment.digest(data))
    return found


def machine_of_first_release(fingerprint: str, stored: str) -> str | None:
    """Release 0.1.0 stored only a hash of spec and machine together, so machines are tried."""
    for machine in _machines():
        if hashlib.sha256(repr((fingerprint, machine)).encode()).hexdigest() == stored:
            return machine
    return None


def _machines() -> Iterator[str]:
    releases = [f"2.{minor}.{patch}" for minor in range(12) for patch in range(15)]
    for numpy, fma in itertools.product([np.__version__, *releases], ("with", "without")):
        yield f"sdeint-cli 0.1.0+29fe756d07a9 and NumPy {numpy} on a CPU {fma} FMA"
