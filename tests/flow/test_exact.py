"""The exact reference, extended precision, and paths that blow up."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import cli, one_step, run, run_file, scalar, simulate, write_spec

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.flow import exact
from sdeint_cli.flow.exact import Flow
from sdeint_cli.spec.load import load

RIGID_BODY = {
    "0.75": "0.84266720469234051162481986874981 0.33104552701088642922921946178634 "
    "-0.42464201532830163510370129690585",
    "10": "0.83107385113111396011964447372944 0.42298732520545774752540922008333 "
    "-0.36110660016348546433142679788006",
}
CLOSED_FORMS = {
    "geometric_brownian": lambda mu: [mpmath.exp(mu)],
    "kubo": lambda mu: [mpmath.cos(mu), mpmath.sin(mu)],
    "sinh": lambda mu: [mpmath.sinh(mu + mpmath.asinh(0.5))],
    "tanh": lambda mu: [mpmath.tanh(mpmath.atanh(0.5) - mu)],
    "arctan": lambda mu: [mpmath.atan(mu + mpmath.tan(0.5))],
    "fatigue_crack": lambda mu: [1 / (1 - mu) if mu < 1 else mpmath.nan],
}


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(45):
        yield


def end_state(folder, method):
    paths = folder.paths(method)
    return [
        mpmath.mpf(a) + b for a, b in zip(paths["x"][0, -1], paths["x_low"][0, -1], strict=True)
    ]


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize(
    ("precision", "tolerance"), [(Precision.DOUBLE, 1e-17), (Precision.EXTENDED, 1e-28)]
)
def test_closed_forms(name, precision, tolerance):
    flow = Flow(
        load({"problem": name, "method": "flow", "step_size": 1, "t_end": 1}).equation, precision
    )

    @given(st.floats(-30, 30) | st.floats(0.9, 0.999))
    def check(mu):
        high, low = flow.at(np.array([[mu], [0]]))[..., 0]
        expected = mpmath.matrix(CLOSED_FORMS[name](mpmath.mpf(mu)))
        if mpmath.isnan(expected[0]):
            assert mu < 1 + 1e-15 or np.isnan(high).all()
        elif name != "fatigue_crack" or mu <= 0.999:
            error = mpmath.matrix(high) + mpmath.matrix(low) - expected
            assert mpmath.norm(error) <= 10 * tolerance * mpmath.norm(expected) * max(1, abs(mu))

    check()


def test_flow_gives_exact_sample_paths():
    problem = {"name": "fatigue_crack", "parameters": {"a": -1, "b": 0.2, "p": 1.5}, "x0": 0.25}
    paths = simulate(problem, "flow", 0.03, 2, 100).paths("flow")
    mu = -paths["t"] + 0.2 * paths["w"]
    np.testing.assert_allclose(paths["x"][..., 0], (2 - mu / 2) ** -2, rtol=1e-15)


def test_the_flow_crosses_a_kink():
    assert one_step(scalar("1 + abs(x)", -1), "flow", 2)[0] == pytest.approx(
        np.exp(2) / 2 - 1, 1e-15
    )


@pytest.mark.parametrize(
    ("g", "integral"),
    [
        ("exp(-100*(x - 30)^2)", np.sqrt(np.pi) / 10),
        ("max(0, 1 - 4*abs(x - 33.5))", 0.25),
        ("1/cosh(9*(x - 41))^2", 2 / 9),
        ("1/(1 + (x - 29)^40)", np.pi / 20 / np.sin(np.pi / 40)),
    ],
)
def test_the_flow_does_not_jump_over_a_distant_feature(g, integral):
    problem = {"variables": ["x", "y"], "f": [1, g], "x0": [0, 1]}
    assert one_step(problem, "flow", 60)[1] == pytest.approx(1 + integral, rel=1e-14)


@pytest.mark.parametrize(
    ("g", "integral"),
    [
        ("sin(pi*x)^20", 3 * math.comb(20, 10) / 2**20),
        ("sin(pi*x)^400", 3 * math.comb(400, 200) / 2**400),
        ("(x*(x - 1)*(x - 2)*(x - 3))^30", None),
        ("max(sin(pi*x)^40 - 0.5, 0)", None),
        ("max(x - 1, 0)^1.5", 2**2.5 / 2.5),
        ("asin(sin(x))", 3 * math.pi - 4.5 - math.pi**2 / 4),
        ("exp(-1/(x - 1.5)^2)", 3 * math.exp(-4 / 9) - 2 * math.sqrt(math.pi) * math.erfc(2 / 3)),
        ("abs(x - 1)^0.3 + max(x - 2, 0)^1.5", (1 + 2**1.3) / 1.3 + 0.4),
    ],
)
@pytest.mark.parametrize("y0", [0, 1])
def test_the_flow_sees_pulses_whose_taylor_coefficients_vanish(g, integral, y0):
    if g.startswith("max(sin"):
        edge = mpmath.asin(mpmath.root(0.5, 40)) / mpmath.pi
        integral = 3 * mpmath.quad(lambda x: mpmath.sinpi(x) ** 40 - 0.5, [edge, 1 - edge])
    elif integral is None:
        integral = mpmath.quad(lambda x: mpmath.ff(x, 4) ** 30, np.linspace(0, 3, 13))
    problem = {"variables": ["x", "y"], "f": [1, f"1e-21*({g})"], "x0": [0, y0 * 1e-21]}
    assert one_step(problem, "flow", 3)[1] * 1e21 == pytest.approx(y0 + float(integral), rel=1e-14)


def test_a_part_of_a_splitting_sees_a_pulse_that_vanishes_at_both_ends():
    parts = [[0, 0], [1, "sin(pi*x)^20"]]
    problem = {"variables": ["x", "y"], "f": parts[1], "splitting": parts, "x0": [0, 1]}
    assert one_step(problem, "splitting", 1)[1] == pytest.approx(1 + math.comb(20, 10) / 2**20)


@pytest.mark.parametrize("method", ["flow", "taylor4", "gauss2"])
def test_contacts_by_the_force_of_hertz(method):
    def f(t, y):
        return y[1], -y[0] - max(y[0], 0) ** 1.5

    expected = integrate.solve_ivp(f, (0, 8), [-1, 0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    problem = {"variables": ["q", "p"], "f": ["p", "-q - max(q,0)^1.5"], "x0": [-1, 0], "sigma": 0}
    end = simulate(problem, method, 0.001, 8).paths(method)["x"][0, -1]
    np.testing.assert_allclose(end, expected, atol=1e-10 if method == "flow" else 1e-6)


def test_a_slow_flow_says_what_it_is_doing(monkeypatch):
    monkeypatch.setattr(exact, "_QUIET_SECONDS", 1e-4)
    monkeypatch.setattr(exact, "_SEARCH_WORK", 0)
    assert "still following the exact flow" in simulate("pendulum", "flow", 50, 50).result.stderr


def test_the_flow_follows_a_component_down_to_1e_minus_43_and_back():
    problem = {"variables": ["x", "y"], "f": [1, "(x - 100)*y/50"], "x0": [0, 1]}
    assert one_step(problem, "flow", 200)[1] == pytest.approx(1, rel=1e-15)


def test_the_flow_starts_components_that_are_high_powers_of_mu():
    names = [f"x{k}" for k in range(30)]
    x = one_step({"variables": names, "f": [0, *names[:-1]], "x0": [1] + [0] * 29}, "flow", 10)
    np.testing.assert_allclose(x, [10**k / math.factorial(k) for k in range(30)], rtol=1e-14)


@pytest.mark.parametrize("mu", RIGID_BODY)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["flow", "EPs8", "taylor16", "dop853"])
def test_the_rigid_body_to_28_digits(mu, sign, method):
    problem = {"name": "rigid_body", "lambda": f"{sign}*{mu}", "sigma": 0}
    h = "1/20000" if method == "dop853" else "1/1000"
    folder = simulate(problem, method, h, 1, precision="extended", save_every=10**5)
    expected = np.array([*map(mpmath.mpf, RIGID_BODY[mu].split())]) * [1, 1, sign]
    assert abs(end_state(folder, method) - expected).max() < 1e-28


def test_extended_precision_carries_constants_noise_and_functions():
    problem = scalar("k*cos(x)^2", 0.1, parameters={"k": 0.3}, sigma=0.7, **{"lambda": 0.9})
    folder = simulate(problem, "gauss8", 0.001, 0.7, precision="extended")
    k, x0, sigma, lam, T = map(mpmath.mpf, ["0.3", "0.1", "0.7", "0.9", "0.7"])
    mu = lam * T + sigma * folder.paths("gauss8")["w"][0, -1]
    assert abs(end_state(folder, "gauss8")[0] - mpmath.atan(k * mu + mpmath.tan(x0))) < 1e-29


def test_orders_4_to_6_need_extended_precision():
    methods = ("--set", "methods=[EPs4, EPs5, EPs6]")
    orders = run_file("extended_precision", *methods).column(
        "orders", "order", metric="mean_square"
    )
    np.testing.assert_allclose(orders, [4, 5, 6], atol=0.5)
    double = run_file("extended_precision", *methods, "--set", "precision=double", status=1)
    assert set(double.column("orders", "order")) == {""}
    assert "hit round-off. Use `precision: extended`" in double.result.stderr


def test_the_exact_reference_gives_the_papers_orders():
    paper = run_file("rigid_body_convergence")
    exact = run_file("rigid_body_convergence", "--set", "reference=exact")
    np.testing.assert_allclose(
        exact.column("orders", "order"), paper.column("orders", "order"), atol=0.02
    )


def test_the_floor_grows_with_the_sensitivity_of_the_flow():
    lorenz = {"variables": ["x", "y", "z"], "x0": [0.1, 1, 20], "sigma": 0}
    lorenz["f"] = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"]
    folder = run(
        problem=lorenz, methods="taylor20", step_sizes="2^-8 .. 2^-10", t_end=20, samples=1
    )
    errors = folder.rows("errors", metric="mean_square")
    assert min(row["error"] for row in errors) > 1e-12
    assert set(folder.column("orders", "order")) == {""}


@pytest.mark.parametrize("h", ["2^-10", "0.5"])
def test_the_share_of_paths_that_blow_up(h):
    keys = {"save": "statistics", "save_every": 512, "allow_failures": True}
    folder = simulate("fatigue_crack", "flow", h, 0.5, 100_000, **keys)
    (row,) = folder.rows("survival")
    assert 0.102 < row["failed_share"] < 0.116
    assert stats.binomtest(int(row["failed"]), 100_000, 0.111575).pvalue > 1e-3
    assert row["ci_low"] > 0.07865  # which looking at μ(T) alone would give
    assert set(folder.column("failures", "cause")) == {"blow-up of the exact solution"}
    assert len(folder.rows("failures")) == row["failed"] == folder.rows("statistics")[-1]["failed"]
    assert "Its mean may not exist" in folder.result.stderr


@pytest.mark.parametrize("method", ["flow", "heun", "midpoint"])
def test_a_lost_path_stays_lost(method):
    folder = simulate("fatigue_crack", method, "2^-7", 0.5, 500, status=1)
    paths, times = folder.paths(method), np.full(500, np.inf)
    times[folder.column("failures", "sample").astype(int)] = folder.column("failures", "t")
    mu, lost = paths["t"] + paths["w"] / 2, np.isnan(paths["x"][..., 0])
    np.testing.assert_array_equal(lost, paths["t"] >= times[:, None])
    assert lost[np.maximum.accumulate(mu, axis=1) >= 1].all()
    assert (lost[:, -1] & (mu[:, -1] < 1)).any()


def test_leaving_the_domain():
    folder = simulate(scalar("-sqrt(x)", 1, sigma=0), "flow", 0.25, 3, status=1)
    (row,) = folder.rows("failures")
    assert row["t"] == pytest.approx(2, abs=1e-6)
    assert "domain" in row["cause"]


@pytest.mark.parametrize("f", ["sqrt(1 - x^2)", "(1 - x^2)^0.7/(1 - x^2)^0.2"])
def test_a_flow_that_touches_the_edge_of_its_domain(f):
    folder = simulate(scalar(f, 0, sigma=0), "flow", 0.25, 3, status=1)
    assert folder.column("failures", "t")[0] == pytest.approx(np.pi / 2, abs=1e-6)


def test_tables_say_that_they_are_conditional():
    folder = run(problem="fatigue_crack", methods="rk4", allow_failures=True, plots=True)
    assert "conditional on survival" in (folder.path / "errors.tex").read_text()
    assert "conditional on survival" in (folder.path / "report.html").read_text()


def textbook(drift, diffusion, calculus="ito", **keys):
    return {
        "variables": "x",
        "x0": 2,
        "drift": drift,
        "diffusion": diffusion,
        "calculus": calculus,
    } | keys


@pytest.mark.parametrize(
    ("calculus", "lam", "rate"), [("ito", 0.22, 0.3), ("Stratonovich", 0.3, 0.38)]
)
def test_geometric_brownian_motion_as_textbooks_write_it(calculus, lam, rate):
    problem = textbook("r*x", "s*x", calculus, parameters={"r": 0.3, "s": 0.4})
    folder = simulate(problem, "rk4", 0.02, 1, 20_000, observables="x", save="statistics")
    assert f"λ = {lam}, σ = 0.4\n  f = (x)" in folder.result.stdout
    last = folder.rows("statistics")[-1]
    assert last["ci_low"] < 2 * np.exp(rate) < last["ci_high"] < 1.02 * last["ci_low"]


@pytest.mark.parametrize(
    ("problem", "solution"),
    [
        (
            textbook("x/2 + sqrt(x^2 + 1)", "sqrt(1 + x^2)"),
            lambda t, w: np.sinh(t + w + np.arcsinh(2)),
        ),
        (textbook("-sin(x)*cos(x)^3/4", "cos(x)^2/2", x0=0), lambda t, w: np.arctan(w / 2)),
        (textbook("3", "-2"), lambda t, w: 2 + 3 * t - 2 * w),
        (textbook("-x", "0"), lambda t, w: 2 * np.exp(-t + 0 * w)),
    ],
)
def test_ito_equations_with_known_solutions(problem, solution):
    paths = simulate(problem, "flow", 0.1, 1, 20).paths("flow")
    np.testing.assert_allclose(paths["x"][..., 0], solution(paths["t"], paths["w"]), 1e-13, 1e-14)


def test_an_ito_system_with_a_hamiltonian():
    problem = textbook(["p - q/8", "-q - p/8"], ["p/2", "-q/2"], variables=["q", "p"], x0=[1, 0])
    folder = simulate(problem | {"hamiltonian": "q^2 + p^2"}, "EPs1", 0.1, 1)
    assert "λ = 0.5, σ = 0.25" in folder.result.stdout


@pytest.mark.parametrize(
    "problem",
    [
        textbook("-x", "1"),
        textbook("x*(1 - x)", "x*(1 - x)/2"),
        textbook("x + 1e-9", "x"),
        textbook("x", [["x", "1"]]),
        textbook("t*x", "x"),
    ],
)
def test_an_equation_that_is_not_single_integrand(problem):
    text = cli("validate", write_spec(problem=problem, methods="rk4")).output
    assert "is not single-integrand" in text
    assert "exact flow" not in text


def test_work_precision():
    keys = {"methods": ["heun", "rk4", "gauss2"], "step_sizes": "2^-3 .. 2^-7"}
    folder = run(study="work_precision", target_error=1e-5, plots=True, **keys)
    errors = run(**keys).column("errors", "error", metric="mean_square")
    np.testing.assert_array_equal(folder.column("work_precision", "error"), errors)
    assert folder.column("work_precision", "evaluations", method="rk4").tolist() == [
        16,
        32,
        64,
        128,
        256,
    ]
    enough = [row for row in folder.rows("work_precision") if row["error"] <= 1e-5]
    (best,) = folder.rows("cheapest")
    assert best["error"] <= 1e-5
    assert best["seconds"] == min(row["seconds"] for row in enough)
