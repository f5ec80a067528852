"""Text is read as its author meant it, or refused with both readings."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import assume, example, given
from hypothesis import strategies as st
from support import cli, write_spec

from sdeint_cli import SpecError, solve
from sdeint_cli.algebra.noises import differ_by_letter_alone
from sdeint_cli.runner import describe
from sdeint_cli.spec import document
from sdeint_cli.spec.load import load

STEPS = {"t_end": 1, "step_size": 0.5, "method": "heun"}
SITES = {"indices": {"i": "1..3"}, "x0": {"x[i]": "i"}}


def read(equations, problem=None, **keys):
    count = len(equations) if isinstance(equations, list) else 1
    problem = {"equations": equations, "x0": [2] * count, "calculus": "ito"} | (problem or {})
    return load({"study": "simulate", "problem": problem} | STEPS | keys)


def refused(equations, problem=None, **keys):
    with pytest.raises(SpecError) as caught:
        read(equations, problem, **keys)
    return str(caught.value)


def noises(experiment):
    return [noise.name for noise in experiment.coefficients.noises]


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("dB + dw + dW", ["dB", "dw", "dW"]),
        ("dW_y + dW_x + dW_t^y", ["dW_y", "dW_x"]),
        ("dW10 + dB2 + dW1", ["dW1", "dB2", "dW10"]),
        ("dB_1 + dW1 + dW_a", ["dW_a", "dB1", "dW1"]),
        ("dW_t^2 + dW^1_t", ["dW1", "dW2"]),
        ("dW² + dW¹", ["dW1", "dW2"]),
        ("dW_t^{(2)} + dW", ["dW", "dW2"]),
        ("dW_1 + dW1 + dW1_t + dW_1(t) + dW₁ + dW_{1,t} + dW_{1t} + dW^{(1)}_{t}", ["dW1"]),
        ("dW + dW_t + dW(t) + dW_{t}", ["dW"]),
    ],
)
def test_each_name_is_one_noise(right, expected):
    assert noises(read(f"dx = {right}")) == expected


@pytest.mark.parametrize("pair", ["dW dB", "dB dW", "dW_y dW_x", "dW^1 dW^2", "dW1 dB2", "dw dW"])
def test_two_names_have_the_paths_of_two_numbers(pair):
    def paths(first, second):
        lines = [f"dx = {first}", f"dy = {second}"]
        return solve(equations=lines, x0=[0, 0], correlation=0.5, samples=4, **STEPS)

    named = paths(*pair.split())
    np.testing.assert_array_equal(named.w, paths("dW1", "dW2").w)
    np.testing.assert_allclose(named.x, named.w, atol=1e-15)
    assert (named.x[:, -1, 0] != named.x[:, -1, 1]).all()


def test_noises_of_sites():
    expected = ["dW", "dB[1]", "dB[2]", "dB[3]", "dW[1]", "dW[2]", "dW[3]"]
    assert noises(read("dx[i] = dB[i] + dW[i] + dW", SITES)) == expected
    one_each = read(["dx[2] = dB[2]", "dx[i] = dW[i]"], SITES)
    assert noises(one_each) == ["dW[1]", "dB[2]", "dW[3]"]


@pytest.mark.parametrize(
    ("right", "expected"), [("dW + dB", True), ("dW_1 + dB1", True), ("dW1 + dB2", False)]
)
def test_noises_that_differ_by_their_letter_alone_are_recognised(right, expected):
    assert differ_by_letter_alone(read(f"dx = {right}").coefficients.noises) == expected


def test_a_users_name_wins_over_a_noise():
    assert noises(read("dx = dw dt + B dB", {"parameters": {"dw": 1, "B": 2}})) == ["dB"]
    assert noises(read("dx = dw1 dt + dW", {"parameters": {"d": 1, "w1": 2}})) == ["dW"]
    assert "stands on a right side" in refused(["dw = dW", "dx = dw"])
    assert "your 'B'" in refused(["dB[i] = dW[i]", "dx[i] = dB[i]"], SITES | {"x0": [0, 0]})


def test_a_solution_names_each_process_as_the_equation_does():
    lines = ["dx = dB", "dy = dW", "dz = dW_z"]
    assert read(lines, {"solution": ["2 + B", "2 + W(t)", "2 + W_z"]}).equation.solution
    assert "does not solve" in refused(lines, {"solution": ["2 + W", "2 + B", "2 + W_z"]})
    assert read("dx = dB", {"solution": "2 + W"}).equation.solution


@pytest.mark.parametrize(
    "right",
    ["dW^2", "dW + dW^1", "dB + dW²", "dB^H", "dW^k", "dW_1x", "dW_tdt", "dW(2)", "dW(t - 1)"],
)
def test_a_noise_with_two_readings_is_refused(right):
    message = refused(f"dx = {right}", {"parameters": {"k": 1}})
    assert " may be " in message or "two ways" in message


CONSTANTS = {"parameters": {"k": 3, "T": 5, "t0": 7}}
DOUBTFUL = "x(0);x(1/2);x(-1);x(T);x(t0);x(T/2);x(T - 1);x(t - 1);x(t - x);x(max(t - 1, 0))"
DOUBTFUL += ";k(0);k(t);k[-1];e(t);t(0)"


@pytest.mark.parametrize("text", DOUBTFUL.split(";"))
def test_a_bracket_that_could_be_an_argument_is_refused_and_the_remedy_works(text):
    if text not in ("x(0)", "x(-1)"):  # which an observable reads as times
        assert "two ways" in refused("dx = dW", CONSTANTS, observables=[text])
    for message in (
        refused(f"dx = {text} dt", CONSTANTS),
        refused("dx = dW", CONSTANTS, stop_when=f"x + {text} > 9"),
        refused("dx = dW", CONSTANTS | {"invariants": {"I": text}}),
    ):
        assert "two ways" in message
    product = message.partition("For a product write ")[2].partition(". Or")[0]
    remedied = read("dx = dW", CONSTANTS, observables=[product, f"({text[0]})*({text[2:-1]})"])
    assert len({*remedied.observables.values()}) == 1


@pytest.mark.parametrize("text", ["k(2)", "k(x)", "2k (T)", "x(x)"])
def test_a_lone_factor_stays_a_product_with_a_warning(text):
    product = text.replace("(", "*(")
    doubtful, plain = (read("dx = dW", CONSTANTS, observables=[x]) for x in (text, product))
    assert doubtful.observables[text] is plain.observables[product]
    assert "is read as the product" in doubtful.cautions[0] and not plain.cautions


def test_the_rule_for_brackets_holds_in_every_key():
    assert "two ways" in refused("dx = dW", CONSTANTS | {"x0": "k(0)"})
    assert "two ways" in refused("dx = dW", {"parameters": {"a": 1, "b": "a(0)"}})
    assert "two ways" in refused("dx = dW", {"solution": "2 + W(1)"})
    assert "no function" in refused("dx = k(t, x) dt", CONSTANTS)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x(1 - x)", -2),
        ("k(T - x)", 9),
        ("x(1 - k)", -4),
        ("x(k/4)", 1.5),
        ("k(-x)", -6),
        ("k(T - t)", 15),
        ("x(1 + sin t)", 2),
        ("x(k + cos(k t))", 8),
        ("x(t)(1 - x(t))", -2),
        ("pi(x)^2", 4 * np.pi),
    ],
)
def test_a_bracket_that_is_no_argument_is_a_factor(text, value):
    experiment = read(f"dx = {text} dt + dW", CONSTANTS)
    (drift,) = experiment.problem.values(experiment.coefficients.drift, [2, 0])
    assert float(drift) == pytest.approx(value)


@pytest.mark.parametrize("text", ["1.5 e-3", "1e -3", "1e^-3", "1.5 x 10^-3"])
def test_a_power_of_ten_that_is_also_a_product(text):
    assert "two ways" in refused(f"dx = ({text}) dt")


@pytest.mark.parametrize(
    "right",
    ["dW_i", "dW^i", "dW(i)", "max(i, x[i]) dt", "x[i](t - 1) dt", "sum(j, x[j](0) - x[i]) dt"],
)
def test_two_readings_on_a_lattice(right):
    message = refused(f"dx[i] = {right}", SITES)
    assert " may be " in message or "two ways" in message


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("max(j, x[j])", [7, 7, 7]),
        ("min(j, j*x[j] - x[i])", [-15, -4, -8]),
        ("max(x[i], i)", [7, 2, 3]),
        ("max(1*i, x[i])", [7, 2, 3]),
        ("max(i, 2)", [2, 2, 3]),
    ],
)
def test_an_extreme_in_the_equation_of_a_site(text, values):
    experiment = read(f"dx[i] = {text} dt", SITES)
    drift = experiment.problem.values(experiment.coefficients.drift, [7, -4, 0])
    assert list(drift) == values
    assert experiment.problem.lattice.has_extreme == ("(j" in text)


def test_an_extreme_with_its_index_last_or_in_use_is_refused():
    for text in ("max(x[i], i)", "x[i] - max(i, x[i])", "sum(i, min(i, x[i]))"):
        assert "two ways" in refused("dx[i] = dW[i]", SITES, observables=[text])


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"boundary": "zero"}, "problem.boundary: has no effect"),
        ({"boundary": "reflecting"}, "reflecting walls are not solved"),
        ({"indices": {"i": "1..3"}}, "problem.indices: has no effect"),
    ],
)
def test_a_key_that_asks_for_another_problem_is_refused(problem, words):
    assert words in refused("dx = dW", problem)


def test_an_index_may_serve_the_observables_alone():
    assert len(read("dx = dW", {"indices": {"i": "1..3"}}, observables=["x^i"]).observables) == 3


@pytest.mark.parametrize("names", ["p q", "q1 p1 q2 p2", "x px y py"])
def test_momenta_in_the_place_of_positions(names):
    variables = names.split()
    problem = {"variables": variables, "hamiltonian": "*".join(variables), "sigma": 0}
    problem["x0"] = [1] * len(variables)
    with pytest.raises(SpecError, match="is a momentum"):
        load({"problem": problem} | STEPS)
    assert load({"problem": problem | {"structure": "canonical"}} | STEPS).problem.is_canonical


@pytest.mark.parametrize(
    ("equations", "problem", "words"),
    [
        ("dx = dW", {"parameters": {"rho": 0.5}}, "rho does not set the key `correlation`"),
        ("dx = -e*x dt", {}, "Euler's number"),
        ("dx = e^-x dt", {"parameters": {"e": 0.3}}, "your own e"),
        ("dx = t dW", {"parameters": {"t": 1}}, "not the time"),
        ("dx = sign(1 - x) dt", {"parameters": {"sign": 1}}, "is the function"),
        ("dx = dW1 + dW3", {}, "different noises"),
        ("dx = dW + dW1", {}, "different noises"),
        (["dy = x dt", "dx = dW"], {"x0": [1, 0]}, "y starts at 1"),
        ("dx[i] = dW[i]", SITES | {"boundary": "zero"}, "`boundary` has no effect"),
        ("dx[i] = dW[i]", SITES | {"indices": {"i": "1..3", "k": "1..2"}}, "k under `indices`"),
        ("dx = -αx e^x dt + 1e-3 b² dW", {"parameters": {"α": 1, "a": 1, "b": "2a"}}, None),
        ("dx = (1 - e^2) dt + dW1 + dW2", {"parameters": {"e": 0.3}}, None),
        ("dx[i] = x[i+1] dt", SITES | {"boundary": "zero"}, None),
    ],
)
def test_a_possible_slip_gets_a_note(equations, problem, words):
    notes = read(equations, problem).notes
    assert [words in note for note in notes] == ([True] if words else [])


def test_the_header_shows_what_was_understood():
    problem = {"equations": ["dy = x(1 - x)dt + 2(dB + y dW)", "dx/x = k dB"], "calculus": "ito"}
    problem |= {"parameters": {"k": 3}, "x0": [1, 2]}
    lines = cli("validate", write_spec(problem=problem, methods="heun")).stdout.splitlines()
    assert [line.strip() for line in lines[1:6]] == [
        "dy = x*(1 - x) dt + 2 dB + 2*y dW (Itô)",
        "dx = k*x dB (Itô)",
        "2 independent noises: dB, dW",
        "k = 3",
        "y = 1, x = 2, t from 0 to 0.5",
    ]


def test_the_header_of_a_lattice_is_short():
    line = "dx[i] = (sum(j, x[j]) - max(j, x[j])) dt + dW[i]"
    header = "\n".join(describe.equation(read(line, SITES | {"indices": {"i": "1..200"}})))
    assert "max(x[1], ..., x[200])" in header
    assert "200 independent noises" in header
    assert len(header) < 500


TEXTS = st.text("ax^{}[],()#:'\" \n", min_size=1, max_size=8)
DATA = st.recursive(
    TEXTS, lambda x: st.lists(x, max_size=3) | st.dictionaries(TEXTS, x, max_size=3)
)


@given(st.dictionaries(TEXTS, DATA, min_size=1), st.booleans(), st.sampled_from([None, *"\"'|>"]))
@example({"a^{": "x >= 1"}, True, '"')
@example({"a": ["x[", "y]", "f(", "z)"]}, True, "'")
def test_valid_yaml_is_read_as_pyyaml_reads_it(data, is_flow, style):
    assume(style or not is_flow or "(" not in str(data))  # [f(x, y)] is one formula to us
    text = yaml.dump(data, default_flow_style=is_flow, default_style=style, width=1000)
    text += "# x[ ^{\n"
    assert document.parse(text, "spec", Path()).data == yaml.load(text, yaml.BaseLoader)


def test_quoted_text_is_kept_beside_brackets_that_yaml_refuses():
    text = """a: {"b^{": x[i], c: ["d[", 2^{-7}, 'e]']}  # f[\n"""
    expected = {"a": {"b^{": "x[i]", "c": ["d[", "2^{-7}", "e]"]}}
    assert document.parse(text, "spec", Path()).data == expected
