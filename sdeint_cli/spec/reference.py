"""The `reference` of a spec."""

from dataclasses import dataclass
from fractions import Fraction

from sdeint_cli.integrators.integrator import Integrator


@dataclass(frozen=True)
class FineGrid:
    integrator: Integrator
    h: Fraction
