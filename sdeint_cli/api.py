"""The Python API: run a spec, or solve one SDE."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import InputError, Mistake, NumericalWarning, RunError, SpecError, suggest
from sdeint_cli.integrators.integrator import integrator
from sdeint_cli.integrators.paths import PATHS
from sdeint_cli.methods.projection import Projection
from sdeint_cli.outcome import COLUMNS, Outcome
from sdeint_cli.output.record import read_summary
from sdeint_cli.output.tables import read_table
from sdeint_cli.problems.coefficients import Coefficient, from_coefficients, noises_of
from sdeint_cli.problems.equation import Equation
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
    """Times t (n,), states x (samples, n, d) and W as w (samples, n). A lost path is NaN.

    With m noises, w is (samples, n, m). `area` is H of each step, if the method used it.
    With `stop_when`, each sample has an `event` and a `stop_time`: "" and NaN if it ran on.
    """

    t: np.ndarray
    x: np.ndarray
    w: np.ndarray
    area: np.ndarray | None = None
    event: np.ndarray | None = None
    stop_time: np.ndarray | None = None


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
    x0: ArrayLike | Mapping[str, Number],
    sigma: Number | None = None,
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
    equations: str | Sequence[str] | None = None,
    drift: ArrayLike | Coefficient | None = None,
    diffusion: ArrayLike | Coefficient | None = None,
    calculus: str | None = None,
    noise: str | None = None,
    correlation: ArrayLike | None = None,
    noise_hamiltonians: Sequence[str] | None = None,
    stop_when: str | Mapping[str, str] | None = None,
    indices: Mapping[str, str] | None = None,
    boundary: str | None = None,
) -> Solution:
    """Sample paths of an SDE.

    Give `equations` as printed; or `drift` and `diffusion`, as formulas or as functions of (t, x);
    or, for dX = f(X)(lam dt + sigma∘dW), `f` or `hamiltonian` as formulas, or `f` or `grad_H` as a
    function of x. An x has the shape (d,), or with `vectorized` (d, paths).
    `structure` is B in f = B∇H. The variables are x, or x1, x2, ..., unless named.
    """
    is_general = equations is not None or drift is not None or diffusion is not None
    if sum(given is not None for given in (f, hamiltonian, grad_H)) + is_general != 1:
        raise SpecError.about(
            "solve", "give exactly one of equations, drift, f, hamiltonian and grad_H."
        )
    if isinstance(x0, Mapping) and equations is None and not indices:
        variables, x0 = variables or list(x0), [x0.get(name) for name in variables or x0]  # type: ignore[assignment]
    d = len(x0) if isinstance(x0, Mapping) else np.size(x0)
    names = variables or (["x"] if d == 1 else [f"x{j + 1}" for j in range(d)])
    has_sigma = not (is_general or noise_hamiltonians)
    problem: dict[str, Any] = {
        "variables": variables if equations else names,
        "parameters": parameters,
        "x0": x0,
        "lambda": lam if has_sigma or lam != 1 else None,
        "sigma": sigma,
        "calculus": calculus,
        "correlation": correlation,
        "indices": indices,
        "boundary": boundary,
    }
    by_field, by_coefficients = (
        callable(f) or grad_H is not None,
        callable(drift) or callable(diffusion),
    )
    if (by_field or by_coefficients) and (
        invariants or splitting or (grad_H is None and structure is not None)
    ):
        raise SpecError.about("solve", "invariants and splitting need formulas; structure needs H.")
    if (by_field or by_coefficients) and (stop_when or indices):
        raise SpecError.about("solve", "stop_when and indices need formulas. Give those.")
    # Until the functions take its place, a stand-in lets the spec's checks do their work.
    if by_field:
        problem |= {"hamiltonian": 0, "structure": "canonical" if d % 2 == 0 else [[0] * d] * d}
    elif by_coefficients:
        with _as_spec_error():
            if callable(diffusion) and calculus is None:
                raise InputError('missing. Write calculus="ito" or "stratonovich".', "calculus")
            if noise not in (None, "shared", "diagonal"):
                raise InputError('is "shared" or "diagonal".', "noise")
            diffusion = np.zeros((d, 1)) if diffusion is None else diffusion
            start = _typical_start({"variables": names, "parameters": parameters or {}, "x0": x0})
            m, axes = noises_of(diffusion, float(parse_number(str(t0))), start, noise)
        problem |= {"drift": [0] * d, "diffusion": [[0] * m] * d}
    else:
        problem |= {"equations": equations, "drift": drift, "diffusion": diffusion, "noise": noise}
        problem |= {"f": f, "hamiltonian": hamiltonian, "noise_hamiltonians": noise_hamiltonians}
        problem |= {"structure": structure, "invariants": invariants, "splitting": splitting}
    spec: dict[str, Any] = {
        "study": "simulate",
        "problem": {k: v for k, v in problem.items() if v is not None},
    }
    spec |= {
        "method": _without_path(method) if by_coefficients else method,
        "step_size": step_size,
        "t0": t0,
        "t_end": t_end,
    }
    counts = {"samples": samples, "seed": seed, "save_every": save_every}
    spec |= {"stop_when": stop_when} if stop_when else {}
    experiment = load(spec | counts | {"allow_failures": allow_failures})
    assert isinstance(experiment, Experiment)
    with _as_spec_error():
        equation = experiment.equation
        if by_field:
            field = from_functions(
                equation.problem, f if callable(f) else None, grad_H, structure, vectorized
            )
            experiment = _with_equation(experiment, equation.with_problem(field), method)
        elif by_coefficients:
            ito = experiment.spec.problem is not None and experiment.spec.problem.calculus == "ito"
            (h,), a = experiment.step_sizes, 0 if drift is None else drift
            equation = from_coefficients(
                equation, experiment.t0, h, a, diffusion, axes, ito, vectorized
            )
            experiment = _with_equation(experiment, equation, method)
    outcome, paths = _paths(experiment)
    if not paths.bears_out_traces():
        called = replace(experiment.problem, may_trace=False)  # type: ignore[call-arg]
        equation = experiment.equation.with_problem(called)
        outcome, paths = _paths(_with_equation(experiment, equation, method))
    if outcome.unmet:
        raise RunError(outcome.unmet[0].for_a_call())
    _warn([notice.for_a_call() for notice in outcome.warnings])
    w, area = (x[..., 0] if x is not None and x.shape[2] == 1 else x for x in (paths.w, paths.area))
    assert w is not None
    if not stop_when:
        return Solution(paths.t, paths.x, w, area)
    events = np.array([*experiment.stop_when, ""])[paths.event]
    return Solution(paths.t, paths.x, w, area, events, paths.stop_time)


def _paths(experiment: Experiment) -> tuple[Outcome, PathsInMemory]:
    workload = Workload(experiment, PathsInMemory)
    assert isinstance(workload.study, PathsInMemory)
    return workload.in_memory(), workload.study


@contextlib.contextmanager
def _as_spec_error() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        key = str((*error.key, "method")[0])
        raise SpecError([Mistake("solve", None, key, str(error))]) from error.__cause__


def _typical_start(problem: dict[str, Any]) -> np.ndarray:
    still = problem | {"f": [0] * len(problem["variables"]), "sigma": 0}
    spec = {"study": "simulate", "problem": still, "method": "heun", "step_size": 1, "t_end": 1}
    assert isinstance(experiment := load(spec), Experiment)
    return experiment.problem.x0_parts[0]


def _without_path(method: str | Mapping[str, Any]) -> str | Mapping[str, Any]:
    return method if isinstance(method, str) else {k: x for k, x in method.items() if k != "path"}


def _with_equation(
    experiment: Experiment, equation: Equation, method: str | Mapping[str, Any]
) -> Experiment:
    ((label, given),) = experiment.methods.items()
    path = "auto" if isinstance(method, str) else method.get("path", "auto")
    if path != "auto" and path not in PATHS:
        raise InputError(f"unknown path. {suggest(str(path), PATHS)}", "path")
    if isinstance(given.method, Projection):
        raise InputError("a projection needs formulas. Give the problem as such.")
    return replace(
        experiment, equation=equation, methods={label: integrator(equation, given.method, path)}
    )
