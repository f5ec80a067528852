"""Tables of the convergence and simulate studies, recomputed from saved paths."""

import numpy as np
import pytest
from scipy import stats
from support import run, scalar, simulate


def test_errors_and_orders_follow_their_definitions():
    steps, problem = [2**-3, 2**-4, 2**-5], scalar("x", 1)
    folder = run(
        problem=problem, methods="gauss1", step_sizes=steps, observables="sin(x)", fit="all"
    )
    strong, weak = [], []
    for h in steps:
        paths = simulate(problem, "gauss1", h, 0.5, 200).paths("gauss1")
        Y, X = paths["x"][:, -1, 0], np.exp(0.5 + 0.5 * paths["w"][:, -1])
        strong.append(np.sqrt(np.mean((Y - X) ** 2)))
        weak.append(abs(np.mean(np.sin(Y) - np.sin(X))))
    for metric, errors in (("mean_square", strong), ("weak", weak)):
        np.testing.assert_allclose(folder.column("errors", "error", metric=metric), errors, 1e-9)
        (row,) = folder.rows("orders", metric=metric)
        assert row["order"] == pytest.approx(np.polyfit(np.log(steps), np.log(errors), 1)[0])
        assert row["ci_low"] < row["order"] < row["ci_high"]


def test_statistics_match_the_saved_paths_and_the_closed_form():
    folder = simulate(scalar("x", 1), "gauss2", 0.01, 1, 5000, observables="x", save_every=30)
    x = folder.paths("gauss2")["x"][..., 0]
    assert folder.column("statistics", "t").tolist() == [0, 0.3, 0.6, 0.9, 1]
    np.testing.assert_allclose(folder.column("statistics", "mean"), x.mean(axis=0), 1e-13)
    np.testing.assert_allclose(
        folder.column("statistics", "variance"), x.var(axis=0, ddof=1), 1e-12
    )
    last = folder.rows("statistics")[-1]
    expected = stats.ttest_1samp(x[:, -1], 0).confidence_interval()
    assert (last["ci_low"], last["ci_high"]) == pytest.approx(tuple(expected))
    error = np.sqrt(last["variance"] / 5000)
    assert abs(last["mean"] - np.exp(1.125)) < 4 * error < abs(last["mean"] - np.exp(1))


def test_drift_is_taken_over_all_steps_whatever_is_saved():
    full = simulate("rigid_body", "rk4", 0.1, 30, 70)
    thin = simulate("rigid_body", "rk4", 0.1, 30, 70, save_every=300)
    drift = abs((full.paths("rk4")["x"] ** 2).sum(axis=2) - 1).max()
    assert thin.column("invariants", "max_drift", invariant="C")[0] == pytest.approx(drift)


def test_long_paths_are_saved_whole():
    paths = simulate(scalar("1", 0), "rk4", "2^-14", 2, 40).paths("rk4")
    np.testing.assert_allclose(paths["x"][..., 0], paths["t"] + paths["w"] / 2, atol=1e-14)


def test_auto_fit_leaves_out_round_off_and_all_keeps_it():
    keys = {"problem": {"name": "rigid_body", "sigma": 0}, "methods": "gauss3", "samples": 1}
    keys |= {"step_sizes": "2^-2 .. 2^-12"}
    auto, everything = run(**keys), run(fit="all", **keys)
    assert auto.column("orders", "order")[0] == pytest.approx(6, abs=0.1)
    assert auto.rows("errors", metric="mean_square")[-1]["left_out_because"] == "round-off"
    assert everything.column("orders", "order")[0] < 4
    assert "round-off" in everything.result.stderr


def test_auto_fit_leaves_out_what_the_reference_cannot_resolve():
    reference = {"method": "gauss1", "step_size": "2^-10"}
    folder = run(methods="gauss3", reference=reference)
    assert set(folder.column("errors", "left_out_because", metric="mean_square")) == {
        "reference error"
    }
    assert folder.column("orders", "order")[0] == ""
    assert "no order is given" in folder.result.stderr


def test_auto_fit_leaves_out_a_weak_error_that_is_noise():
    problem = {"name": "rigid_body", "lambda": 0}  # by symmetry, the weak error of x3 is zero
    folder = run(problem=problem, methods="gauss1", observables="x3", samples=2000)
    assert "noise" in folder.column("errors", "left_out_because", metric="weak")
    assert folder.column("orders", "order", metric="weak")[0] == ""
