"""White noise and derivatives, against the same equations in the standard form and closed forms."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm
from support import cli, refusal, run, simulate, write_spec

from sdeint_cli import SpecError
from sdeint_cli.output.typeset import typeset
from sdeint_cli.spec.load import load

PARAMETERS = {"m": 2, "g": 0.5, "k": 3, "σ": 0.7}
OSCILLATOR = ["dx = v dt", "dv = (-0.25*v - 1.5*x) dt + 0.35 dW"]


def paths(equations, x0, parameters=PARAMETERS, **keys):
    problem = {"equations": equations, "x0": x0, "parameters": parameters} | keys
    return simulate(problem, "heun", 0.25, 1, samples=2).paths("heun")["x"]


def same(a, b):
    return np.allclose(a, b, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize(
    "equation",
    [
        "dx/dt = -1.5x + 0.35*xi(t)",
        "m*dx/dt = -k x + σξ(t)",
        "dx/dt = (σ eta - k*x)/m",
        "m dx/dt + k x = σ ζ_t",
        "m x' = -k x + σ dW/dt",
        "mẋ = -k x + σ η_1(t)",
        "m*dx(t)/dt + k*x(t) - σ*xi(t) = 0",
    ],
)
def test_white_noise_is_the_rate_of_dw(equation):
    assert same(paths(equation, 1), paths("dx = -1.5x dt + 0.35 dW", 1))


@pytest.mark.parametrize(
    "equation",
    [
        "m*x'' = -k*x - g*x' + σ*xi(t)",
        "m d^2x/dt^2 = -g dx/dt - k x + σ eta(t)",
        "m d²x/dt² + g dx/dt + k x = σξ(t)",
        "m d2x/dt2 + g x' + k x = σ xi(t)",
        "m dx'/dt = -g x' - k x + σ xi(t)",
        "mẍ + gẋ + k x = σ ξ",
        "x″(t) + g/m*x′(t) = (σ xi(t) - k x(t))/m",
    ],
)
def test_a_second_order_is_a_position_and_a_velocity(equation):
    assert same(paths(equation, {"x'": 2, "x": 1}), paths(OSCILLATOR, [1, 2]))


def test_the_comparison_sees_a_wrong_sign():
    assert not same(paths("m*x'' - g*x' + k*x = σ*xi(t)", [1, 2]), paths(OSCILLATOR, [1, 2]))


def test_lines_of_several_kinds_keep_their_order_and_their_noises():
    typed = ["x''' = -x' + xi2(t)", "dy = x'' dt + 2 dW3", "dz/dt = dx/dt + xi1(t)"]
    plain = ["dx = v dt", "dv = a dt", "da = -v dt + dW2", "dy = a dt + 2 dW3", "dz = v dt + dW1"]
    assert same(paths(typed, [1, 2, 3, 4, 5]), paths(plain, [1, 2, 3, 4, 5]))


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_multiplicative_white_noise_follows_the_calculus(calculus):
    typed = paths("dx/dt = x*(1 - x + σ*xi(t))", 0.5, calculus=calculus)
    assert same(typed, paths("dx = x*(1 - x) dt + σ*x dW", 0.5, calculus=calculus))


@pytest.mark.parametrize("n", [5, 300])
def test_a_chain_with_a_noise_at_each_site(n):
    keys = {"indices": {"i": f"1..{n}"}, "boundary": "periodic"}
    force = "u[i+1] - 2*u[i] + u[i-1]"
    plain = ["du[i] = v[i] dt", f"dv[i] = ({force} - g*v[i]) dt + dW[i]"]
    expected = paths(plain, {"u[i]": "sin(i)", "v": 1}, **keys)
    for left in ("u''[i] + g*u[i]'", "d^2u[i]/dt^2 + g*du[i]/dt"):
        typed = paths(f"{left} = {force} + xi[i](t)", {"u[i]": "sin(i)", "u'": 1}, **keys)
        assert same(typed, expected)


def test_the_spread_of_a_brownian_particle_and_its_velocity():
    problem = {"equations": "0.1 d^2x/dt^2 = -0.5 dx/dt + sqrt(20) eta(t)", "x0": [0, 0]}
    keys = {"study": "estimate", "methods": None, "step_sizes": None, "samples": None}
    folder = run(problem=problem, t_end=2, observables=["x^2", "x'^2"], **keys)
    A = np.array([[0, 1], [0, -5]])
    for j, row in enumerate(folder.rows("estimates")):
        exact, _ = quad(lambda t, j=j: 2000 * expm(A * t)[j, 1] ** 2, 0, 2)
        assert row["value"] == pytest.approx(exact, rel=2e-3)


def test_names_of_the_user_keep_their_meaning():
    parameters = {"xi": 2, "eta": 3, "i1": 5, "ẋ": 7}
    typed = paths("dx/dt = xi + eta + xi1 + ẋ", 1, parameters)
    assert same(typed, paths("dx = (12 + 5x) dt", 1))


@pytest.mark.parametrize(
    "equation, words",
    [
        ("dx/dt = x*xi(t)", "two calculi"),
        ("dx/dt = xi(t)^2", "not linear in its white noise"),
        ("dx/dt = xi^2", "a noise of its own or a power"),
        ("dx/dt = sin(x + xi(t))", "not linear in its white noise"),
        ("dx/dt = xi(t)*eta(t)", "not linear in its white noise"),
        ("dx/dt = -eta*x + xi(t)", "white noise or a constant"),
        ("dx/dt = xi(t - 1)", "two ways"),
        ("dx/dt = -x + F(t)", "call it xi(t)"),
        ("dx/dt = -x + keta", "unknown name 'keta'"),
        ("dx/dt = -x + dW", "no differentials"),
        ("x'^2 = x", "highest derivative"),
        ("d^2x/dt = 1", "d^2x/dt^2"),
        ("x' + η*x = 1", "η may be white noise or a constant"),
        ("d/dt (m*x) = 1", "d/dt (...) is not read"),
        ("∂u/∂t = ∂²u/∂x²", "needs a lattice"),
        ("x' = Ẇ(t)", "write dW/dt"),
        ("x' + y' = 1", "both x' and y'"),
        ("mx' = 1", "write m*x'"),
        ("x' = -V'(x)", "derivative of V"),
        ("x'' = -x", "variables: x, x'"),
    ],
)
def test_what_has_no_meaning_or_two_is_refused(equation, words):
    problem = {"equations": [equation], "x0": [1], "parameters": PARAMETERS}
    assert words in refusal(problem=problem, methods="rk4")


def test_a_mistake_is_placed_on_the_line_that_was_typed():
    problem = {"equations": ["x'' = -x", "y'' = -w"], "x0": [0, 0, 0, 0]}
    message = refusal(problem=problem, methods="rk4")
    assert "spec.yaml:4: problem.equations[2]" in message and message.count("error:") == 1


def test_the_header_shows_the_standard_form_and_doubts_a_bare_eta():
    problem = {"equations": "2x'' = -x + eta", "x0": [0, 0]}
    text = cli("validate", write_spec(problem=problem, methods="rk4")).output
    assert "dx = x' dt" in text and "dx' = -0.5*x dt + 0.5 dW_eta" in text
    assert "eta is read as white noise" in text


PIECES = ["x", "y", "'", "''", "ẍ", "dx/dt", "d^2x/dt^2", "xi", "(t)", "[i]", "dW", "dt", "m", "2"]
PIECES += [*"+-*/^()=∘ ", "ξ_", "{", "}"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=5), st.lists(st.sampled_from(PIECES), max_size=6))
def test_no_text_gives_a_traceback(left, right):
    problem = {"equations": f"{''.join(left)} = {''.join(right)}", "x0": 1, "parameters": {"m": 2}}
    spec = {"study": "simulate", "problem": problem, "method": "heun", "step_size": 1, "t_end": 1}
    with contextlib.suppress(SpecError):
        assert load(spec).equation.d == 1


def test_the_report_keeps_a_prime_with_its_name():
    velocity = "<msup><mi>x</mi><mo>′</mo></msup>"
    assert f"<mfrac>{velocity}<mi>m</mi></mfrac>" in typeset("dx = x'/m dt", ["x", "x'"])
