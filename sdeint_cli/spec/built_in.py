"""A problem's spec, completed from the catalogue and the defaults."""

import re
from typing import Any

from sdeint_cli.errors import Findings, InputError, quote, suggest
from sdeint_cli.problems.catalogue import problem_files
from sdeint_cli.spec import document
from sdeint_cli.spec.models import ProblemSpec
from sdeint_cli.spec.shapes import tidy, validate

_FIELD_KEYS = {"f", "hamiltonian", "structure", "drift", "diffusion", "calculus", "splitting"}
_FIELD_KEYS |= {"equations", "noise", "noise_hamiltonians", "correlation", "solution"}
_SUFFIX = r"[0-9]*(?:_\w+)?(?:\[.*\])?"  # of q1, p_x or q[i]


def _entry(name: str) -> dict[str, Any]:
    files = problem_files()
    if document.fold(name) not in files:
        raise InputError(
            f"unknown problem {quote(name)}. {suggest(name, files)} "
            "A problem of your own needs `equations` or `variables`."
        )
    return document.read(files[document.fold(name)]).data


def built_in(name: str) -> ProblemSpec:
    data = _entry(name)
    data.pop("observables", None)  # they belong to the study, not to the problem
    findings = Findings()
    spec = validate(tidy(data, ProblemSpec, findings), ProblemSpec, findings)
    assert not findings, findings
    return spec.model_copy(update={"name": document.fold(name)})


def _is_built_in(spec: ProblemSpec) -> bool:
    return spec.name is not None and spec.variables is None and spec.equations is None


def own_observables(spec: ProblemSpec) -> list[str]:
    """The default observables that the catalogue names for this problem, if any."""
    if spec.name is None or not _is_built_in(spec) or spec.indices:  # they may count the sites
        return []
    return _entry(spec.name).get("observables", [])


def _restarts_all(x0: dict[str, Any], base: ProblemSpec) -> bool:
    """In a built-in lattice, x or x[j] replaces the start of x[i], and x[1] changes it."""
    return bool(base.indices) and not all(re.search(r"\[[-\d, N/]+\]", name) for name in x0)


def _check_canonical_order(variables: list[str], findings: Findings) -> None:
    """Names such as [p, q] or [q1, p1, q2, p2] contradict the default, which is (q..., p...)."""
    half = len(variables) // 2
    early = [x for x in variables[:half] if re.fullmatch(rf"p(?:[xyz]|{_SUFFIX})", x)]
    late = [x for x in variables[half:] if re.fullmatch(rf"(?:[qxyz]|theta|θ){_SUFFIX}", x)]
    if early and late:
        findings.add(
            f"can be read in two ways: by its name {early[0]} is a momentum, but by its place it "
            "is a position. List all positions first and then their momenta, in x0 too. To keep "
            "this order, write `structure: canonical` or give the matrix B.",
            "variables",
        )


def completed(spec: ProblemSpec, findings: Findings) -> ProblemSpec:
    """The spec with what it leaves out taken from the catalogue, or from the defaults."""
    if spec.name is not None and _is_built_in(spec):
        base = built_in(spec.name)
        changes = {key: getattr(spec, key) for key in spec.model_fields_set - {"name"}}
        if changes.keys() & {"f", "hamiltonian", "drift"}:
            kept = {"structure"} if "hamiltonian" in changes else set()
            changes = dict.fromkeys(_FIELD_KEYS - kept) | {"description": None} | changes
        else:
            for name in spec.parameters.keys() - base.parameters.keys():
                remedy = suggest(name, base.parameters)
                findings.add(f"{base.name} has no such parameter. {remedy}", "parameters", name)
        if changes.get("noise_hamiltonians"):
            changes = dict.fromkeys(["lam", "sigma", "splitting", "description"]) | changes
        if isinstance(spec.x0, dict) and base.x0 and not _restarts_all(spec.x0, base):
            named = (
                base.x0
                if isinstance(base.x0, dict)
                else dict(zip(base.variables or [], base.x0, strict=True))
            )
            changes["x0"] = named | spec.x0
        changes["parameters"] = base.parameters | spec.parameters
        changes["invariants"] = base.invariants | spec.invariants
        spec = base.model_copy(update=changes)
    defaults: dict[str, object] = {}
    if spec.hamiltonian is not None and spec.structure is None:
        defaults["structure"] = [["canonical"]]
        _check_canonical_order(spec.variables or [], findings)
    if spec.lam is None and not (
        spec.drift or spec.diffusion or spec.equations or spec.noise_hamiltonians
    ):
        defaults["lam"] = "1"
    return spec.model_copy(update=defaults)
