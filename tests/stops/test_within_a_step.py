"""What happens between two steps, where the step is too long to show it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import ask

from sdeint_cli import solve

ITO = {"calculus": "ito"}
EULER = "euler_maruyama"


def is_near(row, value, name="probability", ends=("ci_low", "ci_high")):
    """Within four standard errors."""
    return abs(row[name] - value) < row[ends[1]] - row[ends[0]]


def is_near_in_time(row, value):
    return is_near(row, value, "mean_time", ("time_ci_low", "time_ci_high"))


def ruin(unit=1.0):
    sides = {"up": f"x >= {0.03 * unit}", "down": f"x <= {-0.01 * unit}"}
    return ask(f"dx = {unit} dW", 0, 0.01, 0.1, 20_000, methods=EULER, stop_when=sides)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_gamblers_ruin_within_the_first_step(unit):
    """From a to a width w, the far side is met with the chance a/w, after (w² − a²)/3."""
    up, down = ruin(unit).rows("passage")
    assert is_near(up, 0.25) and up["probability"] + down["probability"] == 1
    assert is_near_in_time(up, (0.04**2 - 0.01**2) / 3)
    assert is_near_in_time(down, (0.04**2 - 0.03**2) / 3)


def test_a_bridge_for_each_side_misjudges_that(without_pieces):
    assert not is_near(ruin().rows("passage")[0], 0.25)


@settings(max_examples=5)
@given(drift=st.floats(1, 30) | st.floats(-30, -1), high=st.floats(0.02, 0.3))
def test_a_narrow_interval_with_drift(drift, high):
    found = solve(
        equations="dx = mu dt + dW",
        parameters={"mu": drift, "high": high},
        x0=0,
        stop_when={"up": "x >= high", "down": "x <= -0.05"},
        method=EULER,
        step_size=0.25,
        t_end=2,
        samples=4000,
    )
    chance = math.expm1(-2 * drift * 0.05) / math.expm1(-2 * drift * (high + 0.05))
    assert stats.binomtest(int((found.event == "up").sum()), 4000, chance).pvalue > 1e-4


def window():
    condition = "x >= 0.5 and 0.52 <= t <= 0.53"
    (row,) = ask("dx = dW", 0, 0.05, 1, 40_000, methods=EULER, stop_when=condition).rows("passage")
    at_opening = stats.norm(scale=0.52**0.5)
    later, _ = integrate.quad(
        lambda x: at_opening.pdf(x) * 2 * stats.norm.cdf((x - 0.5) / 0.1), -1, 0.5
    )
    return is_near(row, at_opening.sf(0.5) + later)


def test_a_window_shorter_than_a_step():
    assert window()


def test_a_bridge_for_each_side_misses_the_window(without_pieces):
    assert not window()


def test_a_wedge_of_correlated_noises_in_one_step():
    """By symmetry, W stays in a wedge of the angle π/3 with a chance that six images give."""
    sides = {"first": "y <= 0", "second": "sqrt(3)*x - y <= 0"}
    start = np.array([0.6, 0.25])
    folder = ask(
        ["dx = dW1", "dy = dW2"], start.tolist(), 1, 1, 40_000, methods=EULER, stop_when=sides
    )
    radius, angle = np.hypot(*start), np.arctan2(start[1], start[0])

    def density(r, phi):
        images = [(s, s * angle + 2 * k * math.pi / 3) for s in (1, -1) for k in range(3)]
        squares = ((s, r * r + radius**2 - 2 * r * radius * math.cos(phi - a)) for s, a in images)
        return r * sum(s * math.exp(-square / 2) for s, square in squares) / (2 * math.pi)

    stays, _ = integrate.dblquad(density, 0, math.pi / 3, 0, 9)
    stopped = sum(row["probability"] for row in folder.rows("passage"))
    assert abs(1 - stopped - stays) < 4 * math.sqrt(stays / 40_000)


@pytest.mark.parametrize(
    ("equations", "x0", "g"),
    [
        ("dx = 0.03 dt + 0.2 dW", "log(100)", "exp(x) - 130"),
        (["dx = dW1", "dy = dW2"], [0.1, 0], "x^2 + 3*y^2 - 4.7"),
        (["dq = p dt", "dp = dW"], [0, 0.5], "0.3*q + q^3 - 0.1"),
    ],
)
def test_a_stopped_path_meets_its_condition(equations, x0, g):
    keys = {"stop_when": f"{g} >= 0", "observables": f"max(sign(-({g})), 0)"}
    folder = ask(equations, x0, 0.02, 1, 3000, **keys)
    still_inside = folder.rows("statistics")[-1]["mean"]
    assert still_inside == pytest.approx(1 - folder.rows("passage")[0]["probability"], abs=1e-12)
    assert 0.05 < still_inside < 0.95


@pytest.mark.parametrize("clock", ["", " + 0*sin(t) dt + 1e-9*t dt"])
def test_the_time_runs_on_and_a_clock_stops(clock):
    """The discounted price is a martingale, so stopping it keeps its mean."""

    def price(observable):
        equations = [f"dS = 0.05*S dt + 0.2*S dW{clock}", "dc = dt"]
        keys = {"stop_when": "S >= 110", "observables": [observable]}
        folder = ask(equations, [100, 0], 0.02, 1, 10_000, ITO, **keys)
        return is_near(folder.rows("statistics")[-1], 100, "mean"), folder.result.stdout

    is_right, said = price("exp(-0.05*t)*S")
    assert not is_right and "t and W run on" in said and "stop_time" in said
    is_right, said = price("exp(-0.05*c)*S")
    assert is_right and "run on" not in said


@pytest.mark.parametrize(
    ("equations", "x0", "condition", "mean_time"),
    [
        (["dx = dW1", "dy = dW2"], [0, 0], "x^2 + y^2 >= 0.01", 0.005),
        ("dx = dW", 0, "x^2 >= 0.01", 0.01),
        ("dx = dW", 0.3, "cos(x) <= 0.8", math.acos(0.8) ** 2 - 0.09),
    ],
)
def test_a_curved_side_that_is_smaller_than_a_step(equations, x0, condition, mean_time):
    """|X|² − dt is a martingale."""
    keys = {"x0": x0, "step_size": 0.5, "t_end": 8, "samples": 5000, "method": EULER}
    found = solve(equations=equations, stop_when=condition, **keys)
    assert abs(found.stop_time.mean() - mean_time) < 4 * found.stop_time.std() / 5000**0.5
    radius = np.linalg.norm(found.x[:, -1], axis=1)
    assert radius == pytest.approx(math.acos(0.8) if "cos" in condition else 0.1, rel=1e-9)


@pytest.mark.parametrize("other", ["t >= 0.3", "y >= 0.5"])
def test_a_path_does_not_rest_beyond_an_independent_side(other):
    """A stopped martingale keeps its mean."""
    keys = {"x0": [0, 0], "step_size": 1, "t_end": 1, "samples": 20_000, "method": EULER}
    sides = {"level": "x >= 0.5", "other": other}
    x = solve(equations=["dx = dW1", "dy = dW2"], stop_when=sides, **keys).x[:, -1, 0]
    assert (x > 0.5).mean() < 1e-3
    assert abs(x.mean()) < 4 * x.std() / len(x) ** 0.5


@pytest.mark.parametrize("level", [-0.99, -0.9, 0])
def test_a_periodic_condition_stops_paths_at_its_first_boundary(level):
    keys = {"x0": 0, "step_size": 1, "t_end": 60, "samples": 10_000, "method": EULER}
    found = solve(equations="dx = dW", stop_when=f"cos(x) <= {level}", save_every=60, **keys)
    assert abs(found.x[found.event == "stop", -1, 0]) == pytest.approx(math.acos(level), rel=1e-6)


@pytest.mark.parametrize("condition", ["max(i, x[i]) >= 1", "-2 >= 2*min(i, -x[i])"])
def test_the_largest_of_many_unequal_sites(condition):
    """Only the first site has noise enough to get there."""
    problem = {"indices": {"i": "1..12"}, "parameters": {"s[i]": 0.1, "s[1]": 3}}
    given = ["dx[i] = s[i] dW[i]"], {"x[i]": 0.5, "x[1]": 0}, 0.02, 0.2, 10_000, problem, EULER
    (row,) = ask(*given, stop_when=condition).rows("passage")
    assert is_near(row, 2 * stats.norm.cdf(-1 / (3 * 0.2**0.5)))


@pytest.mark.parametrize("window", ["(t - 0.4)^2 <= 1e-4", "cos(y - 0.4) >= cos(0.01)"])
def test_a_window_that_is_one_curved_side(window):
    """By the arcsine law, W has a zero in [a, b] with the chance (2/π) atan √((b − a)/a)."""
    given = ["dx = dW", "dy = dt"], [0, 0], 1, 1, 20_000
    (row,) = ask(*given, stop_when=f"x >= 0 and {window}").rows("passage")
    assert is_near(row, 0.5 + math.atan((0.02 / 0.39) ** 0.5) / math.pi)


def test_no_stop_strays_past_a_corner():
    """Without care, about one path in 300,000 does; with this seed, sample 8312."""
    keys = {"x0": [0, 0], "step_size": 1, "t_end": 10, "samples": 40_000, "method": "rk4"}
    found = solve(equations=["dx = dW1", "dy = dW2"], stop_when="abs(x) + abs(y) >= 1", **keys)
    assert abs(found.x[found.event == "stop", -1]).sum(axis=1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("condition", "opens", "shuts"),
    [
        ("0.2 < t < 0.4 and abs(x) <= 1e-4", 0.2, 0.4),
        ("t >= 0.9 and x^2 <= 1e-8", 0.9, 1),
        ("(0.1 < t < 0.3 or 5 < t < 6) and abs(x) <= 1e-9", 0.1, 0.3),
    ],
)
def test_a_thin_target_that_opens_late(condition, opens, shuts):
    """W has a zero in [a, b] with the chance (2/π) acos √(a/b)."""
    folder = ask("dx = dW", 0, 1, 1, 5000, methods=EULER, stop_when=condition)
    assert is_near(folder.rows("passage")[0], 2 * math.acos((opens / shuts) ** 0.5) / math.pi)
    assert "could be judged" not in folder.result.output


def test_a_step_of_too_many_pieces_is_told():
    """In the plane, a path comes near a tiny target very often before it meets it."""
    condition = "abs(x) <= 1e-6 and x^2 + y^2 <= 1e-12"
    folder = ask(["dx = dW1", "dy = dW2"], [1e-5, 0], 1, 1, 200, methods=EULER, stop_when=condition)
    assert "not all visits could be judged" in folder.result.output


@pytest.mark.parametrize("h", [0.02, 0.5])
def test_an_angle_that_jumps_meets_no_target(h):
    """W leaves the unit disc from (r, 0) by the Poisson kernel, whose integral is an arctangent."""
    sides = {"gate": "x^2 + y^2 >= 1 and abs(atan2(y, x)) < 0.1", "wall": "x^2 + y^2 >= 1"}
    folder = ask(["dx = dW1", "dy = dW2"], [0.5, 0], h, 8, 5000, methods=EULER, stop_when=sides)
    assert is_near(folder.rows("passage")[0], 2 * math.atan(3 * math.tan(0.05)) / math.pi)


def test_noise_along_the_side_throws_no_stop_far_away():
    """The paths are (cos W, sin W), and the noise does not move x at (−1, 0)."""
    keys = {"x0": [1, 0], "step_size": 0.05, "t_end": 60, "samples": 4000, "method": "gauss2"}
    found = solve(equations=["dx = -y∘dW", "dy = x∘dW"], stop_when="x <= -0.99", **keys)
    radius = np.linalg.norm(found.x[:, -1], axis=1)
    assert abs(radius - 1).max() < 0.25
    assert abs(radius.mean() - 1) < 0.01


@pytest.mark.parametrize("level", ["x >= 0.5", "exp(x) >= exp(0.5)"])
def test_a_guarded_level_comes_before_a_deadline_in_the_same_step(level):
    sides = {"early": f"{level} and t <= 0.05", "late": f"{level} and t > 0.05", "end": "t >= 0.5"}
    *_, end = ask("dx = dW", 0, 0.1, 1, 30_000, methods=EULER, stop_when=sides).rows("passage")
    assert is_near(end, 1 - 2 * stats.norm.cdf(-(0.5**0.5)))


def test_a_drift_with_a_pole_at_the_end_stops_no_path_by_itself():
    """A Brownian bridge leaves (−1, 1) by Kolmogorov's law."""
    given = "dx = -x/(1 - t) dt + dW", 0, 2**-8, 1, 10_000
    (row,) = ask(*given, methods=EULER, stop_when="abs(x) >= 1").rows("passage")
    assert is_near(row, stats.kstwobign.sf(1))


def test_a_payoff_that_is_zero_is_not_positive():
    given = "dx = dW", 0, 0.05, 2, 10_000
    (row,) = ask(*given, methods=EULER, stop_when="max(x - 1, 0) > 0").rows("passage")
    assert is_near(row, math.erfc(0.5))
