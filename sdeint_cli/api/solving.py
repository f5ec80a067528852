"""`solve`: the paths of one SDE, as arrays."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdeint_cli.api.request import Request
from sdeint_cli.errors import InputError, Mistake, NumericalWarning, RunError, SpecError
from sdeint_cli.outcome import Outcome
from sdeint_cli.problems.coefficients import Coefficient, FunctionEquation
from sdeint_cli.problems.functions import Function
from sdeint_cli.problems.roughness import evenly
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.in_memory import InMemory
from sdeint_cli.studies.workload import Workload

Number = float | str  # text is a formula of constants, such as "2^-7"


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
    trace: bool = True,
) -> Solution:
    """Sample paths of an SDE.

    Give `equations` as printed; or `drift` and `diffusion`, as formulas or as functions of (t, x);
    or, for dX = f(X)(lam dt + sigma∘dW), `f` or `hamiltonian` as formulas, or `f` or `grad_H` as a
    function of x. An x has the shape (d,), or with `vectorized` (d, paths).
    `structure` is B in f = B∇H. The variables are x, or x1, x2, ..., unless named.
    A function is compiled from one call on symbols; with `trace=False` it only ever gets floats.
    """
    problem = {
        "equations": equations,
        "drift": drift,
        "diffusion": diffusion,
        "f": f,
        "hamiltonian": hamiltonian,
        "grad_H": grad_H,
        "structure": structure,
        "noise_hamiltonians": noise_hamiltonians,
        "sigma": sigma,
        "lam": lam,
        "calculus": calculus,
        "noise": noise,
        "correlation": correlation,
        "variables": variables,
        "x0": x0,
        "parameters": parameters,
        "indices": indices,
        "boundary": boundary,
        "invariants": invariants,
        "splitting": splitting,
    }
    settings = {
        "method": method,
        "step_size": step_size,
        "t0": t0,
        "t_end": t_end,
        "samples": samples,
        "seed": seed,
        "save_every": save_every,
        "allow_failures": allow_failures,
        **({"stop_when": stop_when} if stop_when else {}),
    }
    try:
        request = Request(problem, settings, vectorized)
        experiment = request.experiment()
    except InputError as error:
        key = str((*error.key, "method")[0])
        raise SpecError([Mistake("solve", None, key, str(error))]) from error.__cause__

    outcome, paths = _paths(experiment if trace else request.without_traces(experiment))
    if not paths.bears_out_traces():
        outcome, paths = _paths(request.without_traces(experiment))
    if outcome.unmet:
        raise RunError(outcome.unmet[0].for_a_call())
    notices = [notice.for_a_call() for notice in outcome.warnings]
    for message in [*request.doubts, *notices, *_drowned_correction(paths)]:
        warnings.warn(message, NumericalWarning, stacklevel=2)
    return _solution(paths)


def _paths(experiment: Experiment) -> tuple[Outcome, InMemory]:
    workload = Workload(experiment, InMemory)
    assert isinstance(workload.study, InMemory)
    return workload.in_memory(), workload.study


def _drowned_correction(study: InMemory) -> Iterator[str]:
    experiment = study.experiment
    (integrator,) = experiment.methods.values()
    if integrator.is_maruyama or not isinstance(experiment.equation, FunctionEquation):
        return
    t = study.paths.t
    first_paths = study.paths.filled["x"][:8]
    points = np.array([[*x[k], t[k]] for x in first_paths for k in evenly(len(t), most=8)]).T
    points = points[:, np.isfinite(points).all(axis=0)]
    h = float(experiment.step_sizes[0])
    if points.size and (name := experiment.equation.drowned_variable(points, h)):
        yield (
            f"{name} is so large beside its noise that rounding spoils Itô's correction, and the "
            f"paths may follow another equation. Shift {name} toward 0, or give formulas."
        )


def _solution(study: InMemory) -> Solution:
    def by_noise(values: np.ndarray) -> np.ndarray:
        """A single noise gets no axis of its own."""
        return values[..., 0] if values.shape[2] == 1 else values

    arrays = study.paths.filled
    stops = study.stops
    names = np.array([*study.experiment.stop_when, ""])
    return Solution(
        t=study.paths.t,
        x=arrays["x"],
        w=by_noise(arrays["w"]),
        area=by_noise(arrays["area"]) if "area" in arrays else None,
        event=names[stops.event] if stops else None,
        stop_time=stops.time if stops else None,
    )
