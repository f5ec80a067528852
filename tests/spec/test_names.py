"""Names as they are printed in books: joined, subscripted, or the same as the tool's own."""

import math
from pathlib import Path

import pytest
import yaml
from support import cli

from sdeint_cli.errors import SpecError
from sdeint_cli.spec.load import load

RING = {"indices": {"i": "1..4"}, "boundary": "zero"}


def loaded(equation, observables=None, **problem):
    spec = {
        "study": "simulate",
        "problem": {"equations": [equation], "x0": 1, **problem},
        "method": "rk4",
        "step_size": 0.25,
        "t_end": 1,
        "samples": 10,
    }
    if observables:
        spec["observables"] = observables
    Path("spec.yaml").write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    return load("spec.yaml")


def message(equation, **keys):
    with pytest.raises(SpecError) as caught:
        loaded(equation, **keys)
    return str(caught.value)


@pytest.mark.parametrize(
    ("joined", "spaced"),
    [
        ("cos(2πt) dt", "cos(2 π t) dt"),
        ("πx^2 dt", "π x^2 dt"),
        ("aπxdt", "a π x dt"),
        ("πbx dt", "πb x dt"),  # the user's πb wins over π b
    ],
)
def test_pi_splits_off(joined, spaced):
    def drift(text):
        parameters = {"a": 2, "b": 3, "πb": 5}
        return loaded(f"dx = {text} + dW", parameters=parameters).coefficients.drift

    assert drift(joined) == drift(spaced)


def test_symbols_are_joined_in_a_parameter():
    problem = loaded("dx = γ x∘dW", parameters={"η": 2, "a": 3, "γ": "6πηa"})
    value = problem.problem.values(problem.coefficients.columns[0]).astype(float)
    assert value[0] == pytest.approx(36 * math.pi)


@pytest.mark.parametrize("text", ["1/2πx", "1/πx", "sin πx"])
def test_joined_pi_leaves_no_doubt(text):
    assert "two ways" in message(f"dx = {text} dt + dW")


def test_a_later_parameter_is_no_product():
    parameters = {"k": 2, "T": 3, "D": "kT", "kT": 5}
    assert "unknown name 'kT'" in message("dx = D dW", parameters=parameters)


@pytest.mark.parametrize(
    ("equation", "keys", "site"),
    [
        ("du_i = (u_{i+1} - 2u_i) dt + dW", RING, "u[i+1]"),
        ("du[i] = u_(i-1) dt + dW[i]", RING, "u[i-1]"),
        ("du[i] = u_i dt + dW[i]", RING, "u[i]"),
        ("du[i] = u_2 dt + dW[i]", RING, "u[2]"),
        ("du_i = u_{i+1} dt + dW", {}, "u[i+1]"),
    ],
)
def test_a_subscript_is_no_site(equation, keys, site):
    text = message(equation, **keys)
    assert f"square brackets: '{site}'" in text
    assert ("Add `indices" in text) == (not keys)


@pytest.mark.parametrize(("known", "typed"), [("I_t", "I"), ("I_1", "I"), ("r_t", "r")])
def test_a_close_name_is_suggested(known, typed):
    text = message(f"d{known} = dt + dW", observables=[f"exp(-{typed})"])
    assert f"Did you mean '{known}'?" in text


def test_i_alone_may_be_imaginary():
    assert "√−1" in message("dx = I x dt + dW")


@pytest.mark.parametrize(
    ("name", "form"),
    [("σ", "λ dt + σ′∘dW"), ("λ", "λ′ dt + σ∘dW"), ("a", "λ dt + σ∘dW")],
)
def test_the_header_leaves_users_their_letters(name, form):
    loaded(f"dx = x dt - {name} x∘dW", parameters={name: 3})
    header = cli("validate", "spec.yaml").stdout
    assert form in header
    assert header.count(f"{name} = ") == 1
