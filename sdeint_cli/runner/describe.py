"""An experiment in plain lines: its equation, and how it will be solved."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.spec.experiment import STUDY_KEYS, Experiment
from sdeint_cli.spec.models import ProblemSpec
from sdeint_cli.spec.reference import ClosedForm, FineGrid, Means

_MOST_NODES, _MOST_LINES = 400, 12  # of a converted equation that is still worth reading


def _tuple(items: Iterable[object]) -> str:
    return f"({', '.join(_tuple(x) if isinstance(x, list) else str(x) for x in items)})"


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _term(coefficient: str, differential: str) -> str:
    depth, is_sum = 0, coefficient.startswith("-")
    for c in coefficient:
        depth += (c in "([{") - (c in ")]}")
        is_sum |= not depth and c in "+-"
    text = f"({coefficient})" if is_sum else "" if coefficient == "1" else coefficient
    return f"{text} {differential}".strip()


def _line(name: str, drift: str, noise: Sequence[str], circle: bool) -> str:
    dW = [f"{'∘' * circle}dW{j + 1 if len(noise) > 1 else ''}" for j in range(len(noise))]
    terms = [_term(c, d) for c, d in zip([drift, *noise], ["dt", *dW], strict=True) if c != "0"]
    return f"d{name} = {' + '.join(terms) or '0'}"


def formulas(experiment: Experiment) -> list[str]:
    """The equation as it was typed, one formula to a line."""
    spec, sde = experiment.spec.problem, experiment.equation
    assert spec
    names, mu = sde.problem.variables, f"({spec.lam} dt + {spec.sigma} ∘dW)".replace("(1 dt", "(dt")
    if spec.equations:
        return spec.equations
    if is_lattice := bool(sde.problem.lattice.families):
        names = tuple(spec.variables or ())
    if spec.drift:
        rows: list[Any] = spec.diffusion or ["0"] * sde.d
        if spec.noise == "diagonal" and is_lattice:
            lines = zip(names, spec.drift, rows, strict=False)
            circle = spec.calculus == "stratonovich"
            return [re.sub("dW$", f"dW_{x}", _line(x, a, [b], circle)) for x, a, b in lines]
        if spec.noise == "diagonal":
            rows = [[x if i == j else "0" for j in range(sde.d)] for i, x in enumerate(rows)]
        elif len(rows) > sde.d:
            rows = [rows]
        noises = [row if isinstance(row, list) else [row] for row in rows]
        circle = spec.calculus == "stratonovich"
        return [_line(*parts, circle) for parts in zip(names, spec.drift, noises, strict=False)]
    if spec.f:
        return [f"d{x} = {_term(f, mu)}" for x, f in zip(names, spec.f, strict=False)]
    if not spec.noise_hamiltonians:
        return [f"dX = B ∇H {mu}", f"H = {spec.hamiltonian}"]
    listed = list(enumerate([spec.hamiltonian, *spec.noise_hamiltonians]))
    head = _line("X", "B ∇H_0", [f"B ∇H_{j}" for j, _ in listed[1:]], True)
    return [head, *(f"H_{j} = {text}" for j, text in listed)]


def stratonovich_form(experiment: Experiment) -> list[str]:
    """Empty unless the equation was converted, and is short enough to be read."""
    sde = experiment.equation
    if (
        sde.ito_drift in ((), sde.fields[0])
        or sde.d > _MOST_LINES
        or len(nodes(nonzero(sde.fields))) > _MOST_NODES
    ):
        return []
    from sdeint_cli.algebra.symbolic import as_text, stratonovich

    names = sde.problem.variables
    drift, columns = stratonovich(sde.ito_drift, sde.fields[1:], sde.correlation, names)
    rows = zip(names[: sde.d], drift, *columns, strict=False)
    return [_line(name, as_text(a), list(map(as_text, b)), True) for name, a, *b in rows]


def _single_integrand(sde: SingleIntegrand, spec: ProblemSpec) -> list[str]:
    sigmas = [f"{float(x):.15g}" for x in sde.sigmas]
    noise = {"λ": f"{float(sde.lam):.15g}", "σ": _tuple(sigmas) if sigmas[1:] else sigmas[0]}
    names = sde.problem.variables
    if is_lattice := bool(sde.problem.lattice.families) and len(names) > _MOST_LINES:
        names = (*names[:2], "...", names[-1])
    lines = [f"dX = f(X)(λ dt + σ∘dW), X = {_tuple(names)}, {_assignments(noise)}"]
    if spec.hamiltonian is not None:
        return [*lines, f"f = B∇H, H = {spec.hamiltonian}"]
    if spec.f is not None:
        return [*lines, f"f = {_tuple(spec.f)}"]
    if is_lattice:
        return lines
    from sdeint_cli.algebra.symbolic import as_text, to_sympy

    return [*lines, f"f = {_tuple(map(as_text, to_sympy(sde.problem.f, sde.problem.variables)))}"]


def equation(experiment: Experiment) -> list[str]:
    spec, sde = experiment.spec.problem, experiment.equation
    assert spec
    calculus = {"ito": " (Itô)", "stratonovich": " (Stratonovich)", None: ""}[spec.calculus]
    typed = [line + calculus for line in formulas(experiment)]
    if isinstance(sde, SingleIntegrand):
        is_derived = spec.equations or spec.drift or spec.noise_hamiltonians
        typed = _single_integrand(sde, spec) + [f"from {x}" for x in typed if is_derived]
    if spec.structure:
        typed.append(f"B = {'canonical' if len(spec.structure) == 1 else _tuple(spec.structure)}")
    if rho := spec.correlation:
        typed.append(f"correlation: {_tuple(rho) if rho[1:] else rho[0][0]}")
    if spec.parameters:
        typed.append(_assignments(spec.parameters))
    if spec.indices:
        ranges = ", ".join(f"{name} in {ends}" for name, ends in spec.indices.items())
        typed.append(ranges + f", with a {spec.boundary} boundary" * bool(spec.boundary))
    if spec.cutoff != "false":
        typed.append(f"cutoff: {spec.cutoff}")
    x0 = _assignments(spec.x0) if isinstance(spec.x0, dict) else f"x0 = {_tuple(spec.x0 or [])}"
    typed.append(f"{x0}, t from {experiment.spec.t0} to {experiment.spec.t_end}")
    return typed + [f"{name} when {text}" for name, text in experiment.spec.stop_when.items()]


def approach(experiment: Experiment) -> list[str]:
    """What kind of equation it is, each method's path and orders, and the reference."""
    sde, groups = experiment.equation, dict[str, list[str]]()
    for label, x in experiment.methods.items():
        orders = (
            "exact"
            if not x.orders
            else "expect mean-square order {:g} and weak order {:g}".format(*x.orders)
        )
        is_classical = x.is_maruyama and x.path == "linear"
        way = f"path {x.path}{', as Euler–Maruyama' * is_classical}" if x.path else "a scheme"
        groups.setdefault(f"{way}; {orders}", []).append(label)
    lines = [sde.kind.value, *(f"{', '.join(labels)}: {text}." for text, labels in groups.items())]
    if sde.rough_edge and not isinstance(sde, SingleIntegrand):
        lines.insert(
            1, f"Since {sde.rough_edge}, `auto` keeps Itô's form. Orders may be lower there."
        )
    if experiment.spec.study in STUDY_KEYS["reference"]:
        lines.append(f"The reference is {_reference(experiment)}.")
    return lines


def _reference(experiment: Experiment) -> str:
    match experiment.reference:
        case FineGrid(fine, _) if fine.orders is None:
            return "the exact flow of each path, followed step by step"
        case FineGrid(fine, h):
            path = f" on the path {fine.path}" * bool(fine.path)
            return f"{fine.method.name}{path}, with h = {float(h):g}"
        case ClosedForm():
            return "the problem's `solution`"
        case Means():
            return "the given means, so there are weak errors only"
    return "the exact flow"
