"""What a spec states about its formulas is proved, or checked wherever the paths go."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, refusal, simulate, write_spec

import sdeint_cli
from sdeint_cli.flow import claims
from sdeint_cli.problems.catalogue import problem_files
from sdeint_cli.problems.identities import unproved
from sdeint_cli.spec.load import load


def problem_of(problem):
    return load({"problem": problem, "method": "rk4", "step_size": 1, "t_end": 1}).problem


def is_proved(text):
    problem = problem_of({"variables": ["x", "y"], "f": [text, 0], "x0": [0.3, 0.7], "sigma": 0})
    return not unproved(problem, [problem.f[:1]])


@pytest.mark.parametrize(
    "text",
    [
        "(x + y)^3 - x^3 - 3x^2 y - 3x y^2 - y^3",
        "1/x + 1/y - (x + y)/(x*y)",
        "(x^2 - y^2)/(x - y) - x - y",
        "sin(x*y)^2 + cos(y*x)^2 - 1",
        "tan(x)*cos(x) - sin(x)",
        "1 - tanh(x)^2 - 1/cosh(x)^2",
        "sqrt(1 + x^2)^3 - (2 + 2x^2)^1.5/sqrt(8)",
        "exp(x + 1)*exp(2y - x) - e*exp(y)^2",
        "log(3x^2/y) - 2log(x) + log(y) - log(3)",
        "x^(1/3)*x^(2/3) - x",
    ],
)
def test_a_proof_and_none_for_a_tiny_change(text):
    assert is_proved(text)
    assert not is_proved(f"{text} + 1e-30*x^7")


@pytest.mark.parametrize(
    "text", ["sqrt(x^2) - x", "sqrt(x^2*y^2) - x*y", "(x^2)^1.5 - x^3", "abs(x) - x"]
)
def test_no_proof_of_what_holds_only_near_x0(text):
    assert not is_proved(text)


TERMS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.3", "sin(x)", "cos(x)", "exp(y)", "sqrt(1 + x^2)"]),
    lambda x: st.builds("({}{}{})".format, x, st.sampled_from("+*"), x),
    max_leaves=4,
)


@given(TERMS, TERMS, TERMS)
def test_the_rules_of_a_field(a, b, c):
    assert is_proved(f"({a} + {b})^2/{c} - {a}*({a} + 2*{b})/{c} - {b}^2/{c}")
    assert not is_proved(f"({a} + {b})^2/{c} - {a}*({a} + {b})/{c} - {b}^2/{c}")


@pytest.mark.parametrize("name", problem_files())
def test_all_that_the_catalogue_states_is_proved(name):
    assert problem_of(name).claims == ()


def ito(drift, x0=1, diffusion="0.1*x"):
    return {"variables": "x", "drift": drift, "diffusion": diffusion, "calculus": "ito", "x0": x0}


def plane(**keys):
    return {"variables": ["q", "p"], "f": ["p", "-q"], "x0": [0, 1], "sigma": 0.1} | keys


BUMP = "exp(-1e6*(q - 0.9)^2)"


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (plane(f=["p", "q - q^3"], splitting=[["p", 0], [0, "q"]], x0=[1e-9, 0]), "do not sum"),
        (plane(f=["p", "-sin(q)"], splitting=[["p", 0], [0, "-q"]], x0=[1e-30, 0]), "do not sum"),
        (plane(splitting=[["p", 0], [0, f"-q + {BUMP}"]]), "do not sum"),
        (plane(invariants={"E": "q^2 + p^2 + max(q - 0.99, 0)"}), "not conserved"),
        (plane(invariants={"E": f"q^2 + p^2 + {BUMP}"}), "not conserved"),
        (plane(f=["p", "-sin(q)"], invariants={"E": "q^2 + p^2"}, x0=[0, 1e-9]), "not conserved"),
        (
            plane(f=["p", "1e12 - q"], invariants={"E": "(q - 1e12)^2 + 1.0001p^2"}, x0=[1e12, 1]),
            "not conserved",
        ),
        (
            plane(f=None, hamiltonian="q^2 + p^2", structure=[[0, 1], ["-max(1, 1.1q)", 0]]),
            "not skew-symmetric",
        ),
        (plane(f=[1, 1], invariants={"r": "sqrt(q^2 + p^2)"}, x0=[0, 0]), "not conserved"),
        (
            plane(
                f=["p", "-pi*q - max(q - 0.5, 0)^1.5"],
                splitting=[["p", 0], [0, "-pi*q"]],
                x0=[-1, 0],
            ),
            "do not sum",
        ),
    ],
)
def test_what_fails_far_from_x0_is_refused(problem, message):
    problem = {key: value for key, value in problem.items() if value is not None}
    assert message in refusal(problem=problem, methods="rk4", t_end=30)


@pytest.mark.parametrize(
    "problem",
    [
        ito("x*(1 - (x/1e9)^2)"),
        ito("x - 2*max(x - 5, 0)"),
        ito("x", diffusion="max(x - 50, 0)"),
        ito("2*(1 - x)", 0, "0.3*sqrt(max(x, 0))"),
        ito("-5*x", 0, "1 + abs(x)^0.75"),
        ito("x - max(x - 5, 0)^1.5", 1, "x/3"),
        ito("0", 0.1, "2 + sign(x)"),
        ito("1", 1, "2*sqrt(max(x, 0))"),
    ],
)
def test_what_is_single_integrand_only_near_x0_goes_the_general_way(problem):
    text = cli("validate", write_spec(problem=problem, methods="rk4", t_end=30)).output
    assert "is not single-integrand" in text


@pytest.mark.parametrize(
    "problem",
    [
        ito("x - 2*max(x - 500, 0)"),  # out of reach by t = 1
        ito("abs(x)"),
        plane(splitting=[["p", 0], [0, "-q*cos(2q) - 2q*sin(q)^2"]]),
        plane(splitting=[["0.3333333333333333*p", 0], ["2*p/3", "-q"]]),
        plane(  # a circle that repels
            f=["-p + 9q*(q^2 + p^2 - 1)", "q + 9p*(q^2 + p^2 - 1)"],
            invariants={"r": "q^2 + p^2"},
            x0=[0.5**0.5, 0.5**0.5],
        ),
    ],
)
def test_what_holds_wherever_the_paths_go_is_accepted(problem):
    assert cli("validate", write_spec(problem=problem, methods="rk4", t_end=1)).stderr == ""


def test_a_check_that_cannot_be_finished_says_so(monkeypatch):
    monkeypatch.setattr(claims, "_WORK", 0)
    problem = plane(splitting=[["p", 0], [0, "-q*cos(2q) - 2q*sin(q)^2"]])
    assert "checked only until" in simulate(problem, "rk4", 0.5, 1000).result.stderr


def test_a_structure_function_is_checked_where_it_is_used():
    def B(x):
        return [[0, 1], [-max(1, 1.1 * x[0]), 0]]

    options = {"grad_H": lambda x: x, "structure": B, "x0": [0, 1], "sigma": 0, "step_size": 0.1}
    assert np.isfinite(sdeint_cli.solve(t_end=0.5, method="rk4", **options).x).all()
    with pytest.raises(sdeint_cli.SpecError, match="not skew-symmetric at"):
        sdeint_cli.solve(t_end=2, method="rk4", **options)
