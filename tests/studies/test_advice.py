"""Lost paths and doubtful numbers get their real cause, and a remedy that works."""

import math
import re

import pytest
from support import ask, run

ITO = {"calculus": "ito"}


def last(folder, observable):
    return folder.rows("statistics", observable=observable)[-1]


def test_a_true_blow_up_is_not_blamed_on_the_steps():
    given = "dx = x^2 dt + 0.5 dW", 1, 0.01, 0.9, 1000
    folder = ask(*given, observables="x", status=1)
    text = folder.result.stderr
    assert "itself may blow up" in text and "smaller step" not in text
    advised = ask(*given, stop_when=re.search("`stop_when: (.*?)`", text)[1])
    (row,) = advised.rows("passage")
    assert row["failed"] == 0
    assert row["probability"] == pytest.approx(last(folder, "x")["failed"] / 1000, abs=0.05)


@pytest.mark.parametrize(
    ("equations", "x0"),
    [
        ("dx = -x^3 dt + dW", 30),
        ("dx = -3000*x dt + dW", 1),
        (["dq = p dt", "dp = (-q^3 - p) dt + dW"], [200, 0]),
        ("dx = -40*x*log(x) dt + 0.1*x∘dW", 20),
    ],
)
def test_an_unstable_step_is_told_with_one_that_keeps_the_paths(equations, x0):
    text = ask(equations, x0, 0.1, 10, 50, status=1).result.stderr
    assert "blow up" not in text
    assert ("domain of log(x)" in text) == ("log" in equations)
    h = re.search(r"steps are too large: with h = (\S+),", text)[1]
    assert ask(equations, x0, h, 10, 50).rows("failures") == []


def test_a_coefficient_that_is_infinite_at_the_end():
    given = "dX = X*((1.4 - ln(X))/(10 - t) + 0.005) dt + 0.1*X dW", 1, 0.01, 10, 200, ITO
    (text,) = ask(*given, observables="X", status=1).result.stderr.splitlines()
    assert "infinite at t = 10. Use euler_maruyama" in text and "allow_failures" not in text
    advised = ask(*given, methods="euler_maruyama", observables="X")
    assert last(advised, "X")["mean"] == pytest.approx(math.exp(1.4), rel=3e-3)
    assert advised.result.stderr == ""


def test_a_root_that_loses_paths_is_named():
    def attempt(root, status):
        text = f"dv = 0.2*(0.02 - v) dt + 0.5*{root} dW"
        return ask(text, 0.01, 0.01, 5, 4000, ITO, "euler", observables="v", status=status)

    (text,) = attempt("sqrt(v)", status=1).result.stderr.splitlines()
    assert "smaller step" not in text
    row = last(attempt(re.search(r"Write (.*?)\. ", text)[1], status=0), "v")
    assert row["ci_low"] < 0.02 - 0.01 * math.exp(-1) < row["ci_high"]


def stiff(rate, **keys):
    problem = {"equations": f"dx = -{rate} x dt + dW", "x0": 1}
    keys = {"step_sizes": "2^-3 .. 2^-7", "t_end": 1, "samples": 200} | keys
    return run(problem=problem, methods="implicit_euler", **keys)


def assert_errors_are_the_deviation(folder, rate):
    """At these steps the method's own X(1) is far smaller than the true one."""
    error = folder.rows("errors", metric="mean_square")[0]
    assert error["ci_low"] < 1 / math.sqrt(2 * rate) < error["ci_high"]


@pytest.mark.parametrize("rate", [8000, 8700])
def test_the_default_reference_is_stable(rate):
    assert_errors_are_the_deviation(stiff(rate), rate)


@pytest.mark.parametrize("rate", [8000, 8700])
def test_a_reference_that_cannot_be_checked_has_failed(rate):
    folder = stiff(rate, reference={"step_size": "2^-10"}, status=1)
    assert not folder.column("errors", "used_in_fit").any()
    assert "own mean-square error" not in folder.result.stdout
    assert "twice its step" in folder.rows("failures")[0]["cause"]
    h = re.search(r"`reference: \{step_size: (\S+)\}`", folder.result.stderr)[1]
    assert_errors_are_the_deviation(stiff(rate, reference={"step_size": h}), rate)


