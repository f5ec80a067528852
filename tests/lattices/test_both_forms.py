"""Loops against the same lattice written out site by site, which the other tests pin down."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdeint_cli import limits
from sdeint_cli.spec import forms
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import work_of

DIFFUSION = "(u[i-1] - 2*u[i] + u[i+1])"
PAIRS = {"i": "1..N", "j": "1..N"}


def lattice(equations, x0="sin(i)", N=11, parameters=None, **keys):
    x0 = x0 if isinstance(x0, dict) else {"u[i]": x0}
    problem = {"equations": equations, "x0": x0, "indices": {"i": "1..N"}}
    return problem | {"parameters": {"N": N} | (parameters or {})} | keys


def network(equations, **keys):
    links = {"A[i,j]": {"file": "links.csv", "directed": "true"}}
    return lattice(equations, N=13, parameters=links, indices=PAIRS, **keys)


RING = lattice(f"du[i] = ({DIFFUSION} - u[i]^3) dt + (0.3 + i/20) dW[i]", boundary="periodic")
ITO = lattice(f"du[i] = {DIFFUSION} dt + 0.3*cos(u[i]) dW[i]", boundary="zero", calculus="ito")
FLUX = "du[i] = -u[i] dt + 0.1*sqrt(4 + u[i] + u[i+1]) dW[i] - 0.1*sqrt(4 + u[i-1] + u[i]) dW[i-1]"
CHAIN = {
    "parameters": {"N": 5},
    "indices": {"i": "1..N"},
    "boundary": "periodic",
    "variables": ["q[i]", "p[i]"],
    "hamiltonian": "sum(i, p[i]^2/2 + (q[i+1] - q[i])^2/2 + (q[i+1] - q[i])^4/4)",
    "sigma": 0.3,
    "x0": {"q[i]": "sin(i)/3", "p[i]": "normal(0, 0.2)"},
}
CASES = {
    "an area": {"problem": RING, "method": "shark", "observables": ["integral(sum(i, u[i]^2))"]},
    "a norm": {"problem": RING, "method": "tamed_euler"},
    "derivatives": {"problem": ITO, "method": "milstein"},
    "a series": {"problem": RING, "method": "taylor2"},
    "a flux of noise": {"problem": lattice(FLUX, boundary="periodic", calculus="ito")},
    "a noise from a mean": {
        "problem": lattice("du[i] = -u[i] dt + sqrt(1 + sum(j, u[j]^2)/N) dW[i]", calculus="ito")
    },
    "fields that commute": {
        "problem": lattice("du[i] = 0.1*u[i] dt + 0.2*u[i] dW[i]", 1, calculus="ito"),
        "method": "rk4",
    },
    "a grid": {
        "problem": lattice(
            "du[i,j] = (u[i+1,j] + u[i,j-1] - 2*u[i,j] + sin(t + i)) dt + 0.2*j dW[i,j]",
            {"u[i,j]": "uniform(0, i) + normal(j, 1)"},
            N=2,
            indices={"i": "1..N", "j": "0..9"},
            boundary="no_flux",
        ),
        "observables": ["u[i,j]^2", "sum(j, u[i,j])", "max(i, min(j, u[i,j]))"],
    },
    "ends of their own": {
        "problem": lattice(
            [
                f"du[i] = {DIFFUSION} dt + u[i] dW[i]",
                "du[1] = 0 dt",
                "du[N] = (y - u[N]) dt + 0.3 dW[N]",
                "dy = (sum(i, u[i])/N - y) dt + 0.1 dB",
            ],
            {"u[i]": "(-1)^i", "u[3]": "normal(2, 1)", "y": 1},
            calculus="ito",
        )
    },
    "modes of noise": {
        "problem": lattice(
            f"du[i] = {DIFFUSION} dt + u[i]*sum(k, sin(k*i)/k*dW[k])",
            indices={"i": "1..N", "k": "1..3"},
            boundary="zero",
            calculus="ito",
        ),
        "method": "milstein",
    },
    "a shared sum": {"problem": {"name": "kuramoto", "parameters": {"N": 5}}},
    "all pairs": {
        "problem": lattice(
            "du[i] = (sum(j, w[i-j]*u[j]^2 + J[i,j]*u[j]) + max(j != i, u[j])) dt + 0.2 dW[i]",
            N=9,
            parameters={"w[i]": "cos(i)/N", "J[i,j]": "sin(i + 2*j)/N"},
            indices=PAIRS,
            boundary="periodic",
        )
    },
    "an implicit step beside poles": {
        "problem": lattice("du[i] = sum(j != i, 1/(u[i] - u[j])) dt + dW[i]", "i/10", N=4),
        "method": "implicit_euler",
    },
    "links": {
        "problem": network(
            "du[i] = sum(j, A[j,i]*(u[j] - u[i]))/(1 + sum(j, A[i,j])) dt"
            " + sqrt(1 + u[i]^2 + sum(j, A[i,j]*u[j]^2))/9 dW[i]",
            calculus="ito",
        )
    },
    "a hamiltonian": {"problem": CHAIN, "method": "verlet"},
    "forces between all pairs": {
        "problem": CHAIN
        | {
            "hamiltonian": "sum(i, p[i]^2 + sum(j != i, i*q[j]/(q[i] - q[j])^2 + q[j]^3))/9",
            "x0": {"q[i]": "2*i", "p[i]": "sin(i)"},
        },
        "observables": ["running_min(min(i, min(j != i, abs(q[i] - q[j]))))"],
    },
    "the nearest site": {"problem": RING, "stop_when": "u[i] >= 1.2", "samples": 20},
    "a stop at a sum": {"problem": RING, "stop_when": "sum(i, u[i]) > 2", "samples": 20},
}


def tables(monkeypatch, is_looped, **keys):
    monkeypatch.setattr(forms, "_variables", lambda *_: limits.SITES if is_looped else None)
    spec = {"study": "simulate", "method": "heun", "step_size": 1 / 32, "t_end": 0.5, "samples": 3}
    experiment = load(spec | keys)
    assert experiment.problem.is_looped == is_looped
    found = work_of(experiment).in_memory().tables
    rows = [row for name in ("statistics", "passage", "invariants") for row in found.get(name, ())]
    wanted = ("mean", "variance", "probability", "mean_time", "max_drift")
    return np.array([row[key] for row in rows for key in wanted if key in row], dtype=float)


@pytest.mark.parametrize("case", CASES)
def test_loops_give_the_same_numbers(case, monkeypatch, tmp_path):
    links = "".join(f"{a},{a * 5 % 13 + 1},{a / 10}\n" for a in range(1, 14) if a != 5)
    (tmp_path / "links.csv").write_text("source,target,weight\n" + links)
    looped, written = (tables(monkeypatch, x, **CASES[case]) for x in (True, False))
    assert np.isfinite(written).all()
    np.testing.assert_allclose(looped, written, rtol=1e-9, atol=1e-13)


def test_the_comparison_sees_a_small_change(monkeypatch):
    nudged = RING | {"x0": {"u[i]": "sin(i)", "u[11]": "sin(11) + 1e-6"}}
    first, second = (tables(monkeypatch, True, problem=x) for x in (RING, nudged))
    assert not np.allclose(first, second, rtol=1e-9, atol=1e-13)


@settings(max_examples=25)
@given(
    n=st.integers(501, 540),
    scale=st.sampled_from([1, -1, 2, 0]),
    shift=st.integers(-1200, 1200),
    boundary=st.sampled_from(["periodic", "zero", "no_flux"]),
)
def test_any_index_reads_the_site_that_numpy_pads_with(n, scale, shift, boundary):
    problem = lattice(f"du[i] = u[{scale}*i + ({shift})] dt", "i", N=n, boundary=boundary)
    spec = {"study": "simulate", "problem": problem, "method": "heun", "step_size": 1, "t_end": 1}
    equation = load(spec).equation
    drift = equation.problem.field_at(equation.fields[0], equation.problem.x0_parts[0][:, None])
    mode = {"periodic": "wrap", "zero": "constant", "no_flux": "symmetric"}[boundary]
    padded = np.pad(np.arange(1.0, n + 1), 3000, mode)
    assert (drift[:, 0] == padded[3000 - 1 + scale * np.arange(1, n + 1) + shift]).all()


@pytest.mark.parametrize("method, is_looped", [("implicit_euler", True), ("heun", False)])
def test_an_implicit_step_over_all_pairs_is_looped(method, is_looped):
    problem = {"indices": {"i": "1..30", "j": "1..30"}, "x0": {"x[i]": "i"}}
    problem["equations"] = "dx[i] = sum(j != i, 1/(x[i] - x[j])) dt + dW[i]"
    spec = {"study": "simulate", "problem": problem, "step_size": 0.1, "t_end": 1}
    assert load(spec | {"method": method}).problem.is_looped == is_looped
