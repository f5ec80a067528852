"""First passage, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from scipy import stats
from support import ask, refusal

from sdeint_cli import solve

ITO = {"calculus": "ito"}
PLANE = ["dx = dW1", "dy = dW2"]


def passage(*args, **keys):
    folder = ask(*args, **keys)
    return {row["event"]: row for row in folder.rows("passage")}, " ".join(
        folder.record["warnings"]
    )


def grid_alone(condition, **options):
    """The first grid time at which the paths meet the condition; NaN if they never do."""
    found = solve(method="rk4", **options)
    met = condition(*found.x.transpose(2, 0, 1))
    return np.where(met.any(axis=1), found.t[met.argmax(axis=1)], np.nan)


def test_exit_from_an_interval():
    sides, exact = {"up": "x >= 1", "down": "x <= -1"}, 2 * math.tanh(0.5)
    rows, warnings = passage("dx = 0.5 dt + dW", 0, 0.04, 15, 40_000, stop_when=sides)
    assert rows["up"]["probability"] == pytest.approx(0.731059, rel=0.015)
    assert rows["up"]["probability"] + rows["down"]["probability"] == 1 and not warnings
    row = passage("dx = 0.5 dt + dW", 0, 0.04, 15, 40_000, stop_when="abs(x) >= 1")[0]["stop"]
    assert row["mean_time"] == pytest.approx(exact, rel=0.015) and row["failed"] == 0
    options = {"x0": [0], "step_size": 0.04, "t_end": 15, "samples": 4000}
    times = grid_alone(lambda x: abs(x) >= 1, equations="dx = 0.5 dt + dW", **options)
    assert np.nanmean(times) > 1.1 * exact


@pytest.mark.parametrize("method", ["rk4", "milstein"])
def test_a_price_falls_to_a_barrier(method):
    line = "dS = 0.0054*S dt + 0.3781*S dW"
    rows, _ = passage(line, 425.04, "1/25", 1, 200_000, ITO, method, stop_when="S <= 270.42")
    assert rows["stop"]["probability"] == pytest.approx(0.283027, rel=0.015)
    options = {"x0": [425.04], "step_size": "1/25", "t_end": 1, "samples": 10_000} | ITO
    times = grid_alone(lambda S: S <= 270.42, equations=line, **options)
    assert np.isfinite(times).mean() < 0.9 * 0.283027


def test_escape_from_a_well():
    line = "dx = (x - x^3) dt + 0.7 dW"
    rows, warnings = passage(line, -1, 0.05, 120, 60_000, stop_when="x >= 0")
    assert rows["stop"]["mean_time"] == pytest.approx(5.905, rel=0.015) and not warnings
    options = {"x0": [-1], "step_size": 0.05, "t_end": 60, "samples": 3000}
    assert np.nanmean(grid_alone(lambda x: x >= 0, equations=line, **options)) > 1.1 * 5.905


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_exit_from_a_disc_in_any_units(unit):
    lines = [x.replace("dW", f"{unit} dW") for x in PLANE]
    rows, _ = passage(lines, [0, 0], 0.01, 8, 30_000, stop_when=f"x^2 + y^2 >= {unit}^2")
    assert rows["stop"]["mean_time"] == pytest.approx(0.5, rel=0.015)  # (R² − r²)/2


def test_the_grid_alone_misses_the_disc():
    options = {"x0": [0, 0], "step_size": 0.01, "t_end": 4, "samples": 4000}
    assert (
        np.nanmean(grid_alone(lambda x, y: x * x + y * y >= 1, equations=PLANE, **options)) > 0.55
    )


def test_the_times_have_their_exact_law_at_a_moving_boundary_even_in_one_step():
    """W reaches 1 − t at an inverse Gaussian time."""
    options = {"equations": "dx = dW", "x0": [0], "t_end": 30, "samples": 5000}
    for h in (30, 0.7):
        found = solve(step_size=h, stop_when="x >= 1 - t", method="heun", **options)
        assert stats.kstest(found.stop_time, stats.invgauss(1).cdf).pvalue > 0.001
        assert stats.kstest(found.stop_time, stats.invgauss(1.2).cdf).pvalue < 0.001
        np.testing.assert_allclose(found.x[:, -1, 0], 1 - found.stop_time, atol=1e-12)


def test_correlated_noises():
    exact = 2 * stats.norm.sf(1 / math.sqrt(2 - 2 * 0.6))
    rows, _ = passage(PLANE, [0, 0], 0.25, 1, 40_000, {"correlation": 0.6}, stop_when="x - y >= 1")
    assert rows["stop"]["probability"] == pytest.approx(exact, rel=0.03)


def test_a_variable_without_noise_crosses_and_returns_within_a_step():
    """q = sin t is above 0.999 only between the times 1.5 and 2 of the grid."""
    lines = ["dq = p dt", "dp = -q dt", "dz = dW"]
    rows, _ = passage(lines, [0, 1, 0], 0.25, 3, 50, methods="dop853", stop_when="q >= 0.999")
    assert rows["stop"]["mean_time"] == pytest.approx(math.asin(0.999), abs=0.002)
    rows, warnings = passage(lines, [0, 1, 0], 0.25, 3, 50, stop_when="q >= 1.001")
    assert rows["stop"]["probability"] == 0 and "no path stops" in warnings
    assert rows["stop"]["ci_high"] == pytest.approx(1 - 0.025 ** (1 / 50))


def test_a_root_at_the_boundary_stops_paths_and_loses_none():
    """Feller's diffusion dies out by t with the chance exp(−2 x0/t)."""
    rows, _ = passage("dx = sqrt(x) dW", 0.5, 0.01, 1, 20_000, ITO, "euler", stop_when="x <= 0")
    assert rows["stop"]["probability"] == pytest.approx(math.exp(-1), rel=0.04)
    assert rows["stop"]["failed"] == 0


