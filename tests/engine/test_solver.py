"""The implicit solver and its escalation, and compensated summation."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from support import one_step, run, scalar, simulate

from sdeint_cli.spec.load import load
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.walk import Walk


def counts(folder):
    (row,) = folder.record["solver"]
    return row["newton_steps"], row["halved_steps"], row["failed_paths"]


def midpoint_step(f, x0, dmu, **keys):
    return simulate(scalar(f, x0, sigma=0, **{"lambda": dmu}), "gauss1", 1, 1, **keys)


@pytest.mark.parametrize(("rate", "newton"), [(0.1, 0), (50, 1), (1e6, 1)])
def test_newton_takes_over_from_fixed_point_iteration(rate, newton):
    folder = midpoint_step(f"-{rate}*x", 1, 1)
    assert counts(folder) == (newton, 0, 0)
    expected = (1 - rate / 2) / (1 + rate / 2)
    assert folder.paths("gauss1")["x"][0, 1, 0] == pytest.approx(expected, rel=1e-14)


def square_step(x, dmu):
    """The midpoint rule for x' = x², on the root that tends to x as Δμ → 0."""
    return 4 * x / (1 + np.sqrt(1 - 2 * dmu * x)) - x


@pytest.mark.parametrize("dmu", [-30, -3, 0.3, 0.49])
def test_the_root_continues_from_zero(dmu):
    assert one_step(scalar("x^2", 1), "gauss1", dmu)[0] == pytest.approx(square_step(1, dmu), 1e-13)


def test_a_step_without_a_root_is_halved_and_reported():
    folder = midpoint_step("x^2", 1, 0.6)
    assert counts(folder)[1:] == (1, 0)
    expected = square_step(square_step(1, 0.3), 0.3)
    assert folder.paths("gauss1")["x"][0, 1, 0] == pytest.approx(expected, rel=1e-13)
    assert "cut steps into halves (1 of 1" in folder.result.stderr


def test_a_root_beyond_a_pole_is_not_taken():
    assert one_step(scalar("x", 1), "gauss1", 3)[0] == pytest.approx(49)  # not (1 + 1.5)/(1 − 1.5)


def test_hard_steps_agree_with_a_homotopy():
    problem = {"variables": ["q", "p"], "f": ["p", "-9*sin(q) - q^3"], "x0": [2, 1], "sigma": 0}
    y, checked = np.array([2.0, 1]), 0

    def residual(u, dmu):
        return u - y - dmu / 2 * np.array([u[1], -9 * np.sin(u[0]) - u[0] ** 3])

    for dmu in (-1.5, -0.9, 0.8, 1.2, 2):
        folder = simulate(problem | {"lambda": dmu}, "gauss1", 1, 1)
        u = y
        for part in np.linspace(0, dmu, 200):
            u = fsolve(residual, u, args=(part,), xtol=1e-11, full_output=True)[0]
        if counts(folder) == (1, 0, 0):
            np.testing.assert_allclose(folder.paths("gauss1")["x"][0, 1], 2 * u - y, atol=1e-9)
            checked += 1
    assert checked >= 3


def test_a_small_component_is_solved_to_its_own_round_off():
    problem = {"variables": ["a", "b"], "f": ["a/1000", "-b"], "x0": [1e6, 1e-6]}
    assert one_step(problem, "gauss1", 0.5)[1] == pytest.approx(0.6e-6, rel=1e-15, abs=0)


def test_failed_paths_are_counted_and_change_the_exit_status():
    folder = run(problem=scalar("sqrt(x)", 0.05), methods="rk4", status=1)
    failed = folder.column("errors", "failed", metric="mean_square")
    assert failed.min() > 0
    assert [len(folder.rows("failures", step_size=2.0**-k)) for k in (4, 5, 6)] == failed.tolist()
    assert "conditional on survival" in folder.result.stderr


@pytest.mark.parametrize("problem", ["rigid_body", "lotka_volterra"])
@pytest.mark.parametrize("method", ["EPs2", "gauss3", "rk4"])
def test_quick_and_careful_kernels_give_the_same_bits(problem, method):
    spec = {"problem": problem, "method": method, "step_size": "2^-10", "t_end": 0.1}
    ensemble = Ensemble(load(spec))
    (only,) = ensemble.runs
    walk = Walk(ensemble, [only])
    quick, careful = (walk.ends(range(64), careful=x)[only].batch for x in (False, True))
    assert not quick.tally.evaluations.any() and careful.tally.evaluations.all()
    np.testing.assert_array_equal(quick.state, careful.state)


def test_summation_is_compensated():
    folder = simulate(scalar("0.1", 1, sigma=0), "gauss1", "2^-17", 1, save_every=2**17)
    assert abs(folder.paths("gauss1")["x"][0, -1, 0] - 1.1) < 3e-16
    assert abs(np.cumsum([1] + [0.1 * 2**-17] * 2**17)[-1] - 1.1) > 1e-13
