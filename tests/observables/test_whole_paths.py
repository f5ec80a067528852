"""Observables that look at the whole path, each against a closed form."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import ask, refusal, run

ITO = {"calculus": "ito"}
EULER = "euler_maruyama"
ROOT = math.sqrt(2 / math.pi)  # E max W on [0, 1]


def misses(folder, right):
    """The observables whose mean at t_end is off by more than four standard errors."""
    rows = {name: folder.rows("statistics", observable=name)[-1] for name in right}
    return {
        name: (row["mean"], right[name])
        for name, row in rows.items()
        if not abs(row["mean"] - right[name]) <= row["ci_high"] - row["ci_low"] + 1e-12
    }


def wrong(right, equations, x0, h, t_end=1, samples=40_000, **keys):
    return misses(ask(equations, x0, h, t_end, samples, observables=list(right), **keys), right)


def test_conditions_are_one_or_zero():
    tail = stats.norm.sf
    right = {
        "x > 1": tail(1),
        "0 < x <= 1 and y > 0.5": (0.5 - tail(1)) * tail(0.5),
        "not (x >= 1 or y < 0)": (1 - tail(1)) / 2,
        "x > 0 or x < -1 and y > 0": 0.5 + tail(1) / 2,
        "2(x > 0)y^2": 1,
        "if(x > 0, sqrt(x), 0)": integrate.quad(lambda x: x**0.5 * stats.norm.pdf(x), 0, 9)[0],
        "t >= 1": 1,
        "t > 1": 0,
    }
    assert not wrong(right, ["dx = dW1", "dy = dW2"], [0, 0], 0.5)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_extremes_are_exact_for_constant_coefficients(unit):
    later = ROOT * 0.63**0.5
    right = {
        "running_max(x)": ROOT * unit,
        "running_min(x + W*1e-20)": -ROOT * unit,
        "running_max(W, 0.37)": later,
        "running_max(x, 0.5) - x(0.5)": ROOT * 0.5**0.5 * unit,
        "at(0.5, running_max(x))": ROOT * 0.5**0.5 * unit,
        f"running_max(x) > {unit}": 2 * stats.norm.sf(1),
    }
    assert not wrong(right, f"dx = {unit} dW", 0, 0.25)


def test_the_grid_alone_would_miss_the_maximum():
    w = ask("dx = dW", 0, 0.25, 1, 2000, save="paths").paths("rk4")["x"]
    assert w.max(axis=1).mean() < ROOT - 0.2


def test_the_largest_drawdown():
    """Its mean is √(π/2), by Lévy's theorem that of the largest |W|."""
    right = {"running_max(running_max(x) - x)": math.sqrt(math.pi / 2)}
    assert not wrong(right, "dx = dW", 0, 2**-7)


@pytest.mark.parametrize("h", [0.25, 0.1, 0.07])
def test_a_time_between_the_steps(h):
    right = {
        "x(0.33)^2": 0.33,
        "x(0.33)*x(0.35)": 0.33,
        "(x(0.35) - x(0.33))^2": 0.02,
        "(x(0.33) - W(0.33))^2": 0,
        "at(0.33, t + x*y)": 0.33 * 1.5,
        "x(0) + x(1) - x": 0,
    }
    problem = {"correlation": 0.5}
    right = {name.replace("W", "W1"): value for name, value in right.items()}
    assert not wrong(right, ["dx = dW1", "dy = dW2"], [0, 0], h, problem=problem)


def test_the_rows_before_that_time_are_empty():
    folder = ask("dx = dt", 0, 0.25, 1, 2, observables=["x(0.3)"], quantiles=0.5)
    assert folder.column("statistics", "mean").tolist() == ["", "", *[pytest.approx(0.3)] * 3]
    assert folder.column("quantiles", "value").tolist() == ["", "", *[pytest.approx(0.3)] * 3]
    assert not folder.result.stderr


def test_integrals_and_averages():
    right = {
        "integral(x)": math.e - 1,
        "average(x, 0.33)": (math.e - math.exp(0.33)) / 0.67,
        "integral(W)^2": 1 / 3,
        "integral(exp(-t)*x, 0.5)": 0.5,
        "integral(integral(x))": math.e - 2,
        "integral(W > 0)": 0.5 - 2**-7,  # the first step starts at 0, which is not above it
    }
    assert not wrong(right, "dx = x dt + 0.2*x dW", 1, 2**-5, problem=ITO)


def test_without_noise_an_integral_has_the_order_of_rk4():
    def error(h):
        folder = ask("dx = -x^2 dt", 1, h, 1, 1, observables="integral(x)")
        return folder.rows("statistics")[-1]["mean"] - math.log(2)

    assert 3.7 < math.log2(error(0.05) / error(0.025)) < 4.3


