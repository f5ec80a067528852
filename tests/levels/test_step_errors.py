"""The step error of a simulation, against each scheme's own exact mean."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ask, cli, run_file, write_spec

from sdeint_cli.statistics.ladder import Change, step_error

ITO = {"calculus": "ito"}
EULER = "euler_maruyama"


def is_within_a_factor(found, true, factor=2):
    return 1 / factor < found / true < factor


@pytest.mark.parametrize(
    ("equations", "x0", "method", "h", "t_end", "observable", "true"),
    [
        ("dx = x dt + 0.2*x dW", 1, EULER, 0.01, 1, "x", math.e),
        (["dq = p dt", "dp = -q dt + 0.5 dW"], [1, 0], EULER, 0.05, 20, "q^2 + p^2", 6),
        (["dq = p dt", "dp = -q dt + 0.5 dW"], [1, 0], "implicit_euler", 0.05, 20, "q^2 + p^2", 6),
        ("dx = -50*x dt + dW", 0, "implicit_euler", 0.1, 1, "x^2", 0.01),
        ("dx = -50*x dt + 1e-9 dW", 0, "implicit_euler", 0.1, 1, "x^2", 1e-20),
        ("dx = 0.05*x dt + 0.2*x dW", 100, "rk4", 0.5, 1, "x - running_min(x)", 18.099526),
        ("dx = -x dt + dW", "normal(3, 1)", EULER, 0.3, 1, "x", 3 / math.e),
    ],
)
def test_it_is_near_the_truth_and_its_advice_works(
    equations, x0, method, h, t_end, observable, true
):
    def last_row(h, samples):
        folder = ask(equations, x0, h, t_end, samples, ITO, method, observables=observable)
        return folder.rows("statistics")[-1], folder.result

    row, said = last_row(h, 60_000)
    assert not row["ci_low"] < true < row["ci_high"]
    assert is_within_a_factor(row["step_error"], row["mean"] - true)
    assert "step_error" in said.stdout
    advised = float(said.stderr.partition("Use a step size of ")[2].split()[0])
    # A hundredth of the samples has an interval ten times as wide.
    row, said = last_row(min(h / 2, 10 * advised), 600)
    assert abs(row["mean"] - true) < row["ci_high"] - row["ci_low"]
    assert "step size" not in said.stderr


def test_it_is_silent_where_it_does_not_matter():
    folder = ask("dx = -x dt + dW", 1, 0.02, 1, 20_000, methods="shark")
    row = folder.rows("statistics")[-1]
    assert abs(row["step_error"]) < (row["ci_high"] - row["ci_low"]) / 20
    assert not folder.result.stderr and "step" not in folder.result.stdout


def test_it_is_zero_for_the_exact_flow_and_unknown_for_discrete_increments():
    exact = ask("dx = x∘dW", 1, 0.5, 1, 100, methods="flow")
    assert exact.rows("statistics")[-1]["step_error"] == 0
    discrete = ask("dx = -x dt + dW", 1, 0.1, 1, 100, increments="discrete")
    assert discrete.rows("statistics")[-1]["step_error"] == ""


def test_without_noise():
    folder = ask("dx = -x dt", 1, 0.1, 1, 1, methods="euler", observables="x")
    error = folder.rows("statistics")[-1]["step_error"]
    assert error == pytest.approx(0.9**10 - 1 / math.e, rel=0.01)
    assert "too small" in folder.result.stderr


def test_an_error_that_has_died_away_by_the_end_is_told():
    said = ask("dx = -8*x dt + 0.1 dW", 5, 0.01, 4, 500, methods=EULER, observables="x").result
    assert "the mean of x at t = 0.25 " in said.stderr


def test_chances_and_times_of_a_passage():
    """For dx = −x dt + dW from −1, the level 0 is met when W(e^2t − 1)/√2 meets 1."""
    folder = ask("dx = -x dt + dW", -1, 0.25, 12, 100_000, methods=EULER, stop_when="x >= 0")
    (row,) = folder.rows("passage")
    assert is_within_a_factor(row["time_step_error"], row["mean_time"] - 1.1472371, 1.5)
    folder = ask("dx = -x dt + dW", -1, 0.25, 1, 100_000, methods=EULER, stop_when="x >= 0")
    (row,) = folder.rows("passage")
    chance = 2 * stats.norm.sf((2 / math.expm1(2)) ** 0.5)
    assert is_within_a_factor(row["step_error"], row["probability"] - chance, 1.5)


def test_quantiles():
    keys = {"methods": EULER, "observables": "x", "quantiles": [0.5, 0.9, 0.9999]}
    folder = ask("dx = -x dt + dW", 2, 0.25, 1, 50_000, **keys)
    law = stats.norm(2 / math.e, (-math.expm1(-2) / 2) ** 0.5)
    *rows, far = folder.rows("quantiles", t=1)
    for row in rows:
        assert is_within_a_factor(row["step_error"], row["value"] - law.ppf(row["quantile"]), 1.5)
    assert far["step_error"] == ""


def test_too_few_events_are_told():
    folder = ask("dx = -x dt + dW", 0, 0.1, 10, 30_000, methods="euler", stop_when="x >= 3")
    assert "too few events were seen to judge the step error of stop" in folder.result.stderr


def test_the_figure_and_the_report_say_so():
    problem = {"equations": "dx = x dt + 0.1 dW", "x0": 1}
    keys = {"study": "simulate", "problem": problem, "methods": EULER, "step_sizes": 0.1}
    folder = run_file(write_spec(**keys), plots=True)
    page = (folder.path / "report.html").read_text(encoding="utf-8")
    assert "the step size makes" in page and "<th>step_error</th>" in page.partition("Figures")[0]
    drawn = (folder.path / "statistics.png").read_bytes()
    summary = json.loads((folder.path / "summary.json").read_bytes())
    del summary["step_errors_matter"]
    Path(folder.path / "summary.json").write_text(json.dumps(summary))
    cli("plot", folder.path)
    assert (folder.path / "statistics.png").read_bytes() != drawn


@given(true_order=st.floats(0.5, 3), claimed=st.sampled_from([1, 2]), size=st.floats(1e-9, 1e12))
def test_the_ladder_finds_a_power_law_whatever_the_order_claimed(true_order, claimed, size):
    errors = [size * 2 ** (-true_order * k) for k in range(6)]
    changes = [Change(b - a, 1e-6 * size) for a, b in zip(errors, errors[1:], strict=False)]
    assert step_error(changes, claimed).error.value == pytest.approx(size, rel=0.05)


def test_one_rung_alone_misses_a_slow_power_law():
    assert step_error([Change(2**-0.5 - 1, 0)], order=2).error.value < 0.5


def test_changes_that_still_grow_are_called_a_guess():
    keys = {"methods": "implicit_euler", "observables": ["x^2", "x > 0.5"]}
    said = ask("dx = -10000*x dt + 100 dW", 0, 0.05, 1, 20_000, **keys).result.stderr
    assert "so that is a guess" in said and "More samples" not in said
    assert 1e-7 < float(said.partition("Use a step size of ")[2].split()[0]) < 1e-4
