"""Answers to a tolerance, against values that no SDE solver has computed."""

import math
from dataclasses import replace

import pytest
from scipy import integrate, stats
from support import refusal, run

from benchmarks.questions import QUESTIONS
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import work_of

UNSET = dict.fromkeys(["methods", "step_sizes", "samples"]) | {"study": "estimate"}
DECAY = "dx = -x dt + dW"
VARIANCE = -math.expm1(-2) / 2  # of its x(1)


def estimate(equations, x0, observable, status=0, problem=None, **keys):
    problem = {"equations": equations, "x0": x0, "calculus": "ito"} | (problem or {})
    keys = UNSET | {"t_end": 1, "tolerance": "1%", "observables": [observable]} | keys
    folder = run(status=status, problem=problem, **keys)
    return folder.rows("estimates")[0], folder


def is_near(row, value, slack=0.0):
    """Within twice the interval, which chance exceeds once in 10,000 runs."""
    return abs(row["value"] - value) <= row["ci_high"] - row["ci_low"] + slack


@pytest.mark.parametrize("name", [name for name, x in QUESTIONS.items() if not x.may_be_too_hard])
def test_known_answers(name):
    question = QUESTIONS[name]
    share = 0.1 if name == "late edge" else 0.02
    folder = run(**UNSET | question.spec | {"tolerance": f"{100 * share}%"})
    (row,) = folder.rows("estimates")
    assert row["reached"] == "yes" and not folder.result.stderr
    assert is_near(row, question.answer, slack=1e-7 * abs(question.answer))  # its last digit
    assert row["sampling_error"] + row["step_error"] <= share * abs(row["value"])


def test_the_intervals_cover_and_without_the_step_error_they_do_not():
    """Near its pole, the Bessel process has a step error that extrapolation does not remove."""
    question = QUESTIONS["Bessel process"]
    true = question.answer
    experiment = load(question.spec | {"tolerance": "0.3%"})
    covered = by_sampling_alone = 0
    for seed in range(40):
        seeded = replace(experiment, spec=experiment.spec.model_copy(update={"seed": seed}))
        (row,) = work_of(seeded).in_memory().tables["estimates"]
        covered += row["ci_low"] <= true <= row["ci_high"]
        by_sampling_alone += abs(row["value"] - true) <= row["sampling_error"]
    assert covered >= 36 and by_sampling_alone < 30


@pytest.mark.parametrize(
    ("observable", "true"),
    [
        ("exp(3*W)", math.exp(4.5)),
        ("exp(x^2/2.2)", 11**0.5),
        ("log(abs(x))", -(0.5772156649015329 + math.log(2)) / 2),
        ("abs(x - 1) < 1e-4", stats.norm.cdf(1.0001) - stats.norm.cdf(0.9999)),
        ("x > 10", stats.norm.sf(10)),
    ],
)
def test_a_single_integrand_needs_no_samples(observable, true):
    row, folder = estimate("dx = dW", 0, observable, tolerance="1e-5%")
    assert is_near(row, true, slack=1e-11 * abs(true))
    assert row["sampling_error"] == 0 and not folder.rows("levels")


@pytest.mark.parametrize(
    ("equations", "x0", "observable", "true"),
    [
        ("dx = -x dt + 1e-9 dW", 0, "x^2", 1e-18 * VARIANCE),
        ("dx = -x dt + 1e120 dW", 0, "x^2", 1e240 * VARIANCE),
        ("dx = (1e12 - x) dt + dW", 1e12, "(x - 1e12)^2", VARIANCE),
        (DECAY, "normal(1, 2)", "x^2", 5 * math.exp(-2) + VARIANCE),
        (
            "dx = (100*exp(-((t - 0.37)/0.004)^2) - x) dt + dW",
            0,
            "x",
            0.4 * math.pi**0.5 * math.exp(-0.63),
        ),
        ("dx = -x/(1 - t) dt + dW", 0, "integral(x^2)", 1 / 6),
        ("dx = sign(t - 0.3) dt + x dW", 0, "x", 0.4),
        ("dx = sqrt(x*(1 - x)) dW", 0.3, "x*(1 - x)", 0.21 / math.e),
        ("dx = dW", 0, "running_max(x) - running_min(x)", 2 * (2 / math.pi) ** 0.5),
        ("dx = (sin(t) - x) dt", 0, "x", (math.sin(1) - math.cos(1) + math.exp(-1)) / 2),
    ],
)
def test_beyond_the_tidy_example(equations, x0, observable, true):
    assert is_near(estimate(equations, x0, observable)[0], true)


def test_a_typed_scheme():
    scheme = {"scheme": ["x_new = x + a(x)*h + b(x)*dW"], "calculus": "ito", "label": "mine"}
    row, folder = estimate(DECAY, 0, "x^2", methods=[scheme])
    assert is_near(row, VARIANCE) and "mine: a scheme" in folder.result.stdout


