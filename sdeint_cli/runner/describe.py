"""The equation of an experiment in plain lines."""

from collections.abc import Iterable, Mapping
from typing import Any

from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.spec.experiment import Experiment


def _tuple(items: Iterable[object]) -> str:
    return f"({', '.join(map(str, items))})"


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def equation(experiment: Experiment) -> list[str]:
    spec, problem = experiment.spec.problem, experiment.problem
    sde = experiment.equation
    assert spec and isinstance(sde, SingleIntegrand)
    noise = {"λ": f"{float(sde.lam):.15g}", "σ": f"{float(sde.sigmas[0]):.15g}"}
    lines = [f"dX = f(X)(λ dt + σ∘dW), X = {_tuple(problem.variables)}, {_assignments(noise)}"]
    if spec.hamiltonian is not None:
        rows = spec.structure or []
        B = "canonical" if len(rows) == 1 else _tuple(map(_tuple, rows))
        lines += [f"f = B∇H, H = {spec.hamiltonian}", f"B = {B}"]
    elif spec.f is not None:
        lines.append(f"f = {_tuple(spec.f)}")
    else:
        from sdeint_cli.algebra.symbolic import as_text, to_sympy

        lines.append(f"f = {_tuple(map(as_text, to_sympy(problem.f, problem.variables)))}")
    if spec.drift and spec.diffusion:
        dW = "dW (Itô)" if spec.calculus == "ito" else "∘dW (Stratonovich)"
        lines.append(
            f"from dX = {_tuple(spec.drift)} dt + {_tuple(b for (b,) in spec.diffusion)} {dW}"
        )
    if spec.parameters:
        lines.append(_assignments(spec.parameters))
    if spec.cutoff != "false":
        lines.append(f"cutoff: {spec.cutoff}")
    span = f"t from {experiment.spec.t0} to {experiment.spec.t_end}"
    return [*lines, f"x0 = {_tuple(spec.x0 or [])}, {span}"]
