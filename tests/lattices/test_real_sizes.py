"""Lattices that are too large to be written out, against closed forms and SciPy."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.sparse.linalg import splu
from support import cli, refusal, run, run_file, simulate, write_spec

from sdeint_cli.levels.step_errors import ladder_cost
from sdeint_cli.noise.normals import streams
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.runner import resources
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import work_of

ON_A_LINE = "(u[i-1] - 2*u[i] + u[i+1])"
ON_A_GRID = "(u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1] - 4*u[i,j])"


def line(n, drift=ON_A_LINE, noise="dW[i]", boundary="periodic", x0=0, **keys):
    equations = f"du[i] = {drift} dt + {noise}"
    problem = {"parameters": {"N": n}, "indices": {"i": "1..N"}}
    problem |= {"boundary": boundary} if boundary else {}
    return problem | {"equations": equations, "x0": {"u": x0}} | keys


def grid(n, rate=1, boundary="periodic"):
    equations = f"du[i,j] = {rate}*{ON_A_GRID} dt + dW[i,j]"
    return line(n, boundary=boundary, equations=equations, indices={"i": "1..N", "j": "1..N"})


def laplacian(n, boundary):
    matrix = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n)).tolil()
    if boundary == "periodic":
        matrix[0, -1] = matrix[-1, 0] = 1
    if boundary == "no_flux":
        matrix[0, 0] = matrix[-1, -1] = -1
    return matrix.tocsr()


def variances(matrix, t):
    """Of du = A u dt + dW from 0, for a symmetric A."""
    rates, modes = np.linalg.eigh(matrix.toarray())
    rates = np.minimum(rates, -1e-12)
    return modes**2 @ (np.expm1(2 * rates * t) / (2 * rates))


@pytest.mark.parametrize(
    "problem, matrix, first",
    [
        (line(600), laplacian(600, "periodic"), "u[1]"),
        (line(600, boundary="no_flux"), laplacian(600, "no_flux"), "u[1]"),
        (grid(24, 0.5), sparse.kronsum(*[laplacian(24, "periodic")] * 2) / 2, "u[1,1]"),
    ],
    ids=["ring", "no_flux", "grid"],
)
def test_the_exact_variances_of_the_heat_equation(problem, matrix, first):
    mean = "sum(i, u[i]^2)/600" if first == "u[1]" else "sum(i, sum(j, u[i,j]^2))/576"
    observables = {"mean": mean, "first": f"{first}^2"}
    keys = {"study": "estimate", "methods": None, "step_sizes": None, "samples": None}
    folder = run(problem=problem, t_end=1, observables=observables, tolerance=0.05, **keys)
    exact = variances(matrix, 1)
    whole, corner = folder.rows("estimates")
    assert whole["ci_low"] < exact.mean() < whole["ci_high"] < 1.03 * exact.mean()
    assert corner["ci_low"] < exact[0] < corner["ci_high"]
    with_zero_ends = variances(laplacian(600, "zero"), 1)[0]
    assert problem["boundary"] != "no_flux" or corner["ci_low"] > with_zero_ends


@pytest.mark.parametrize("method, weight", [("implicit_euler", 1), ("gauss1", 0.5)])
def test_a_stiff_implicit_step_is_that_of_a_sparse_solver(method, weight):
    n, h = 110, 0.5
    chosen = {"name": method, "label": method} | ({"path": "linear"} if weight < 1 else {})
    paths = simulate(grid(n, 100, "no_flux"), chosen, h, 2 * h).paths(method)
    A = 100 * h * sparse.kronsum(*[laplacian(n, "no_flux")] * 2)
    solve = splu((sparse.identity(n * n) - weight * A).tocsc()).solve
    u = np.zeros(n * n)
    for dW in np.diff(paths["w"][0], axis=0):
        u = solve(u + (1 - weight) * (A @ u) + dW)
    np.testing.assert_allclose(paths["x"][0, -1], u, rtol=0, atol=1e-11 * abs(u).max())


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_an_implicit_wave_keeps_its_energy_in_any_units(unit):
    equations = [f"du[i] = v[i]/{unit} dt", f"dv[i] = 400*{unit}*{ON_A_LINE} dt"]
    problem = line(300, equations=equations, x0=0) | {"x0": {"u": "normal(0, 1)", "v": 0}}
    energy = f"sum(i, (v[i]/{unit})^2 + 400*(u[i+1] - u[i])^2)"
    folder = simulate(problem, "midpoint", 0.25, 1, observables=[energy, "u[1]"], save=None)
    found = folder.column("statistics", "mean", observable=energy)
    assert np.ptp(found) < 1e-10 * found[0]
    assert np.ptp(folder.column("statistics", "mean", observable="u[1]")) > 0.01


def test_an_unstable_step_is_told_with_one_that_would_do():
    problem = line(600, drift=f"100*{ON_A_LINE}")  # Euler's steps are stable up to 1/200
    told = simulate(problem, "euler_maruyama", 0.0055, 0.055, save=None).result.output
    assert "unstable at h = 0.0055" in told and "step size of 0.004 or less" in told
    assert "unstable" not in simulate(problem, "euler_maruyama", 0.0049, 0.049).result.output
    growing = line(600, drift="30*u[i]")
    assert "unstable" not in simulate(growing, "euler_maruyama", 0.1, 0.2).result.output


def test_a_large_network_from_a_file_and_its_folder():
    n, rng = 20_000, np.random.default_rng(0)
    A = sparse.random(n, n, density=3 / n, random_state=rng, format="csr")
    x0 = rng.normal(size=n)
    sparse.save_npz("links.npz", A)
    np.save("start.npy", x0)
    problem = {
        "parameters": {"N": n, "A[i,j]": {"file": "links.npz"}},
        "indices": {"i": "1..N", "j": "1..N"},
        "equations": "du[i] = sum(j, A[i,j]*(tanh(u[j]) - u[i])) dt + 0.1 dW[i]",
        "x0": {"u[i]": {"file": "start.npy"}},
    }
    folder = simulate(problem, "euler_maruyama", 0.1, 0.3)
    paths = folder.paths("euler_maruyama")
    u = x0
    for dW in np.diff(paths["w"][0], axis=0):
        u = u + 0.1 * (A @ np.tanh(u) - A @ np.ones(n) * u) + 0.1 * dW
    np.testing.assert_allclose(paths["x"][0, -1], u, rtol=1e-12, atol=1e-14)

    np.save("start.npy", x0 + 1e-9)
    changed = simulate(problem, "euler_maruyama", 0.1, 0.3)
    assert changed.record["fingerprint"] != folder.record["fingerprint"]
    Path("links.npz").unlink()
    again = run_file(folder.path / "spec.yaml")
    assert again.record["fingerprint"] == folder.record["fingerprint"]
    assert again.numbers() == folder.numbers()


def test_tables_with_names_follow_one_order():
    Path("a.csv").write_text("name,a\nann,1\nbob,2\ncy,3\n")
    Path("b.csv").write_text("name,b\ncy,30\nann,10\nbob,20\n")
    parameters = {"a[i]": {"file": "a.csv"}, "b[i]": {"file": "b.csv"}}
    problem = {"parameters": parameters, "indices": {"i": "1..3"}, "x0": {"u": 0}}
    folder = simulate(problem | {"equations": "du[i] = b[i]/a[i] dt"}, "heun", 1, 1)
    assert folder.paths("heun")["x"][0, -1].tolist() == [10, 10, 10]


def test_noises_beyond_the_room_of_a_key_and_spare_cores():
    keys = streams(np.array([0, 1, 2**29 - 1, 2**37]), noises=3 << 16)
    assert len(np.unique(keys)) == keys.size
    problems = [line(n, drift="0", boundary=None) for n in (600, 70_000)]
    few, many = (simulate(problem, "euler_maruyama", 0.25, 1) for problem in problems)
    w = many.paths("euler_maruyama")["w"][0]
    assert (w[:, :600] == few.paths("euler_maruyama")["w"][0]).all()
    first, beyond = w[-1, : 70_000 - 2**16], w[-1, 2**16 :]
    assert abs(beyond.var() - 1) < 0.1 and abs(np.corrcoef(first, beyond)[0, 1]) < 0.06
    by_workers = (run_file(many.path / "spec.yaml", "--workers", k).numbers() for k in (1, 3))
    assert all(numbers == many.numbers() for numbers in by_workers)


def test_the_numbers_of_a_release_that_wrote_the_lattice_out():
    problem = line(520, drift=f"({ON_A_LINE} - u[i]^3)", noise="(0.5 + i/N) dW[i]")
    problem["x0"] = {"u[i]": "normal(0, 0.1)"}
    folder = simulate(problem, "heun", 1 / 32, 1, samples=6, stop_when="u[i] > 1.6", save=None)
    (passage,) = folder.rows("passage")
    found = folder.column("statistics", "mean")[-1], passage["probability"], passage["mean_time"]
    np.testing.assert_allclose(found, [0.19188187667388582, 1.0, 0.3832412405447569], rtol=1e-11)


def test_a_study_of_convergence_shows_the_order_and_no_more():
    problem = line(510, noise="cos(u[i]) dW[i]", calculus="ito")
    keys = {"step_sizes": "2^-4..2^-7", "t_end": 0.5, "samples": 4}
    folder = run(problem=problem, methods=["euler_maruyama", "milstein"], **keys)
    euler, milstein = folder.column("orders", "order", metric="mean_square")
    assert 0.45 < euler < 0.85 < milstein < 1.15


def test_the_step_error_is_measured_on_few_paths_or_said_to_be_missing():
    folder = simulate(line(2000), "euler_maruyama", 1 / 8, 1, samples=8, save=None)
    last = folder.rows("statistics")[-1]
    rates = 4 * np.sin(np.pi * (np.arange(2000) + 0.5) / 2000) ** 2
    exact = np.mean(-np.expm1(-2 * rates) / (2 * rates))
    assert last["ci_low"] > exact
    assert abs(last["mean"] - last["step_error"] - exact) < 1.5 * (last["ci_high"] - last["mean"])
    assert "too large" in folder.result.output
    keys = {"samples": 2, "increments": "discrete", "save": None}
    assert "not measured" in simulate(line(600), "heun", 0.01, 0.1, **keys).result.output


@pytest.mark.parametrize(
    "force, is_pole", [("1/(u[i] - u[j])", True), ("(u[i] - u[j])/abs(u[i] - u[j])", False)]
)
def test_particles_that_step_through_each_other(force, is_pole):
    problem = line(510, drift=f"sum(j != i, {force})/N", boundary=None, x0=0)
    problem["x0"] = {"u[i]": "i/N"}
    told = simulate(problem, "euler_maruyama", 0.01, 0.03, save=None).result.output
    assert ("the drift is infinite" in told) == is_pole


@pytest.mark.parametrize(
    "problem, keys, words",
    [
        (line(20_000), {"precision": "extended"}, "precision: it needs the lattice written out"),
        (line(20_000), {"methods": "flow"}, "flow needs the lattice written out"),
        (line(20_000), {"observables": ["u[1](0.3)"]}, "a time between two steps"),
        (line(20_000, boundary=None), {}, "u[0] is out of range"),
        (line(20_000, drift="u[i/2]"), {}, "an index is 0.5"),
        (line(20_000, noise="u[i] dW[i]"), {}, "calculus: missing"),
        (line(20_000, x0=0) | {"x0": {"u[i]": "1/(i - 7)"}}, {}, "infinite or not a real number"),
        (line(20_000) | {"x0": {"u[1]": 1}}, {}, "nothing for 'u[2]'"),
        (line(20_000, noise="sum(j, dW[j])"), {}, "more than 300 noises"),
        (grid(200), {"observables": ["u[i,j]"]}, "Ask for a cut"),
        (grid(5000), {}, "more than 16,777,216 variables"),
        (line(10, drift="sum(j, 1/(u[i] - u[j]))"), {}, "write sum(j != i, ...)"),
    ],
)
def test_what_is_refused_is_named(problem, keys, words):
    usual = {"study": "simulate", "methods": "heun", "step_sizes": 0.25, "t_end": 1}
    assert words in refusal(problem=problem, **usual | keys)


def test_a_lattice_that_cannot_fit_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(resources, "memory", lambda: 330e6)
    usual = {"study": "simulate", "methods": "heun", "step_sizes": 0.01, "t_end": 0.02}
    small = write_spec(problem=line(600), samples=1, **usual)
    assert json.loads(cli("run", small, "--dry-run", "--json").stdout)["plans"]
    large = write_spec(problem=line(500_000), samples=1, **usual)
    assert "fewer sites" in cli("run", large, status=1).output
    assert not Path("results/spec").exists()


@pytest.mark.parametrize("n", [40, 251])
def test_sites_that_no_wave_has_reached_do_not_hold_up_an_estimate(n):
    equations = [
        "du[i] = p[i] dt",
        f"dp[i] = {ON_A_LINE} dt",
        "dp[1] = (u[2] - 2*u[1] - p[1]) dt + 2 dW",
    ]
    problem = line(n, boundary="zero", equations=equations) | {"x0": {"u": 0, "p": 0}}
    keys = {"study": "estimate", "methods": None, "step_sizes": None, "samples": None}
    folder = run(
        problem=problem, t_end=2, observables=["p[1]^2"], tolerance="5%", budget=10**6, **keys
    )
    A = np.block(
        [[np.zeros((12, 12)), np.eye(12)], [laplacian(12, "zero").toarray(), np.zeros((12, 12))]]
    )
    A[12, 12] = -1
    exact, _ = quad(lambda t: 4 * expm(A * t)[12, 12] ** 2, 0, 2)
    (row,) = folder.rows("estimates")
    assert row["ci_low"] < exact < row["ci_high"]


@pytest.mark.parametrize("n", [20, 600])
def test_parameters_that_are_sums_of_earlier_ones(n):
    Path("links.csv").write_text("source,target\n" + "".join(f"1,{k}\n" for k in range(2, n + 1)))
    parameters = {
        "N": n,
        "A[i,j]": {"file": "links.csv", "directed": False},
        "degree[i]": "sum(j, A[i,j])",
        "total": "sum(i, degree[i])",
        "share[i]": "degree[i]/total",
    }
    problem = line(n, "share[i]", "0 dW", None, parameters=parameters)
    problem["indices"] = {"i": "1..N", "j": "1..N"}
    shares = simulate(problem, "heun", 1, 1).paths("heun")["x"][0, -1]
    np.testing.assert_allclose(shares, [0.5] + [0.5 / (n - 1)] * (n - 1), rtol=1e-14)


def test_a_profile_is_warned_of_once_and_not_by_chance():
    def warnings(observable, h, samples):
        keys = {"observables": [observable], "save": None}
        return simulate(line(600), "euler_maruyama", h, 0.5, samples, **keys).record["warnings"]

    assert "step size makes" not in str(warnings("u[i]", 1 / 4, 3))  # whose mean is 0 with any step
    assert not warnings("u[i]^2", 1 / 256, samples=40)
    (tails,) = warnings("1/u[i]", 1 / 256, samples=100)
    assert "heavy-tailed" in tails and "more sites" in tails


def test_constant_coefficients():
    problem = line(501, "0.05", "0.01 dW[i]", None, x0=-0.065)
    keys = {"observables": ["sum(i, u[i])/N"], "save": None}
    last = simulate(problem, "euler_maruyama", 0.1, 0.3, 2000, **keys).rows("statistics")[-1]
    assert last["mean"] == pytest.approx(-0.05, abs=4 * 0.01 * (0.3 / 501 / 2000) ** 0.5)


@pytest.mark.parametrize(
    "drift, noise, x0, kind",
    [
        ("(2 - 2*u[i] + sum(j, u[j])/N)", "sqrt(u[i])", 0, Kind.COMMUTATIVE),
        ("(sum(j, u[j])/N - 2*u[i])", "sqrt(1 - u[i])", 1, Kind.COMMUTATIVE),
        ("sqrt(u[i])", "sqrt(u[i])", 0, Kind.COMMUTING),
    ],
)
def test_the_kind_of_noise_is_found_from_a_start_at_an_edge(drift, noise, x0, kind):
    problem = line(501, drift, f"{noise} dW[i]", None, x0, calculus="stratonovich")
    problem["indices"] = {"i": "1..N", "j": "1..N"}
    keys = {"study": "simulate", "methods": "heun", "step_sizes": 0.1, "t_end": 1}
    experiment = load(write_spec(problem=problem, **keys))
    assert experiment.equation.kind is kind


def test_the_step_error_of_a_stiff_solve_is_left_out_where_it_would_cost_many_runs():
    def cost(rate):
        problem = line(1501, f"{rate}*{ON_A_LINE}", boundary="no_flux")
        keys = {"study": "simulate", "method": "implicit_euler", "step_size": 1, "samples": 2}
        return ladder_cost(work_of(load(keys | {"problem": problem, "t_end": 100})).ensemble)

    assert cost(1e4) == 0 < cost(1)


def test_a_matrix_with_named_rows_gives_the_order_of_the_sites():
    Path("A.csv").write_text('"","fox","hare"\n"hare",1,2\n"fox",3,4\n')
    Path("r.csv").write_text("name,rate\nfox,10\nhare,100\n")
    parameters = {"N": 2, "A[i,j]": {"file": "A.csv"}, "r[i]": {"file": "r.csv"}}
    problem = line(2, "sum(j, A[i,j]*r[j])", "0 dW", None, parameters=parameters)
    problem["indices"] = {"i": "1..N", "j": "1..N"}
    np.testing.assert_allclose(
        simulate(problem, "heun", 1, 1).paths("heun")["x"][0, -1], [210, 430]
    )


def test_a_switch_is_refused_with_the_way_round():
    problem = line(600, x0="if(i < 10, 1, 0)")
    assert "(1 + sign(x - a))/2" in refusal(problem=problem)


def test_a_large_single_integrand_lattice_is_not_said_to_be_none():
    problem = line(600, "-u[i]", "-u[i]∘dW", None, x0=1)
    spec = write_spec(study="simulate", problem=problem, methods="rk4", step_sizes=0.1, t_end=1)
    text = cli("validate", spec).output
    assert "all commute" in text and "not single-integrand" not in text


@pytest.mark.parametrize("n", [3, 300])
def test_the_round_off_of_an_invariant_is_no_step_error(n):
    equations = ["du[i] = -v[i] dt - v[i]∘dW[i]", "dv[i] = u[i] dt + u[i]∘dW[i]"]
    problem = line(n, boundary=None, equations=equations) | {"x0": {"u": 0.6, "v": 0.8}}
    keys = {"observables": ["max(i, abs(u[i]^2 + v[i]^2 - 1))"], "save": None}

    def warnings(method):
        return str(
            simulate(problem, method, 0.02, 1, 1000 if n < 10 else 64, **keys).record["warnings"]
        )

    assert "step size makes" not in warnings("gauss1")
    assert "step size makes" in warnings("heun")


@pytest.mark.parametrize("n", [61, 601])
def test_a_root_that_only_the_ends_of_a_front_reach_is_warned_of(n):
    def warnings(noise):
        drift = f"({ON_A_LINE} + u[i]*(1 - u[i]))"
        front = "(1 - tanh((i - N/2)/3))/2"
        problem = line(n, drift, f"{noise} dW[i]", "no_flux", calculus="ito")
        problem["x0"] = {"u[i]": front}
        keys = {"observables": ["sum(i, u[i])"], "save": None}
        folder = simulate(problem, "euler_maruyama", 0.05, 5, 200, **keys)
        return str(folder.record["warnings"]), load("spec.yaml").equation.rough_edge

    text, edge = warnings("sqrt(max(u[i]*(1 - u[i]), 0)/50)")
    assert edge and ("step error of" in text or "step size makes" in text)
    assert not warnings("u[i]*(1 - u[i])/50")[1]


@pytest.mark.parametrize("n", [5, 30, 600])
def test_an_estimate_keeps_particles_apart_that_have_a_pole_between_them(n):
    def chosen(force):
        problem = line(n, f"sum(j != i, {force})/N", "dW[i]/sqrt(N)", None)
        problem |= {"indices": {"i": "1..N", "j": "1..N"}, "x0": {"u[i]": "4*i/N"}}
        return [*load({"study": "estimate", "problem": problem, "t_end": 0.5}).methods]

    assert chosen("1/(u[i] - u[j])") == ["implicit_euler"]
    assert chosen("1/(100 + u[i] + u[j])") == ["shark"]