@pytest.mark.parametrize(
    ("equations", "x0", "observable", "keys", "reason"),
    [
        (DECAY, 0, "x^2", {"tolerance": "0.001%", "budget": 1e6}, "budget of 1e+06 path-steps"),
        (DECAY, 0, "x^2", {"budget": 100}, "before the step error could be judged"),
        (DECAY, 0, "1/x^2", {"budget": 2e7}, "may not exist"),
        ("dx = dW", 0, "1/x", {}, "may not exist"),
        ("dx = dW", 0, "exp(x^2/2)", {}, "may not exist"),
        (DECAY, 0, "x > 5", {}, "too rare"),
        (DECAY, 0, "x", {"tolerance": None}, "cannot be told from 0"),
        ("dx = dW", 0, "x", {}, "cannot be told from 0"),
        (DECAY, 1, "x", {"tolerance": 1e-18}, "below the round-off"),
        ("dx = dW", 1, "x", {"tolerance": 1e-18}, "below the round-off"),
        ("dx = dW", 0, "sqrt(x)", {}, "undefined"),
        ("dx = x^2 dt + dW", 2, "x", {"budget": 1e7}, "paths are lost"),
        ("dx = 1/sqrt(abs(t - 0.31415926)) dt + dW", 0, "x", {}, "near t = 0.314"),
        ("dx = -1e6*x dt + dW", 0, "x^2", {"budget": 1e7}, "relaxes 1e+06 times"),
        ("dx = dW", 0, "log(integral(1/(1e-20 + x^2)))", {"budget": 1e8}, "do not converge"),
    ],
)
def test_what_falls_short_says_why(equations, x0, observable, keys, reason):
    row, folder = estimate(equations, x0, observable, status=1, **keys)
    assert row["reached"] == "no" and reason in folder.result.stderr
    assert sum(folder.column("levels", "cost")) <= keys.get("budget", 2e8)


def test_the_interval_at_the_end_of_the_budget_holds():
    row, _ = estimate(DECAY, 0, "x^2", status=1, tolerance="0.001%", budget=1e6)
    assert is_near(row, VARIANCE) and row["ci_high"] - row["ci_low"] < 0.01


def test_a_method_for_another_equation_is_not_trusted():
    problem = {"calculus": "stratonovich"}
    row, folder = estimate("dx = x dW", 1, "x", status=1, problem=problem, methods="euler")
    assert not is_near(row, math.exp(0.5)) and "another equation" in folder.result.stderr


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"tolerance": 0}, "Give a positive number"),
        ({"tolerance": "1e-14%"}, "round-off"),
        ({"samples": 100}, "is chosen by an estimate"),
        ({"methods": ["rk4", "heun"]}, "one method"),
        ({"quantiles": 0.5}, "study: simulate"),
        ({"increments": "discrete"}, "its own Brownian paths"),
        ({"study": "simulate", "tolerance": 0.1}, "study: estimate"),
    ],
)
def test_what_cannot_be_meant_is_refused(keys, remedy):
    assert remedy in refusal(**UNSET | keys)


def test_a_narrow_barrier_that_long_steps_pass_over():
    """The value is from the backward equation on a grid. Steps that miss the barrier give 0.99."""
    barrier = "dx = (1 - 3*exp(-((x - 0.53)/0.002)^2)) dt + 0.05 dW"
    assert is_near(estimate(barrier, 0, "x", tolerance="3%")[0], 0.7152)


def test_a_drift_that_grows_stiff_later():
    """The variance is ∫ exp(−800(1 − s⁵)) ds."""
    true, _ = integrate.quad(lambda s: math.exp(-800 * (1 - s**5)), 0.9, 1)
    assert is_near(estimate("dx = -2000*t^4*x dt + dW", 1, "x^2", tolerance="5%")[0], true)


def test_one_value_on_all_paths():
    row, _ = estimate("dx = dW", 0, "x^2", stop_when="abs(x) >= 0.1", tolerance="10%")
    assert row["value"] == pytest.approx(0.01)


def test_a_pulse_that_underflows_at_the_start():
    row, _ = estimate("dx = exp(-(x - 30)^2) dt + dW", 0, "x^2")
    assert is_near(row, 1)


def test_a_pulse_that_the_first_level_does_not_see():
    row, _ = estimate("dx = dW", 0, "integral(x^2*if(0.37 < t < 0.371, 1000, 0))", tolerance="10%")
    assert is_near(row, 0.3705)


def test_a_tail_that_small_samples_miss():
    """The law tends to Student's with 3 degrees of freedom, and m = E x² solves m′ = 1 − m."""
    spec = {"study": "estimate", "t_end": 3, "tolerance": "10%", "budget": 1e7}
    spec["problem"] = {"equations": "dx = -x dt + sqrt(1 + x^2) dW", "calculus": "ito", "x0": 0}
    rows = [work_of(load(spec | {"seed": k})).in_memory().tables["estimates"][0] for k in range(12)]
    claims = [row for row in rows if row["reached"] == "yes"]
    assert (
        sum(not row["ci_low"] < -math.expm1(-3) < row["ci_high"] for row in claims)
        <= 2
        < len(claims)
    )


def test_a_wide_interval_is_not_taken_for_a_value_of_zero():
    _, folder = estimate("dx = -5000*x dt + 100 dW", 0, "x^2", status=1, budget=5e7)
    assert "budget" in folder.result.stderr and "from 0" not in folder.result.stderr


def test_losses_are_accepted_only_if_they_are_the_equations():
    """x = 1/(1 − W) ends when W reaches 1. Itô's x² dW never ends, but steps lose it."""
    keys = {"allow_failures": True, "tolerance": "5%", "budget": 1e7}
    row, _ = estimate(
        "dx = x^2 dW", 1, "1/x", problem={"calculus": "stratonovich"}, methods="flow", **keys
    )
    assert is_near(row, 1 / (2 * stats.norm.cdf(1) - 1))
    assert estimate("dx = x^2 dW", 1, "x", status=1, **keys)[0]["reached"] == "no"