def test_the_area_that_a_method_draws_enters_its_integrals():
    """y is the integral as a variable of the equation. The trapezoid rule alone is off by h²/12."""

    def gap(method):
        given = ["dx = dW", "dy = x dt"], [0, 0], 0.25, 1, 2000
        folder = ask(*given, methods=method, observables="(integral(x) - y)^2")
        return folder.rows("statistics")[-1]["mean"]

    assert gap("shark") < 1e-30 < 1e-3 < gap(EULER)


def test_a_stop_ends_what_is_remembered():
    up = 1 / (1 + math.exp(-1))
    time = 2 * (2 * up - 1)
    right = {
        "up": up,
        "stopped and not up": 1 - up,
        "stop_time": time,
        "integral(1) - stop_time": 0,
        "x^2 - integral(1 + x)": 0,  # by Itô's formula
        "running_max(x) > 1": 0,
        "(running_max(x) >= 1) - up": 0,
        "W^2": 20,
        "at(19, W)^2": 19,
    }
    sides = {"up": "x >= 1", "down": "x <= -1"}
    assert not wrong(right, "dx = 0.5 dt + dW", 0, 0.02, 20, 10_000, stop_when=sides)


def test_paths_that_have_left_the_walk_keep_their_memories():
    right = {"x(3.01)": 0, "running_max(x)": math.log(2), "at(5, stop_time) - x(5)^2": 0}
    keys = {"stop_when": "abs(x) >= 1", "quantiles": 0.5}
    assert not wrong(right, "dx = dW", 0, 0.02, 12, 20_000, **keys)


def test_a_lattice_and_a_random_start():
    problem = {"indices": {"i": "1..3"}}
    named = {"peak": "running_max(u[i]) - u[i](0)", "own": "sum(i, u[i](0.3)*W[i])"}
    folder = ask(
        ["du[i] = i dW[i]"], {"u[i]": "normal(0, 1)"}, 0.25, 1, 20_000, problem, observables=named
    )
    assert not misses(folder, {"peak[1]": ROOT, "peak[3]": 3 * ROOT, "own": 0.3 * 6})


@settings(max_examples=5)
@given(time=st.floats(0.01, 0.99), h=st.sampled_from([0.3, 0.125]))
def test_an_integral_is_the_sum_of_its_parts(time, h):
    right = {f"at({time}, integral(t))": time**2 / 2, f"integral(t, {time})": (1 - time**2) / 2}
    assert not wrong(right, "dx = dW", 0, h, samples=2)


def test_a_convergence_study_compares_them_with_a_fine_grid():
    folder = run(
        problem={"equations": "dx = x dt + 0.5*x dW", "x0": 1} | ITO,
        methods="rk4",
        step_sizes="2^-1 .. 2^-4",
        t_end=1,
        samples=20_000,
        observables={"area": "integral(x)"},
    )
    (row,) = folder.rows("orders", observable="area")
    assert row["expected"] == 2 and 1.7 < row["order"] < 2.3
    error = folder.rows("errors", observable="area")[0]
    assert error["ci_low"] < (1 + 2 * math.e**0.5 + math.e) / 4 - (math.e - 1) < error["ci_high"]


def test_a_name_of_the_users_wins():
    problem = {"parameters": {"W": 2, "average": 3, "stopped": 4}}
    assert not wrong({"W + average*(1 + x) + stopped": 9}, "dx = dW", 0, 0.5, problem=problem)


@pytest.mark.parametrize(
    ("observable", "remedy"),
    [
        ("x(2)", "not between t0 and t_end"),
        ("at(t - 1, x)", "Give a number or a parameter"),
        ("x(1/2)", "at(time, x)"),
        ("integral(x*x(0.5))", "later time"),
        ("running_max(x > 1)", "Compare outside"),
        ("if(x, 1, 0)", "Compare it"),
        ("if(x > 0, 1)", "if(x > 0, a, b)"),
        ("x == 1", "equality"),
        ("x > 0 & x < 1", "`and`"),
        ("stopped", "Add `stop_when`"),
        ("W2", "no Wiener process"),
        ("avg(x)", "average"),
    ],
)
def test_what_cannot_be_meant_is_refused(observable, remedy):
    problem = {"equations": "dx = dW", "x0": 0}
    assert remedy in refusal(problem=problem, methods="rk4", observables=[observable])


def test_extremes_of_one_path_agree_with_each_other():
    """The maximum comes before t = 0.25 with the chance 1/3, by the arcsine law."""
    right = {
        "running_max(x) > running_max(x, 0.25)": 1 / 3,
        "running_max(x) < running_max(x, 0.25)": 0,
        "running_max(abs(x)) > running_max(x) + 1e-9": 0.5,
        "abs(running_max(2*W) - 2*running_max(x)) > 1e-9": 0,
    }
    assert not wrong(right, "dx = dW", 0, 2**-6)
