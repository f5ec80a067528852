"""A warning comes when a number is in doubt, names the real cause, and gives advice that helps."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import cli, run, scalar, simulate, write_spec

import sdeint_cli
from sdeint_cli.methods import registry
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import Workload


def over_seeds(problem, observable):
    """The last row and the warnings for 150 seeds."""
    spec = {"study": "simulate", "problem": problem, "method": "rk4", "step_size": "2^-6"}
    spec |= {"t_end": 1, "observables": observable, "save_every": 64}
    experiment = load(spec)
    for seed in range(1, 151):
        seeded = replace(experiment, spec=experiment.spec.model_copy(update={"seed": seed}))
        outcome = Workload(seeded).in_memory()
        yield list(outcome.tables["statistics"])[-1], outcome.warnings


def test_heavy_tails_seldom_miss_the_mean_unwarned():
    runs = list(over_seeds(scalar("x", 1, sigma=1), "x^2"))
    missed = [warnings for row, warnings in runs if not row["ci_low"] < np.exp(4) < row["ci_high"]]
    assert missed.count([]) <= 0.05 * 150 < len(missed)


@pytest.mark.parametrize(
    ("problem", "observable"),
    [("geometric_brownian", "x^2"), ("rigid_body", "x3^2"), ("pendulum", "H"), ("sinh", "x")],
)
def test_well_behaved_problems_are_seldom_warned_of(problem, observable):
    assert sum(bool(warnings) for _, warnings in over_seeds(problem, observable)) <= 0.05 * 150


def test_a_rare_event_that_no_path_shows():
    def warnings(strike):
        return simulate(
            "geometric_brownian", "rk4", 0.1, 1, 500, observables=f"max(x - {strike}, 0)"
        ).result.stderr

    assert "on all paths" in warnings(30)
    assert warnings(3) == ""


@pytest.mark.parametrize("save_every", [1, 100])
def test_steps_that_do_not_resolve_f_on_a_few_paths(save_every):
    keys = {
        "observables": "x",
        "allow_failures": True,
        "save": "statistics",
        "save_every": save_every,
    }
    text = simulate(scalar("x^2", 0.5), "rk4", 0.01, 1, 20_000, **keys).result.stderr
    assert ("do not resolve the equation" in text, "Use far more samples" in text) == (True, False)
    assert "`method: flow`" in text
    advised = simulate(scalar("x^2", 0.5), "flow", 0.01, 1, 20_000, **keys)
    row = advised.rows("statistics")[-1]
    assert row["ci_low"] < 1.434809 < row["ci_high"] < 1.5
    assert "resolve" not in advised.result.stderr


@pytest.mark.parametrize(
    ("problem", "h", "t_end"),
    [
        (scalar("-30*x", 1, sigma=0.01), 0.1, 1),
        ({"variables": ["s", "x"], "f": [1, "sin(pi*s)^200"], "x0": [0, 0], "sigma": 0.01}, 0.3, 3),
    ],
    ids=["stiff", "pulse"],
)
def test_steps_that_do_not_resolve_f_on_any_path(problem, h, t_end):
    assert "the step size makes" in simulate(problem, "rk4", h, t_end, 50).result.stderr
    assert "do not resolve the equation" in simulate(problem, "rk4", h, t_end, 5).result.stderr
    for samples in (50, 5):
        assert "step" not in simulate(problem, "rk4", h / 30, t_end, samples).result.stderr


@pytest.mark.parametrize("is_mixing", [True, False])
def test_chaos_is_a_cause_for_a_warning_only_if_the_mean_is_off(is_mixing):
    """With a single integrand all paths lie on one curve, which the steps soon lose."""
    lorenz = {"variables": ["x", "y", "z"], "x0": [0.1, 1, 20]}
    f = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"]
    additive = {"drift": f, "diffusion": [1, 1, 1], "noise": "diagonal"}
    lorenz |= additive if is_mixing else {"f": f, "sigma": 0.02}
    said = simulate(lorenz, "rk4", 0.01, 30, 1000, save="statistics", observables="z").result.stderr
    assert (said == "") == is_mixing


def test_no_false_alarm_for_euler_maruyama_or_when_all_paths_are_lost():
    circle = {
        "variables": ["x", "y"],
        "drift": ["-x/2", "-y/2"],
        "diffusion": ["-y", "x"],
        "noise": "shared",
        "x0": [1, 0],
    }
    assert (
        simulate(
            circle | {"calculus": "ito"}, "euler", 0.01, 1, 10_000, save="statistics"
        ).result.stderr
        == ""
    )
    assert (
        "rounding"
        not in simulate(scalar("-sqrt(x)", 1, sigma=0.1), "rk4", 0.1, 3, 9, status=1).result.stderr
    )


def test_solve_warns_of_unresolved_steps():
    with pytest.warns(sdeint_cli.NumericalWarning, match="do not resolve the equation"):
        sdeint_cli.solve(lambda x: -30 * x, x0=1, sigma=0.01, t_end=1, step_size=0.1, method="rk4")


@pytest.mark.parametrize(("problem", "order"), [("kubo", 1), ("pendulum", 0)])
def test_projected_euler_is_said_to_solve_another_equation_only_if_it_does(problem, order):
    methods = [{"name": "euler", "project": "H"}]
    folder = run(problem=problem, methods=methods, step_sizes="2^-8 .. 2^-11", t_end=1)
    row = folder.rows("orders")[0]
    assert (row["order"], row["expected"]) == (pytest.approx(order, abs=0.25), order)
    assert ("another equation" in folder.result.stderr) == (order == 0)


@pytest.mark.parametrize(
    ("sigma", "rate", "warned"), [(1, 1, True), (0, 1, False), (1, "x", False)]
)
def test_a_variable_that_stands_for_the_time(sigma, rate, warned):
    problem = {"variables": ["t", "x"], "f": [rate, "cos(t) + 1.1"], "sigma": sigma, "x0": [0, 1]}
    assert (
        "is not the time" in cli("validate", write_spec(problem=problem, methods="heun")).stderr
    ) == warned


def test_euler_on_an_ito_equation_is_euler_maruyama():
    problem = {
        "variables": "S",
        "drift": "0.03*S",
        "diffusion": "0.8*S",
        "calculus": "ito",
        "x0": 100,
    }
    folder = simulate(problem, "euler", 0.3, 1, 20)
    t, w, x = (folder.paths("euler")[name] for name in "twx")
    factors = 1 + 0.03 * np.diff(t) + 0.8 * np.diff(w)
    np.testing.assert_allclose(x[:, 1:, 0], 100 * np.cumprod(factors, axis=1), rtol=1e-12)
    assert "another equation" not in folder.result.stderr
    keys = {"step_sizes": "2^-4 .. 2^-8", "observables": "log(S)", "samples": 40_000}
    rows = run(problem=problem | {"diffusion": "0.6*S"}, methods="euler", **keys).rows("orders")
    assert [row["expected"] for row in rows] == [0.5, 1]
    assert rows[0]["order"] == pytest.approx(0.5, abs=0.05)


def analysis(A, b, digits):
    rows = [[f"{float(x):.{digits}f}" if x else "0" for x in row] for row in [*A, b]]
    Path("method.yaml").write_text(json.dumps({"A": rows[:-1], "b": rows[-1]}))
    return json.loads(cli("analyze", "method.yaml", "--json").stdout)


@pytest.mark.parametrize(
    ("name", "digits"),
    [("dop853", 4), ("dop853", 6), ("dopri5", 4), ("gauss3", 4), ("radau_iia3", 5)],
)
def test_rounded_digits_never_earn_a_property_or_an_order(name, digits):
    method = registry.find(name)
    found = analysis(method.A, method.b, digits)
    assert found["order"] == method.order or (
        found["order_is_lower_bound"] and found["order"] < method.order
    )
    assert found["symmetric"] == (name == "gauss3")  # its rounding happens to be symmetric too
    for key in ("symplectic", "energy_preserving"):
        assert found[key] in ((False,) if method.is_explicit else (False, None))
    assert name != "gauss3" or found["symplectic"] is None


@pytest.mark.parametrize("option", [{}, {"compose": 6}, {"project": "H"}], ids=str)
def test_the_error_that_rounded_digits_add_is_the_one_seen(option):
    tableau = {"A": [[0.25, -0.03868], [0.53868, 0.25]], "b": [0.5, 0.5]}
    keys = {"step_sizes": "2^-17", "t_end": 1, "samples": 16}
    folder = run(problem="pendulum", methods=[{"tableau": tableau} | option], **keys)
    said = float(
        re.search(r"only to the digits typed.* add about (\S+)·h ", folder.result.stderr)[1]
    )
    assert 0.2 < folder.column("errors", "error")[0] / (said * 2**-17) < 5