@pytest.mark.parametrize(
    ("condition", "chance"),
    [
        ("x >= 1e9 and y > 0", 0),
        ("min(x - 1e9, y) > 0", 0),
        ("x >= 1e9 and t >= 5", 0),
        ("x >= 1e9 and t >= 0.5", 0.2921),  # by quadrature over W(1/2)
        ("x >= 1e9 and y < 0", 0.3173),
        ("1e9 <= x <= 1e9 + 1", 0.3173),
        ("(x - 1e9)^2 <= 1", 0.3173),
        ("(1e9 - x)^3 <= 0", 0.3173),
    ],
)
def test_regions_thin_targets_and_mixed_units(condition, chance):
    rows, _ = passage(
        ["dx = 1e9 dW", "dy = -y dt"], [0, -0.01], 0.04, 1, 40_000, stop_when=condition
    )
    assert rows["stop"]["probability"] == pytest.approx(chance, rel=0.03)


@pytest.mark.parametrize("condition", ["sqrt(x) <= 0.01", "log(x) <= -10", "1/x >= 1e4"])
def test_a_condition_that_ends_just_beyond_its_level(condition):
    rows, _ = passage("dx = -dt + 0.01 dW", 1.005, 0.01, 2, 200, stop_when=condition)
    assert rows["stop"]["probability"] == 1
    assert rows["stop"]["mean_time"] == pytest.approx(1.005, abs=0.003)


def test_a_chord_that_cuts_a_curve_crosses_nothing():
    lines = ["dx = y dt + 0.5y∘dW", "dy = -x dt - 0.5x∘dW"]
    rows, _ = passage(lines, [1, 0], 0.1, 2, 500, methods="gauss2", stop_when="x^2 + y^2 <= 0.999")
    assert rows["stop"]["probability"] == 0


