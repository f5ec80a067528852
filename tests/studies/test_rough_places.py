"""Roots, jumps and poles are found where the paths go, and no method is trusted across them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ask, refusal, run

import sdeint_cli
from sdeint_cli.problems import pilot, roughness
from sdeint_cli.problems.roughness import Flaw
from sdeint_cli.spec.load import load

ITO = {"calculus": "ito"}
# Feller's condition holds at first, and fails once u has fallen.
TWO_FACTORS = ["dv = (u - v) dt + 0.5*sqrt(max(v, 0)) dW", "du = 2(0.02 - u) dt"]
MEAN_OF_V = 0.02 + 0.56 * math.exp(-6) - 0.28 * math.exp(-12)
JUMP = "dx = (1.5 + 0.5*sign(x))∘dW"  # x is 2W above 0 and W below
BESSEL = "dr = 0.5/r dt + dW"


def covers(folder, value, **wanted):
    row = folder.rows("statistics", **wanted)[-1]
    return row["ci_low"] < value < row["ci_high"]


def equation_of(equations, x0, t_end=1, **keys):
    problem = {"equations": equations, "x0": x0} | keys
    spec = {"study": "simulate", "problem": problem, "method": "heun", "step_size": t_end / 4}
    return load(spec | {"t_end": t_end}).equation


@pytest.fixture
def without_pilot(monkeypatch):
    """As when the guess misses an edge."""
    monkeypatch.setattr(pilot, "rough_places", lambda form, span: [])


def two_factors(method):
    return ask(TWO_FACTORS, [0.3, 0.3], 2**-6, 6, 4000, ITO, method, observables="v")


def test_an_edge_that_is_reached_only_later():
    folder = two_factors("rk4")
    assert covers(folder, MEAN_OF_V)
    assert "steep near v = 0" in folder.result.stdout
    assert "another process" not in folder.result.stderr


def test_the_walked_paths_show_an_edge_that_the_guess_has_missed(without_pilot):
    folder = two_factors("rk4")
    assert not covers(folder, MEAN_OF_V)
    assert "steep near v = 0, and paths get there" in folder.result.stderr
    assert "`method: euler_maruyama`" in folder.result.stderr
    advised = two_factors("euler_maruyama")
    assert covers(advised, MEAN_OF_V) and "another process" not in advised.result.stderr


def test_a_reference_is_checked_on_its_own_paths(without_pilot):
    problem = {"equations": TWO_FACTORS, "x0": [0.3, 0.3]} | ITO
    keys = {"problem": problem, "methods": "heun", "step_sizes": "2^-2 .. 2^-4", "t_end": 6}
    assert "`reference: euler_maruyama`" in run(**keys).result.stderr
    assert "another process" not in run(reference="euler_maruyama", **keys).result.stderr


@given(
    dimension=st.floats(0.05, 0.9) | st.floats(1.2, 6),
    unit=st.sampled_from([1e-9, 1.0, 1e12]),
    is_mirrored=st.booleans(),
)
def test_the_forms_differ_at_a_root_of_dimension_below_one(dimension, unit, is_mirrored):
    y = f"({unit} - x)" if is_mirrored else "x"
    a = dimension * unit / 4 * (-1 if is_mirrored else 1)
    text = f"dx = {a} dt + sqrt({unit}*max({y}, 0)) dW - 0.01*{y} dt"
    form = equation_of(text, unit / 2, **ITO).typed_form
    distance = np.linspace(1e-5, 1e-3, 50)[None] * unit
    points = unit - distance if is_mirrored else distance
    found = roughness.rough_diffusion(form, points, np.full((1, 50), 0.1), h=0.01, zooms=2)
    assert [place.flaw for place in found] == [Flaw.ROOT] * (dimension < 1)


@pytest.mark.parametrize(
    ("equations", "x0", "t_end", "flaws"),
    [
        (
            ["dx = dt + dW1", "dy = dt + (2 + sign(0.5 - (x - 2)^2 - (y - 2)^2)) dW2"],
            [0, 0],
            3,
            [0],
        ),
        (["dx = (1 + sqrt(abs(x - y))) dW", "dy = -dt"], [0, 1], 2, [1]),
        ("dx = (2 + abs(x)) dW", 0.1, 1, []),  # a kink
        ("dx = -x dt + sqrt(1 + x^2) dW", 0, 1, []),
        ("dx = -50*x dt + (2 + sign(x - 5)) dW", 0, 1000, []),  # stiff, and never there
        (["dq = p dt", "dp = -q dt + (2 + sign(q)) dW"], [0.1, 0], 5, []),  # no noise moves q
        ("dx = -x dt + (2 + sign(t - 0.5))*cos(x) dW", 0, 1, []),
    ],
)
def test_what_the_pilot_paths_meet(equations, x0, t_end, flaws):
    places = equation_of(equations, x0, t_end, **ITO).pilot_places
    assert [place.flaw for place in places] == flaws


@pytest.mark.parametrize("scheme", ["euler_maruyama", "milstein"])
def test_a_stratonovich_jump_has_no_ito_form(scheme):
    keys = {"study": "simulate", "methods": scheme, "step_sizes": 0.01}
    message = refusal(problem={"equations": JUMP, "x0": 0}, **keys)
    assert "jumps near x = 0" in message and "`flow`" in message
    out_of_reach = ask(JUMP, 50, 0.01, 1, 100, methods=scheme, observables="x")
    assert out_of_reach.result.stderr == ""


def test_only_the_flow_follows_a_stratonovich_jump():
    folder = ask(JUMP, 0, 2**-7, 1, 20_000, methods=["rk4", "flow"], observables="x")
    mean = 1 / math.sqrt(2 * math.pi)
    assert covers(folder, mean, method="flow") and not covers(folder, mean, method="rk4")
    (warning,) = folder.result.stderr.splitlines()
    assert "rk4: the diffusion jumps near x = 0" in warning and "`flow`" in warning


def test_a_smoothed_jump_that_the_steps_resolve_is_no_cause_for_a_warning():
    def warnings(rise):
        return ask(f"dx = -x dt + (1.5 + 0.5*{rise})∘dW", 0, 2**-8, 1, 500).result.stderr

    assert "as with tanh(x/0.1)" in warnings("sign(x)")
    assert warnings("tanh(x/0.1)") == ""


@pytest.mark.parametrize("unit", [1, 1e-9, -1e12])
def test_an_implicit_step_takes_the_root_on_its_own_side_of_a_pole(unit):
    text = f"dr = {unit**2}/(2*r) dt + {unit} dW"
    folder = ask(text, unit / 2, 2**-5, 1, 200, methods="implicit_euler", save="paths")
    saved, h = folder.paths("implicit_euler"), 2**-5
    r = np.full(200, 0.5)
    for dW in np.diff(saved["w"]).T:
        r = (r + dW + np.sqrt((r + dW) ** 2 + 2 * h)) / 2
    np.testing.assert_allclose(saved["x"][:, -1, 0] / unit, r, rtol=1e-9)
    assert (saved["x"][:, :-1, 0] / unit + np.diff(saved["w"]) < 0).any()  # the other root was near
    assert "halves" not in folder.result.stderr and "infinite" not in folder.result.stderr


def test_a_step_across_a_pole_is_told_with_a_remedy_that_works():
    folder = ask(BESSEL, 0.5, 2**-8, 1, 4000, methods=["rk4", "implicit_euler"], observables="r")
    mean = stats.rice(0.5).mean()
    assert covers(folder, mean, method="implicit_euler") and not covers(folder, mean, method="rk4")
    (warning,) = folder.result.stderr.splitlines()
    assert "rk4: the drift is infinite near r = 0" in warning and "implicit_euler" in warning


def test_a_denominator_may_vanish_where_the_drift_is_finite():
    def paths(rate):
        text = f"dx = -40*x*{rate} dt + dW"
        folder = ask(text, 0.3, 0.1, 2, 50, methods="implicit_euler", save="paths")
        assert "infinite" not in folder.result.stderr
        return folder.paths("implicit_euler")["x"]

    found = paths("tanh(x)/x")
    assert (np.diff(np.sign(found), axis=1) != 0).mean() > 0.2
    np.testing.assert_allclose(found, paths("tanh(abs(x))/sqrt(x^2)"), atol=1e-9)


def cir(t, x):
    return 0.5 * (0.04 - x)


FUNCTIONS = {
    "floor": (cir, lambda t, x: np.sqrt(np.maximum(x, 1e-12)), 0.04, 0.04),
    "zero": (cir, lambda t, x: np.sqrt(np.maximum(x, 0)), 0, 0.04 * (1 - math.exp(-0.5))),
    "jump": (lambda t, x: 0 * x, lambda t, x: np.where(x > 0, 2.0, 1.0), 0.1, 0.1),
}


def solved(name, **keys):
    a, b, x0, mean = FUNCTIONS[name]
    options = {"t_end": 1, "step_size": 2**-7, "samples": 3000, "method": "rk4", "vectorized": True}
    x = sdeint_cli.solve(drift=a, diffusion=b, x0=[x0], **ITO, **options | keys).x[:, -1, 0]
    return abs(x.mean() - mean) / (x.std() / len(x) ** 0.5 + 1e-300)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_get_the_same_default_as_formulas(name, recwarn):
    assert solved(name) < 3
    assert not any("another process" in str(w.message) for w in recwarn)
    with pytest.warns(sdeint_cli.NumericalWarning, match="another process"):
        assert solved(name, method={"name": "rk4", "path": "high_order"}) > 3


@pytest.mark.parametrize("name", ["floor", "jump"])
def test_functions_are_checked_on_the_walked_paths(name, without_pilot):
    with pytest.warns(sdeint_cli.NumericalWarning, match="and paths get there"):
        solved(name, samples=200)


def test_a_stratonovich_root_at_which_paths_may_stay_or_leave():
    """sin W solves the first, and so does a path that stays at 1. The drift of the second leads
    away from its root, which leaves one solution.
    """
    assert (
        "several solutions" in ask("dx = sqrt(max(1 - x^2, 0))∘dW", 0, 2**-8, 1, 500).result.stderr
    )
    assert "several" not in ask("dx = dt + 2*sqrt(abs(x))∘dW", 0, 2**-8, 1, 500).result.stderr


@pytest.mark.parametrize(
    ("b", "x0", "is_ambiguous"),
    [("sqrt(1 - x^2)", 1, True), ("abs(x)^(2/3)", 0, True), ("abs(x)", 0, False)],
)
def test_a_start_on_a_stratonovich_root(b, x0, is_ambiguous):
    """cos W and (W/3)³ leave these starts, and the constant solves both equations too."""
    text = ask(f"dx = {b}∘dW", x0, 0.1, 1, 10, observables="x").result.stderr
    assert ("x0 lies on a root" in text) == is_ambiguous