def test_an_observable_that_the_check_leaves_undefined_is_not_trusted():
    """Euler's steps of 2h make x negative, and those of h do not."""
    keys = {"step_sizes": ["1/3", "1/6"], "t_end": "1/3", "observables": "log(x)"}
    folder = run(
        problem={"equations": "dx = (1e-6 - 4*x) dt + 1e-9 dW", "x0": 1},
        methods="implicit_euler",
        reference={"method": "euler_maruyama", "step_size": "1/6"},
        **keys,
    )
    assert {*folder.column("errors", "left_out_because", metric="weak")} == {"reference error"}


def test_one_path_that_has_not_stopped_is_no_heavy_tail():
    def warnings(observable):
        text = "dx = (x - x^3) dt + sqrt(0.2) dW"
        keys = {"stop_when": "x >= 0.9", "observables": observable}
        folder = ask(text, -1, 0.05, 300, 500, methods="heun", **keys)
        assert 0 < 500 * (1 - folder.rows("passage")[0]["probability"]) < 5
        return folder.result.stderr

    assert warnings("x^2") == ""
    assert "on all but" in warnings("0.9 - x")  # here those few paths are the whole mean


def test_only_fading_noise_is_said_to_repel_paths():
    def warnings(text, x0, level):
        return ask(text, x0, 0.2, 10, 20_000, ITO, stop_when=level).result.stderr

    assert "pushes back" not in warnings("dx = -x dt + dW", 0, "x >= 2.6")
    assert "pushes back" in warnings("dx = (1 - x) dt + sqrt(max(x, 0)) dW", 1, "x <= 0")


def test_an_undefined_observable_is_named_with_its_time():
    def warnings(observable):
        equations = ["dx = -x dt + dW", "dA = x^2 dt"]
        return ask(equations, [0, 0], 0.05, 20, 20, observables=observable).result.stderr

    assert warnings("A/t") == ""
    assert "sqrt(x) overflows or is undefined on some paths, first at t = 0.05" in warnings(
        "sqrt(x)"
    )


@pytest.mark.parametrize(("drift", "is_kinder"), [("p dt", True), ("p dt + dW2", False)])
def test_an_order_above_the_expected_one_is_explained(drift, is_kinder):
    noise = "dW" if is_kinder else "dW1"
    problem = {"equations": [f"dq = {drift}", f"dp = -sin(3*q) dt + {noise}"], "x0": [1, 0]}
    folder = run(problem=problem, methods="rk4", step_sizes="2^-5 .. 2^-8", t_end=1)
    (row,) = folder.rows("orders", metric="mean_square")
    assert (row["order"] > 1.9) == is_kinder
    assert bool(re.search("mean-square.*only a guarantee", folder.result.stdout)) == is_kinder


def test_noise_that_throws_paths_far_out_is_no_blow_up():
    """1/x is a Bessel process of dimension 3, which never reaches 0."""
    text = ask("dx = x^2 dW", 1, 2**-8, 1, 4000, ITO, status=1).result.stderr
    assert "blow up" not in text and "such as 1/x" in text
    advised = ask("dy = 1/y dt - dW", 1, 2**-8, 1, 4000, ITO, "implicit_euler", observables="1/y")
    row = last(advised, "1/y")
    assert row["ci_low"] < math.erf(0.5**0.5) < row["ci_high"]
    assert (
        "itself may blow up"
        in ask("dx = x^4 dt + x^2 dW", 1, 2**-8, 1, 50, ITO, status=1).result.stderr
    )


def test_an_edge_that_the_equation_reaches_is_not_blamed_on_the_steps():
    given = "dx = -log(x) dt + dW", 0.1, 2**-8, 1, 500
    text = ask(*given, methods="heun", status=1).result.stderr
    assert "itself reaches that edge" in text and "smaller step" not in text
    assert ask(*given, methods="euler_maruyama", stop_when="x <= 0.001").rows("failures") == []