def test_sides_share_their_luck_only_if_they_share_their_noise():
    rows, _ = passage("dx = dt + dW", 0, 0.01, 2, 2000, stop_when={"b": "x >= 1.01", "a": "x >= 1"})
    assert rows["b"]["probability"] == 0 < rows["a"]["probability"]
    rows, _ = passage(PLANE, [0, 0], 0.04, 0.04, 40_000, stop_when="x >= 0.1 or y >= 0.1")
    survival = (1 - 2 * stats.norm.sf(0.5)) ** 2
    assert 1 - rows["stop"]["probability"] == pytest.approx(survival, rel=0.04)


def test_the_state_at_a_stop_has_its_variance():
    folder = ask("dx = dW", 0, 0.1, 0.3, 40_000, stop_when="t >= 0.15")
    assert folder.column("statistics", "mean")[-1] == pytest.approx(0.15, rel=0.03)


@pytest.mark.parametrize(("drift", "warns"), [(0, False), (2.5, True)])
def test_a_boundary_that_repels_under_a_root_is_warned_of(drift, warns):
    line = f"dx = {drift} dt + 2 sqrt(x) dW"
    _, warnings = passage(line, 0.2, 0.01, 1, 1000, ITO, "euler", stop_when="x <= 0")
    assert ("pushes back" in warnings) == warns


def test_a_start_that_meets_the_condition():
    rows, warnings = passage("dx = dW", 1, 0.1, 1, 50, stop_when="x >= 1")
    assert (rows["stop"]["probability"], rows["stop"]["mean_time"]) == (1, 0)
    assert "at its start" in warnings


def test_paths_that_still_run_are_warned_of():
    _, warnings = passage("dx = (x - x^3) dt + 0.7 dW", -1, 0.05, 10, 2000, stop_when="x >= 0")
    assert "not the mean time of escape" in warnings


def test_a_step_that_is_too_long_is_warned_of():
    _, warnings = passage(
        "dx = -8x dt + dW", 0, 0.1, 2, 30_000, methods="euler", stop_when="x > 0.7"
    )
    assert "Use a step size of" in warnings


def test_stopping_leaves_the_noise_and_the_earlier_states_alone():
    options = {"equations": "dx = -x dt + dW", "x0": [0], "step_size": 0.01, "t_end": 2}
    free, held = (solve(stop_when=x, samples=300, **options) for x in (None, {"top": "x >= 0.8"}))
    np.testing.assert_array_equal(free.w, held.w)
    after = held.t >= held.stop_time[:, None]
    np.testing.assert_array_equal(held.x[..., 0], np.where(after, 0.8, free.x[..., 0]))
    assert {*held.event} == {"top", ""} and (free.x[..., 0] < 0.8)[after[:, -1]].all(axis=1).any()


def test_tables_count_stopped_paths_whether_or_not_paths_are_saved():
    keys = {"stop_when": "abs(x) >= 1", "observables": "x^2", "quantiles": [0.3]}
    lean, full = (ask("dx = dW", 0, 0.01, 3, 3000, save=x, **keys) for x in (None, "paths"))
    squares = full.paths("rk4")["x"][..., 0] ** 2
    for folder in (lean, full):
        np.testing.assert_allclose(folder.column("statistics", "mean"), squares.mean(axis=0))
        assert folder.column("running", "probability")[-1] == (squares[:, -1] < 1).mean()
        assert folder.column("passage_times", "count").sum() == (squares[:, -1] == 1).sum()
    # Saved paths come in smaller chunks, so the times are added up in another order.
    (row,), (other,) = lean.rows("passage"), full.rows("passage")
    for name in ("mean_time", "time_ci_low", "time_ci_high"):
        np.testing.assert_allclose(row.pop(name), other.pop(name), rtol=1e-14)
    assert row == other


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stop_when": "x1"}, ">="),
        ({"stop_when": "x1 == 1"}, ">="),
        ({"stop_when": "y >= 1"}, "y"),
        ({"stop_when": "sign(x1 - 1) > 0"}, "jumps"),
        ({"stop_when": "x1 >= 1", "increments": "discrete"}, "gaussian"),
    ],
)
def test_bad_conditions(keys, words):
    message = refusal(study="simulate", step_sizes=0.1, **keys)
    assert "stop_when" in message and words in message
