import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp
from support import ask, refusal, run, simulate

from sdeint_cli import solve

RING = {"indices": {"i": "1..5"}, "boundary": "periodic"}


@pytest.mark.parametrize("method", ["rk4", "gauss2", "milstein"])
@pytest.mark.parametrize("boundary", ["periodic", "zero"])
def test_indices_mean_the_equations_typed_out(boundary, method):
    def x(i):
        return f"x{(i - 1) % 5 + 1}" if boundary == "periodic" or 1 <= i <= 5 else "0"

    lines = [f"d{x(i)} = ({x(i + 1)} - {x(i - 2)}*{i}) dt + {x(i)}/4 dW{i}" for i in range(1, 6)]
    options = {"t_end": 1, "step_size": 0.1, "samples": 3, "method": method, "calculus": "ito"}
    typed = solve(equations=lines, x0=np.sin(np.arange(1, 6)), **options)
    line = "dx[i] = (x[i+1] - x[i-2]*i) dt + x[i]/4 dW[i]"
    indexed = solve(
        equations=line, x0={"x[i]": "sin(i)"}, **RING | {"boundary": boundary} | options
    )
    np.testing.assert_array_equal(indexed.w, typed.w)
    np.testing.assert_allclose(indexed.x, typed.x, rtol=1e-11)


def test_two_thousand_variables_against_scipy():
    problem = {"name": "lorenz96", "parameters": {"N": 2000, "sigma": 0}}
    x = simulate(problem, "rk4", 0.005, 0.2, save_every=40).paths("rk4")["x"][0]

    def f(t, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    expected = solve_ivp(f, (0, 0.2), 8 + 0.01 * np.sin(np.arange(1, 2001)), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(x[-1], expected.y[:, -1], atol=1e-6)
    assert abs(x[-1] - x[0]).max() > 0.01


def test_a_path_is_the_same_alone_and_in_the_wide_kernel_of_many():
    line = "dx[i] = (sin(x[i+1]) - x[i]^3) dt + dW[i]"
    ring = RING | {"indices": {"i": "1..400"}, "x0": {"x[i]": "cos(i)"}, "method": "euler"}
    alone, many = (
        solve(equations=line, t_end=0.1, step_size=0.02, samples=n, **ring).x for n in (1, 40)
    )
    np.testing.assert_array_equal(alone[0], many[0])
    assert (many[0, -1] != many[-1, -1]).all()


def test_a_mean_field_against_scipy():
    problem = {"name": "kuramoto", "parameters": {"N": 100, "D": 0}}
    x = simulate(problem, "rk4", 0.02, 1, save_every=50).paths("rk4")["x"][0]
    omega = 0.5 * (2 * np.arange(1, 101) - 101) / 100

    def f(t, x):
        return omega + 2 * np.sin(x - x[:, None]).mean(axis=1)

    np.testing.assert_allclose(x[-1], solve_ivp(f, (0, 1), x[0], rtol=1e-11).y[:, -1], atol=1e-6)


def test_the_heat_equation_has_its_stationary_variances():
    """They are the diagonal of the inverse of the second difference: i(N + 1 − i)/(N + 1)."""
    line = "du[i] = (u[i+1] - 2u[i] + u[i-1]) dt + sqrt(2) dW[i]"
    problem, keys = RING | {"boundary": "zero"}, {"observables": "u[i]^2", "save_every": 200}
    folder = ask(line, {"u[i]": 0}, 0.1, 20, 10_000, problem, plots=True, **keys)
    i = np.arange(1, 6)
    assert folder.column("statistics", "mean", t=20) == pytest.approx(i * (6 - i) / 6, rel=0.05)
    assert {"lattice.png", "profiles.png"} <= {x.name for x in folder.path.iterdir()}


def test_a_hamiltonian_chain_keeps_its_energy_for_each_swept_size():
    H = "sum(i, p[i]^2/2 + (q[i+1] - q[i])^2/2 + (q[i+1] - q[i])^4/4)"
    problem = {"parameters": {"N": 3}, "indices": {"i": "1..N"}, "boundary": "periodic"}
    problem |= {"variables": ["q[i]", "p[i]"], "hamiltonian": H, "sigma": 0.2}
    problem |= {"x0": {"q[i]": "sin(i)", "p[i]": "normal(0, 0.1)"}}
    keys = {"study": "simulate", "methods": ["EPs1", "heun"], "step_sizes": 0.05, "samples": 20}
    folder = run(problem=problem, sweep={"problem.parameters.N": [3, 6]}, **keys)
    tables = sorted(folder.path.glob("*/invariants.csv"))
    drifts = np.array([np.loadtxt(x, delimiter=",", skiprows=1, usecols=2) for x in tables])
    assert drifts.shape == (2, 2) and drifts[:, 0].max() < 1e-13 < 1e-5 < drifts[:, 1].min()


def test_a_condition_on_any_site():
    """The first of five independent paths to reach 1."""
    folder = ask("dx[i] = dW[i]", {"x[i]": 0}, 0.02, 0.25, 20_000, RING, stop_when="x[i] >= 1")
    (row,) = folder.rows("passage")
    assert row["probability"] == pytest.approx(1 - (1 - 0.0455003) ** 5, rel=0.04)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"boundary": None}, "boundary"),
        ({"indices": {"i": "1..10^9"}}, "16,777,216"),
        ({"indices": {"i": "5..1"}}, "indices"),
        ({"equations": "dx[i] = x[k] dt + dW[i]"}, "k"),
        ({"equations": "dx[i] = x[i/2] dt + dW[i]"}, "whole"),
    ],
)
def test_bad_lattices(change, words):
    problem = RING | {"equations": "dx[i] = x[i+1] dt + dW[i]", "x0": {"x[i]": 0}} | change
    assert words in refusal(problem={k: x for k, x in problem.items() if x}, methods="rk4")


