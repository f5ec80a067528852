"""Every method has order p without noise and ⌊p/2⌋ with it, and no more."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import DOP853, RK45, solve_ivp
from support import one_step, refusal, run, scalar, simulate

from sdeint_cli.methods import registry
from sdeint_cli.methods.quadrature import exact, nodes, weights

# Not separable, so that Verlet is implicit; globally Lipschitz, as the theorem asks.
PROBLEM = {
    "variables": ["q", "p"],
    "hamiltonian": "sqrt(1 + p^2 + q^2/2) + q^2/2",
    "splitting": [["p/sqrt(1 + p^2 + q^2/2)", "-q/sqrt(4 + 4*p^2 + 2*q^2)"], [0, "-q"]],
    "x0": [0.6, 0.4],
}
RALSTON = {"tableau": {"A": [[0, 0], ["2/3", 0]], "b": ["1/4", "3/4"]}}
ORDERS = [
    *zip(["euler", "heun", "kutta3", "rk4", "dopri5", "dop853"], [1, 2, 3, 4, 5, 8], strict=True),
    *((f"{stem}{s}", 2 * s) for stem in ("EPs", "avf", "gauss", "hermite") for s in (1, 2, 3)),
    *((f"radau_iia{s}", 2 * s - 1) for s in (1, 2, 3)),
    *((f"lobatto_iii{kind}{s}", 2 * s - 2) for kind in "ac" for s in (2, 3, 4)),
    *((f"taylor{p}", p) for p in range(1, 7)),
    *[("midpoint", 2), ("tdrk4", 4), ("verlet", 2), ("splitting", 2), (RALSTON, 2)],
    ({"name": "verlet", "compose": 4}, 4),
    ({"name": "splitting", "compose": 4}, 4),
    ({"name": "EPs1", "compose": 6}, 6),
    ({"name": "rk4", "project": ["H"]}, 4),
    ({"name": "midpoint", "project": "H", "symmetric": True}, 2),
]


@pytest.mark.parametrize(("method", "p"), ORDERS, ids=str)
def test_order(method, p):
    keys = {"methods": [method], "observables": ["q", "p", "q*p"], "t_end": 1}
    steps = "2^-1 .. 2^-4" if p > 6 else "2^-3 .. 2^-6" if p > 4 else "2^-5 .. 2^-8"
    ode = run(problem=PROBLEM | {"sigma": 0}, step_sizes=steps, samples=1, **keys)
    (row,) = ode.rows("orders", metric="mean_square")
    assert (round(row["order"]), row["expected"]) == (p, p)
    steps = "2^-6 .. 2^-9" if p > 6 else "2^-8 .. 2^-11" if p == 5 else "2^-7 .. 2^-10"
    sde = run(
        problem=PROBLEM | {"sigma": 1}, step_sizes=steps, samples=10_000 if p > 5 else 2000, **keys
    )
    # A weak error that is lost in the noise has no order; at least one observable must show it.
    fitted = [row for row in sde.rows("orders") if row["order"] != ""]
    assert {row["metric"] for row in fitted} == {"mean_square", "weak"}
    for row in fitted:
        # The leading error of dopri5 is so small that the next one still shows.
        above = 1 if method == "dopri5" else 0.5
        assert row["expected"] == p // 2
        assert -0.5 < row["order"] - p // 2 < above, row
    assert ("has order 0" in sde.result.stderr) == (p == 1)


def test_euler_converges_to_the_ito_solution():
    paths = simulate(scalar("x", 1), "euler", "2^-12", 1, 50, save_every=4096).paths("euler")
    stratonovich = np.exp(1 + paths["w"][:, -1] / 2)
    np.testing.assert_allclose(paths["x"][:, -1, 0] / stratonovich, np.exp(-1 / 8), rtol=0.02)


@pytest.mark.parametrize(("name", "peer"), [("dopri5", RK45), ("dop853", DOP853)])
def test_dormand_prince_steps_equal_scipys(name, peer):
    solver = peer(lambda t, y: [y[1], -np.sin(y[0])], 0, [1, 0], 1, first_step=1, rtol=1, atol=1)
    solver.step()
    np.testing.assert_allclose(one_step("pendulum", name, 1), solver.y, rtol=1e-14)


def test_taylor30_expands_every_kind_of_function():
    formulas = "tan(y/4) + atan2(x, y) - asinh(x) + y^0.3", "log(1 + x^2)/cosh(y) - sqrt(y)*exp(-x)"

    def f(t, u):
        x, y = u
        first = np.tan(y / 4) + np.arctan2(x, y) - np.arcsinh(x) + y**0.3
        return [first, np.log(1 + x**2) / np.cosh(y) - np.sqrt(y) * np.exp(-x)]

    expected = solve_ivp(f, (0, -0.2), [0.5, 2], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    problem = {"variables": ["x", "y"], "f": list(formulas), "x0": [0.5, 2]}
    assert abs(one_step(problem, "taylor30", -0.2) - expected).max() < 1e-13
    assert abs(one_step(problem, "taylor8", -0.2) - expected).max() > 1e-12


@pytest.mark.parametrize("dmu", [0.2, -7, 40])
def test_each_part_of_a_splitting_is_solved_to_round_off(dmu):
    problem = scalar("cos(x)^2", 0.3, splitting=[["cos(x)^2/4"], ["3*cos(x)^2/4"]])
    expected = np.arctan(dmu + np.tan(0.3))  # the parts commute, so nothing else is lost
    assert one_step(problem, "splitting", dmu)[0] == pytest.approx(expected, rel=1e-14)


def test_avf_equals_eps_only_for_a_constant_structure():
    def gap(problem):
        return abs(one_step(problem, "avf2", 0.3) - one_step(problem, "EPs2", 0.3)).max()

    assert gap("pendulum") < 1e-15 < 1e-6 < gap("rigid_body")


def test_projection_keeps_a_constraint_that_holds_only_on_its_manifold():
    tension = "(u^2 + v^2 - y)"
    problem = {
        "variables": ["x", "y", "u", "v"],
        "f": ["u", "v", f"-{tension}*x", f"-{tension}*y - 1"],
        "invariants": {"length": "x^2 + y^2", "tangent": "x*u + y*v"},
        "x0": [0.6, -0.8, 0, 0],
        "sigma": 0.5,
    }
    projected = {"name": "rk4", "project": ["length", "tangent"], "label": "kept"}
    folder = simulate(problem, ["rk4", projected], 0.05, 3, 20)
    assert folder.column("invariants", "max_drift", method="kept").max() < 1e-14
    assert folder.column("invariants", "max_drift", method="rk4").min() > 1e-6


@given(st.integers(2, 8), st.booleans(), st.booleans())
def test_quadrature_has_its_order_and_no_more(s, left, right):
    c = nodes(s, left, right)
    order = 2 * s - left - right
    errors = [abs(exact(weights(c)) @ exact(c) ** k * (k + 1) - 1) for k in range(order + 1)]
    assert max(errors[:-1]) < 1e-40 < 1e-12 < errors[-1]


def test_names_ignore_case():
    assert [registry.find(x).name for x in ("eps2", "Radau-IIA3")] == ["EPs2", "radau_iia3"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"problem": "sir", "methods": "EPs2"}, "use gauss2"),
        ({"methods": "verlet"}, "Use midpoint"),
        ({"problem": "lotka_volterra", "methods": "splitting"}, "no `splitting`"),
        ({"problem": {"name": "kubo", "splitting": [["-x2", 0], [0, "x2"]]}}, "do not sum to f"),
        ({"methods": [{"name": "rk4", "compose": 6}]}, "not a symmetric method"),
        ({"methods": [{"name": "midpoint", "compose": 5}]}, "even order"),
        ({"methods": [{"name": "rk4", "project": "E"}]}, "no invariant 'E'"),
        ({"methods": [{"name": "rk4", "project": ["H", "H"]}]}, "dependent"),
        ({"methods": [{"name": "rk4", "symmetric": True}]}, "Add `project`"),
        ({"methods": [{"tableau": {"A": [[0, 0]], "b": [1, 0]}}]}, "tableau.A: does not match b"),
    ],
)
def test_a_method_that_does_not_fit(keys, message):
    assert message in refusal(**keys)
