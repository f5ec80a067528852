import numpy as np
import pytest
from scipy import stats
from support import ask, refusal, run, simulate

from sdeint_cli import solve

PENDULUM = {"name": "pendulum", "x0": ["normal(1, 0.3)", "uniform(-0.5, 0.5)"]}


def test_draws_have_their_laws_and_are_independent():
    x0 = ["exp(normal(0, 0.3))", "uniform(2, 5)", "normal(0, 1) + normal(0, 1)"]
    found = solve(["0", "0", "1"], x0=x0, sigma=1, t_end=1, step_size=1, samples=5000)
    a, b, c = found.x[:, 0].T
    for x, law in ((a, stats.lognorm(0.3)), (b, stats.uniform(2, 3)), (c, stats.norm(0, 2**0.5))):
        assert stats.kstest(x, law.cdf).pvalue > 0.001
    assert stats.kstest(c, stats.norm(0, 2).cdf).pvalue < 0.001  # the two draws are not one
    assert abs(np.corrcoef([a, b, c, found.w[:, -1]]) - np.eye(4)).max() < 0.05


def test_a_start_depends_on_the_seed_and_the_sample_alone():
    first = simulate(PENDULUM, ["rk4", "EPs1"], 0.1, 1, 100).paths("rk4")
    other = simulate(PENDULUM, "heun", 0.3, 2, 300).paths("heun")
    np.testing.assert_array_equal(first["x"][:, 0], other["x"][:100, 0])
    np.testing.assert_array_equal(
        first["w"], simulate("pendulum", "rk4", 0.1, 1, 100).paths("rk4")["w"]
    )
    again = simulate(PENDULUM, "rk4", 0.1, 1, 100, seed=2).paths("rk4")
    assert (again["x"][:, 0] != first["x"][:, 0]).all()


@pytest.mark.parametrize("study", ["simulate", "geometry"])
def test_invariants_are_measured_from_each_paths_own_start(study):
    folder = run(problem=PENDULUM, study=study, methods=["EPs2", "heun"], step_sizes=0.1)
    kept, lost = folder.column("invariants", "max_drift")
    assert kept < 1e-14 and 1e-5 < lost < 0.1


def test_a_projection_from_a_start_that_is_partly_random():
    problem, method = PENDULUM | {"x0": ["normal(1, 0.1)", 0]}, {"name": "rk4", "project": "H"}
    folder = run(problem=problem, study="geometry", methods=[method, "rk4"], step_sizes=0.1)
    assert list(folder.column("geometry", "holds", property="invariant:H")) == ["yes", "no"]


def test_orders_against_a_reference_from_each_start():
    keys = {"methods": ["heun", "rk4"], "step_sizes": "2^-4 .. 2^-8", "samples": 2000}
    orders = run(problem=PENDULUM, **keys).column("orders", "order", metric="mean_square")
    assert orders == pytest.approx([1, 2], abs=0.2)


def test_a_stated_solution_reads_each_start():
    problem = {"equations": "dx = x dt + x∘dW", "x0": "uniform(1, 2)", "solution": "x0*exp(t + W)"}
    folder = run(problem=problem, methods="dop853", step_sizes="2^-6 .. 2^-7")
    assert folder.column("errors", "error", metric="mean_square").max() < 1e-9
    assert "solution" in refusal(problem=problem | {"solution": "1.5*exp(t + W)"}, methods="rk4")


def test_a_constraint_that_holds_at_one_start_only_is_refused():
    field = ["-y + x*(1 - x^2 - y^2)", "x + y*(1 - x^2 - y^2)"]
    problem = {"variables": ["x", "y"], "f": field, "sigma": 0.1, "invariants": {"r": "x^2 + y^2"}}
    run(problem=problem | {"x0": [1, 0]}, methods="rk4", study="simulate", step_sizes=0.1)
    assert "invariants" in refusal(problem=problem | {"x0": ["normal(1, 0.1)", 0]}, methods="rk4")


def test_a_start_that_is_no_number_is_a_failed_path():
    folder = ask("dx = dW", "sqrt(normal(1, 1))", 0.5, 1, 2000, status=1)
    assert len(folder.rows("failures")) / 2000 == pytest.approx(stats.norm.cdf(-1), abs=0.03)


def test_own_names_keep_their_meaning():
    parameters = {"normal": 2, "uniform": 3, "sum": 5}
    problem = {"parameters": parameters}
    folder = ask("dx = sum(1 + 1) dt", "normal(1) + uniform(2)", 1, 1, 1, problem, save="paths")
    assert folder.paths("rk4")["x"].ravel().tolist() == [8, 18]