def test_extremes_over_the_sites_against_the_saved_paths():
    keys = {"observables": ["max(i, x[i])", "min(i, x[i]^2)"], "save": "paths"}
    folder = ask("dx[i] = dW[i]", {"x[i]": 0}, 0.5, 1, 50, {"indices": {"i": "1..7"}}, **keys)
    x = folder.paths("rk4")["x"][:, -1]
    expected = [x.max(axis=1).mean(), (x**2).min(axis=1).mean()]
    assert folder.column("statistics", "mean", t=1) == pytest.approx(expected, rel=1e-12)


def test_kuramoto_shows_its_synchrony():
    folder = simulate({"name": "kuramoto", "parameters": {"N": 6}}, "heun", 0.5, 1, 20)
    theta = folder.paths("heun")["x"][:, -1]
    r = abs(np.exp(1j * theta).mean(axis=1))
    assert folder.column("statistics", "mean", t=1) == pytest.approx([r.mean()], rel=1e-12)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_heat_equation_with_no_flux_has_its_exact_variance(dimensions):
    """Its modes are cosines, with the rates Σ (2 − 2 cos(πk/N)). One of them is 0."""
    letters = "ijk"[:dimensions]

    def u(moved="", by=""):
        return f"u[{','.join(x + by * (x == moved) for x in letters)}]"

    laplacian = " + ".join(f"{u(x, '-1')} - 2*{u()} + {u(x, '+1')}" for x in letters)
    line = f"d{u()} = ({laplacian}) dt + dW[{','.join(letters)}]"
    rates = sum(np.ix_(*[2 - 2 * np.cos(np.pi * np.arange(3) / 3)] * dimensions))
    exact = special.exprel(-2 * rates).mean()

    def is_met(boundary):
        problem = {"indices": dict.fromkeys(letters, "1..3"), "boundary": boundary}
        row = ask([line], {"u": 0}, 2**-6, 1, 4000, problem, "shark").rows("statistics")[-1]
        return abs(row["mean"] - exact) < row["ci_high"] - row["ci_low"]

    assert is_met("no_flux") and not is_met("periodic")


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("sum(j != i, 1/(x[i] - x[j]))", lambda own, others: (1 / (own - others)).sum()),
        ("sum(j ≠ i, cos(x[j] - x[i]))", lambda own, others: np.cos(others - own).sum()),
        ("sum(j != i, x[j]^2)", lambda own, others: (others**2).sum()),
        ("max(j != i, x[j])", lambda own, others: others.max()),
    ],
)
def test_a_site_is_left_out(formula, by_hand):
    keys = {"indices": {"i": "1..5"}, "x0": {"x[i]": "sqrt(i)"}, "method": "euler"}
    x0, x1 = solve(equations=f"dx[i] = {formula} dt", t_end=2**-6, step_size=2**-6, **keys).x[0]
    assert 64 * (x1 - x0) == pytest.approx([by_hand(x0[i], np.delete(x0, i)) for i in range(5)])


def test_repelling_particles():
    """The gap g of two of Dyson's particles has dg = dt/g + √2 dW, so E g² grows at the rate 4."""
    line = "dx[i] = sum(j != i, 1/(x[i] - x[j]))/N dt + dW[i]"
    problem = {"parameters": {"N": 2}, "indices": {"i": "1..N"}}
    folder = ask(
        [line], {"x[i]": "3*i"}, 2**-7, 0.25, 20_000, problem, observables="(x[1] - x[2])^2"
    )
    row = folder.rows("statistics")[-1]
    assert abs(row["mean"] - (9 + 0.25 * 4)) < row["ci_high"] - row["ci_low"]


def test_a_sum_of_all_noises_at_every_site_is_refused():
    problem = {"indices": {"i": "1..3000"}, "equations": "dx[i] = sum(j, dW[j])", "x0": {"x": 0}}
    assert "sqrt(N)*dB" in refusal(problem=problem, methods="heun")
