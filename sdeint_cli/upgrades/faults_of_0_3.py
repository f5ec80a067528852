"""The wrong results of releases up to 0.3.0."""

import re

import numpy as np

from sdeint_cli.algebra.calculus import degree, variables_in
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.noises import differ_by_letter_alone
from sdeint_cli.checks.rough_places import harmful_flaws
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.measures.ledger import Account
from sdeint_cli.problems import edges
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.spec.reference import FineGrid
from sdeint_cli.upgrades.stored import Fault, Stored

_PATHS = 1024  # that are walked to see whether a fault comes into play


def _integrators(stored: Stored) -> list[Integrator]:
    return [run.integrator for run in stored.workload.ensemble.reported]


def _todays_account(stored: Stored, paths: int) -> Account:
    account = stored.workload.ledger.stored_in(stored.todays_total(paths))
    assert account
    return account


def _noises(stored: Stored) -> bool:
    return differ_by_letter_alone(stored.experiment.coefficients.noises)


def _extremes(stored: Stored) -> bool:
    return stored.experiment.problem.lattice.has_extreme


def _energy(stored: Stored) -> bool:
    experiment = stored.experiment
    was = experiment.equation.hamiltonians[:1]
    is_scaled = was and was[0] is not experiment.equation.names["H"]
    texts = [*experiment.observables, *experiment.spec.stop_when.values()]
    is_own_name = "H" in experiment.problem.invariants or "H" in experiment.problem.names
    return bool(is_scaled and not is_own_name and any(re.search(r"\bH\b", x) for x in texts))


def _edge(stored: Stored) -> bool:
    """Those releases had no pilot paths, so `auto` took another path than it does today."""
    experiment = stored.experiment
    if not experiment.equation.rough_edge or experiment.equation.edge_near_x0:
        return False
    specs = [*(experiment.spec.methods or [])]
    integrators = [*experiment.methods.values()]
    if isinstance(experiment.reference, FineGrid) and experiment.spec.reference:
        specs += filter(None, [experiment.spec.reference.method])
        integrators.append(experiment.reference.integrator)
    pairs = zip(specs, integrators, strict=True)
    return any(x.noise_path == "maruyama" and spec.path != "maruyama" for spec, x in pairs)


def _area_sign(stored: Stored) -> bool:
    if not any(x.method.name == "platen_weak2" for x in _integrators(stored)):
        return False
    return Coefficients(stored.experiment.equation, is_ito=True).noise in ("commutative", "general")


def _implicit_root(stored: Stored) -> bool:
    """Today, a step that finds a root beyond a pole goes on to Newton's method."""
    implicit = [k for k, x in enumerate(_integrators(stored)) if not x.method.is_explicit]
    if not (implicit and edges.poles(stored.experiment.equation.typical_ode)):
        return False
    account = _todays_account(stored, _PATHS)
    return any(account.counts_of(k).newton_steps for k in implicit)


def _unchecked_reference(stored: Stored) -> bool:
    if not isinstance(stored.experiment.reference, FineGrid):
        return False
    reference = stored.workload.ensemble.reported[-1]
    is_lost = _todays_account(stored, paths=32).counts_of(-1).failed_paths
    then = sum(
        x["method"] == reference.label and x["sample"] < 32 for x in stored.table("failures")
    )
    return is_lost > then


def _rough_places(stored: Stored) -> bool:
    if not any(map(harmful_flaws, _integrators(stored))):
        return False
    return not np.isnan(stored.todays_total(_PATHS).get("rough_places", np.nan)).all()


def _crowded_steps(stored: Stored) -> bool:
    """So few paths with such a step as the interval allows for do no harm."""
    stops = stored.workload.ensemble.stops
    if not (stops and stops.may_cut_steps):
        return False
    total = stored.todays_total(_PATHS)
    share = total["stop_crowded"] / total["alive"][:, 0].sum().clip(1)
    return bool(share > stored.experiment.samples**-0.5)


def _nearest_site(stored: Stored) -> bool:
    return stored.experiment.chooses_sites_by_noise


def _frozen_time(stored: Stored) -> bool:
    experiment = stored.experiment
    is_timed = experiment.equation.d in variables_in(experiment.observables.values())
    return bool(experiment.stop_when) and experiment.equation.is_clocked and is_timed


def _inside_barrier(stored: Stored) -> bool:
    """A level of one variable was met exactly. For any other, only a jump makes rounding matter."""
    experiment = stored.experiment
    gs = [side.g for sides in experiment.stop_when.values() for side in sides]
    if all(degree([g]) <= 1 and len(variables_in([g])) <= 1 for g in gs):
        return False
    switches = (x for x in nodes(experiment.observables.values()) if x.op == "if_positive")
    return any(not any(branch.varies for branch in x.args[1:]) for x in switches)


def _value_at_a_time(stored: Stored) -> bool:
    """Nothing else that needs a memory could be typed then."""
    return bool(stored.experiment.memories)


FAULTS = (
    Fault(_value_at_a_time, "read x(0.5) in an observable as a product"),
    Fault(_noises, "took noises such as dW and dB for one"),
    Fault(_extremes, "compared with the index in max(i, ...) and min(i, ...)"),
    Fault(_energy, "multiplied H by λ in observables and conditions"),
    Fault(_edge, "missed an edge at which Stratonovich's form is another process"),
    Fault(_area_sign, "gave platen_weak2's stand-in for the Lévy area the wrong sign"),
    Fault(_implicit_root, "let implicit steps take a root beyond a pole"),
    Fault(_unchecked_reference, "trusted a reference whose check had failed"),
    Fault(_rough_places, "did not warn that these paths cross a jump, a root or a pole"),
    Fault(_crowded_steps, "misjudged steps with two sides of a stop within reach, or a bent one"),
    Fault(_nearest_site, "watched the nearest site in x, and not in units of its noise"),
    Fault(_frozen_time, "froze the t of an observable at a stop, if the equation used t too"),
    Fault(_inside_barrier, "could leave a stopped path a rounding short of its barrier"),
)
