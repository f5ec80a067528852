"""Equations typed as printed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import refusal, simulate

from sdeint_cli import SpecError, solve

OPTIONS = {"t_end": 0.5, "step_size": 0.125, "samples": 3, "method": "heun"}


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("dx = -x^3 dt + x dW", "two calculi"),
        ("dx = -x + dW", "no differential"),
        ("dx = x dW dW", "product of differentials"),
        ("dx = sin(dW)", "in a function"),
        ("dx = -x dt + dN", "jump"),
        ("dx = -x(t - 1) dt + dW", "delay"),
        ("dx = 2i*x dt + dW", "complex"),
        ("dx = dW + dW^2", "a noise of its own or a power"),
        ("dx = -x[t - 1] dt + dW", "delay"),
        ("dx = -x[1] dt + dW", "index"),
        ("dx = -x dt + ξ", "white noise"),
        ("x dt + dx = dW", "left side"),
        ("x = -x dt", "does not start like"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(equation, words):
    message = refusal(problem={"equations": [equation], "x0": [1]}, methods="rk4")
    assert words in message
    assert message.count("error: spec.yaml:") == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "semidefinite"),
        ({"correlation": [[2, 0, 0], [0, 1, 0], [0, 0, 1]]}, "ones on the diagonal"),
        ({"solution": ["W1", "W2", "W3 + t"]}, "does not solve"),
        ({"solution": ["W1", "W2", "W3 + 1"]}, "at the start"),
        ({"invariants": {"I": "x - y"}}, "not conserved"),
    ],
)
def test_what_a_spec_states_is_checked(keys, words):
    problem = {"equations": ["dx = dW1", "dy = dW2", "dz = dW3"], "x0": [0, 0, 0]}
    assert words in refusal(problem=problem | keys, methods="rk4")


@pytest.mark.parametrize(
    "equation",
    [
        "dX_t = −X_t³ dt + 0.5 X_t ∘ dW_t",
        "dX(t) = -X(t)^3 dt + 0.5X(t)∘dB(t)",
        "2 dx = -2x^3 dt + x∘dW",
        "dx/x = -x^2 dt + 0.5∘dW",
        "dx = x[0 - x^2]dt + 0.5x∘dW",
        "dx = x*(0.5∘dW - x^2 dt)",
        "dx = -x^3*dt/2 + x/2∘dW1 - dt*x^3/2",
    ],
)
def test_ways_to_print_one_equation(equation):
    plain = solve(drift="-x^3", diffusion="x/2", calculus="stratonovich", x0=1, **OPTIONS)
    np.testing.assert_allclose(solve(equations=equation, x0=1, **OPTIONS).x, plain.x, rtol=1e-14)


def test_joined_symbols_are_a_product_but_a_word_is_not():
    options = OPTIONS | {"x0": 1, "parameters": {"α": 2, "σ₀": 0.5, "m": 1, "a₁": 1}}
    joined = solve(equations="du = -αu^3 dt - a₁udt + σ₀dW", **options)
    spaced = solve(equations="du = -α*u^3 dt - u dt + σ₀ dW", **options)
    np.testing.assert_array_equal(joined.x, spaced.x)
    with pytest.raises(SpecError, match="unknown name 'mu'"):
        solve(equations="du = mu dt + dW", **options)


@pytest.mark.parametrize(
    ("coefficient", "is_missed"),
    [
        ("1000*exp(-((t - 0.37)/0.001)^2)", True),
        ("1e9*exp(-((t - 0.37)/1e-9)^2)", True),
        ("x*(1 + 30/(1 + (1000*(t - 0.37))^2))", True),
        ("sin(256*pi*t)^2", True),
        ("10*exp(-((t - 0.37)/0.1)^2)", False),
        ("sin(20t)*x", False),
        ("sign(t - 0.5)", False),
    ],
)
def test_a_pulse_between_the_steps_is_told_of(coefficient, is_missed):
    folder = simulate({"equations": f"dx = {coefficient} dt + dW", "x0": 1}, "rk4", 2**-5, 1, 50)
    assert ("changes within one step" in folder.result.stderr) == is_missed


@given(st.integers(-9, 9), st.integers(1, 9))
def test_itos_form_is_stratonovichs_with_the_correction(a, b):
    options = OPTIONS | {"x0": 1, "parameters": {"a": a / 10, "b": b / 10}}
    ito = solve(equations="dx = (a + b^2*sin(2x)/4) dt + b*sin(x) dW", calculus="ito", **options)
    other = solve(equations="dx = a dt + b*sin(x)∘dW", **options)
    np.testing.assert_allclose(ito.x, other.x, rtol=1e-12)


def test_a_single_integrand_equation_gives_the_same_bits_however_it_is_typed():
    by_field = solve("sin(x)", sigma=0.5, x0=1, **OPTIONS)
    printed = solve(equations="dx = sin(x)*(dt + 0.5∘dW)", x0=1, **OPTIONS)
    np.testing.assert_array_equal(printed.x, by_field.x)


@pytest.mark.parametrize(
    ("noise", "matrix"), [("shared", [[1], [2]]), ("diagonal", [[1, 0], [0, 2]])]
)
def test_a_flat_diffusion_means_what_noise_says(noise, matrix):
    options = OPTIONS | {"drift": ["x2", "-x1"], "x0": [1, 0]}
    flat = solve(diffusion=[1, 2], noise=noise, **options)
    np.testing.assert_array_equal(flat.x, solve(diffusion=matrix, **options).x)
    problem = {"variables": ["x", "y"], "drift": ["y", "-x"], "diffusion": [1, 2], "x0": [1, 0]}
    assert "problem.noise" in refusal(problem=problem, methods="rk4")


@pytest.mark.parametrize("name", ["t", "W", "h", "dt", "dW"])
def test_a_users_name_keeps_its_meaning(name):
    problem = {"variables": ["x"], "parameters": {name: 3}, "f": [name], "x0": [0], "sigma": 0}
    assert simulate(problem, "rk4", 0.5, 1).paths("rk4")["x"][0, -1, 0] == pytest.approx(3)
