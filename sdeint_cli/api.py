"""The Python API: run a spec, or solve one SDE."""

import contextlib
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdeint_cli.errors import InputError, Mistake, NumericalWarning, RunError, SpecError
from sdeint_cli.integrators.integrator import integrator
from sdeint_cli.methods.projection import Projection
from sdeint_cli.outcome import COLUMNS
from sdeint_cli.output.record import read_summary
from sdeint_cli.output.tables import read_table
from sdeint_cli.problems.functions import Function, from_functions
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.session import run_all
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import load
from sdeint_cli.studies.arrays import PathsInMemory
from sdeint_cli.studies.workload import Workload

Number = float | str  # text is a formula of constants, such as "2^-7"


@dataclass(frozen=True)
class Result:
    """What `run` returns. A table is a list of rows, ready for `pandas.DataFrame`."""

    name: str
    tables: dict[str, list[dict[str, Any]]]
    warnings: list[str]
    unmet: list[str]  # failed expectations and paths; the command would exit with status 1
    folder: Path | None


@dataclass(frozen=True)
class Solution:
    """Times t (n,), states x (samples, n, d) and W as w (samples, n). A lost path is NaN."""

    t: np.ndarray
    x: np.ndarray
    w: np.ndarray


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, NumericalWarning, stacklevel=3)


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    force: bool = False,
) -> Result:
    """Run a spec: a file, a packaged example's name, or a dict of the same keys.

    With `output`, the whole result folder is written to output/<name>/; otherwise no file stays.
    """
    loaded = load(spec if isinstance(spec, Mapping) else Path(spec))
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        (finished,) = run_all(
            [loaded], Options(Path(root), workers, force=force, plots=output is not None)
        )
        summary = read_summary(finished.folder)
        names = [name for name in (*COLUMNS, "sweep") if f"{name}.csv" in summary["files"]]
        tables = {name: read_table(finished.folder, name) for name in names}
    _warn(summary["warnings"] + summary["unmet"])
    folder = None if output is None else finished.folder
    return Result(summary["name"], tables, summary["warnings"], summary["unmet"], folder)


def solve(
    f: str | Sequence[str] | Function | None = None,
    *,
    x0: ArrayLike,
    sigma: Number,
    t_end: Number,
    step_size: Number,
    method: str | Mapping[str, Any] = "gauss2",
    lam: Number = 1,
    t0: Number = 0,
    samples: int = 1,
    seed: int = 1,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, Number] | None = None,
    hamiltonian: str | None = None,
    grad_H: Function | None = None,
    structure: ArrayLike | Function | None = None,
    invariants: Mapping[str, str] | None = None,
    splitting: Sequence[Sequence[str]] | None = None,
    save_every: int = 1,
    allow_failures: bool = False,
    vectorized: bool = False,
) -> Solution:
    """Sample paths of dX = f(X)(lam dt + sigma∘dW).

    Give `f` or `hamiltonian` as formulas, or `f` or `grad_H` as a function of an array of shape
    (d,), or with `vectorized` of shape (d, paths).
    `structure` is B in f = B∇H. The variables are x, or x1, x2, ..., unless named.
    """
    if sum(given is not None for given in (f, hamiltonian, grad_H)) != 1:
        raise SpecError.about("solve", "give exactly one of f, hamiltonian and grad_H.")
    d, by_functions = np.size(x0), callable(f) or grad_H is not None
    names = variables or (["x"] if d == 1 else [f"x{j + 1}" for j in range(d)])
    problem: dict[str, Any] = {
        "variables": names,
        "parameters": parameters,
        "x0": x0,
        "lambda": lam,
        "sigma": sigma,
    }
    formulas = {"hamiltonian": hamiltonian, "invariants": invariants, "splitting": splitting}
    if by_functions and (invariants or splitting or (f is not None and structure is not None)):
        raise SpecError.about("solve", "invariants and splitting need formulas; structure needs H.")
    # Until the functions take its place, a stand-in lets the spec's checks do their work.
    stand_in = {"hamiltonian": 0, "structure": "canonical" if d % 2 == 0 else [[0] * d] * d}
    problem |= stand_in if by_functions else formulas | {"f": f, "structure": structure}
    spec: dict[str, Any] = {
        "study": "simulate",
        "problem": {k: v for k, v in problem.items() if v is not None},
    }
    spec |= {"method": method, "step_size": step_size, "t0": t0, "t_end": t_end}
    counts = {"samples": samples, "seed": seed, "save_every": save_every}
    experiment = load(spec | counts | {"allow_failures": allow_failures})
    assert isinstance(experiment, Experiment)
    if by_functions:
        experiment = _with_functions(
            experiment, f if callable(f) else None, grad_H, structure, vectorized
        )
    workload = Workload(experiment, PathsInMemory)
    outcome, paths = workload.in_memory(), workload.study
    assert isinstance(paths, PathsInMemory)
    if outcome.unmet:
        raise RunError(outcome.unmet[0].for_a_call())
    _warn([notice.for_a_call() for notice in outcome.warnings])
    return Solution(paths.t, paths.x, paths.w[..., 0])


def _with_functions(
    experiment: Experiment, f: Function | None, grad_H: Function | None, B: Any, vectorized: bool
) -> Experiment:
    try:
        problem = from_functions(experiment.problem, f, grad_H, B, vectorized)
        equation, ((label, given),) = (
            experiment.equation.with_problem(problem),
            experiment.methods.items(),
        )
        if isinstance(given.method, Projection):
            raise InputError("a projection needs formulas. Give the problem as such.")
        methods = {label: integrator(equation, given.method)}
    except InputError as error:
        raise SpecError(
            [Mistake("solve", None, str((*error.key, "method")[0]), str(error))]
        ) from error.__cause__
    return replace(experiment, equation=equation, methods=methods)
