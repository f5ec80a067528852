"""Specs as people type and save them."""

import math
from fractions import Fraction
from pathlib import Path

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from support import cli, run_file

from sdeint_cli.algebra.calculus import gradient
from sdeint_cli.errors import SpecError
from sdeint_cli.spec.load import load

CLEAN = """\
description: Größe ± 1
problem:
  variables: [x, y]
  parameters: {k: 0.5}
  f: [-y, k*x]
  x0: [1, 0.5]
  sigma: 0.5
methods: [rk4]
step_sizes: [0.125, 0.0625]
t_end: 1
samples: 100
"""


def loaded(*replacements):
    text = CLEAN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path("spec.yaml").write_text(text, encoding="utf-8")
    return load("spec.yaml")


def message(*replacements):
    with pytest.raises(SpecError) as caught:
        loaded(*replacements)
    return str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "2^-7",
        "2**-7",
        "2^{-7}",
        "2^(-7)",
        "1/128",
        "'0.0078125'",
        '"2^-7"',
        "2^−7",
        "2⁻⁷",
        "7.8125e-3",
        "78125E-7",
        ".0078125",
    ],
)
@pytest.mark.parametrize("layout", ["{}", "[{}]", "[1/64, {}]", "\n  - {}"])
def test_a_step_size(text, layout):
    assert loaded("[0.125, 0.0625]", layout.format(text)).step_sizes[-1] == Fraction(1, 128)


@pytest.mark.parametrize(
    "text", ["2^-3 .. 2^-4", "2^{-4}..2^{-3}", "1/8 … 1/16", "0,125 .. 0,0625", "[0.125...0.0625]"]
)
def test_halvings(text):
    assert loaded("[0.125, 0.0625]", text).step_sizes == (Fraction(1, 8), Fraction(1, 16))


@pytest.mark.parametrize(
    ("text", "count"),
    [("1e4", 10**4), ("10_000", 10**4), ("010", 10), ("'25'", 25), ("2^10", 1024), ("1.5e3", 1500)],
)
def test_a_count(text, count):
    assert loaded("samples: 100", f"samples: {text}").samples == count


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("0,25", 0.25),
        ("−0.25", -0.25),
        ("−0,25", -0.25),
        ("½", 0.5),
        ("1½", 1.5),
        ("2√4", 4),
        ("2*pi", 2 * math.pi),
    ],
)
def test_a_number_in_a_block_and_in_braces(text, value):
    equation = loaded("sigma: 0.5", f"sigma: {text}", "k: 0.5", f"k: {text}, other: 1").equation
    assert float(*equation.sigmas) == float(equation.problem.parameters["k"]) == value


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("samples: 100", "samples: 1,000", ":11: samples: in '1,000': the comma may mark"),
        ("samples: 100", "samples: 1.000", "may mark thousands"),
        ("samples: 100", "samples: 10 000", "out of place"),
        ("samples: 100", "samples: 2.5", "whole number"),
        ("[1, 0.5]", "[1, 0,5]", ":6: problem.x0: a comma between digits"),
        ("[0.125, 0.0625]", "[0,125]", "decimal"),
        ("k*x", "1/2x", "two ways"),
        ("k*x", "e^-2x", "two ways"),
        ("k*x", "x^1/2", "x^(1/2)"),
        ("[x, y]", "x, y", "needs brackets"),
        ("t_end", "T", "Did you mean 't_end'"),
        ("k*x", "kx", "Did you mean 'k*x'?"),
        ("k*x", "sin 2x", "sin(2*x) or sin(2)*x"),
        ("k*x", "ln y^2", "ln(y^2) or ln(y)^2"),
        ("k*x", "cos x/k", "cos(x/k) or cos(x)/k"),
        ("k*x", "sin^-1(x)", "two ways"),
        ("k*x", "sin ½x", "two ways"),
        ("k*x", "√1 - x", "two ways"),
        ("k*x", "sin cos x", "needs brackets"),
        ("k*x", "sni(x)", "Did you mean 'sin'?"),
        ("k*x", "'(x'", "never closed"),
        ("t_end: 1", "t_end: 1\nT-End: 2", "given twice"),
        ("t_end: 1", "t_end: 1\nt_end: 2", ":11: t_end: given twice, first on line 10"),
        ("t_end: 1", "t_end: 1\nmethod: heun", "given twice"),
        ("t_end: 1", "t_end:1", ":10: not valid YAML"),
        ("t_end: 1", "t_end:", ":10: t_end: has no value"),
        ("  sigma", "sigma", "belongs under `problem`"),
        ("  sigma", "\tsigma", ":7: tabs and spaces are mixed"),
        ("[rk4]", "[rk4", ":8: not valid YAML"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(old, new, expected):
    assert expected in message(old, new)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *[("y^3", 0.125), ("y**3", 0.125), ("y³", 0.125), ("-y^2", -0.25), ("2^-y^2", 2**-0.25)],
        *[
            ("x ln y - 1", math.log(0.5) - 1),
            ("sin^2(y) + cos² y", 1),
            ("2 sin y cos y", math.sin(1)),
        ],
        *[("2y", 1), ("3y^2", 0.75), ("2(x + y)", 3), ("(x + y)(x - y)", 0.75), ("k x y", 0.25)],
        *[
            ("ln(y)", math.log(0.5)),
            ("e^y", math.exp(0.5)),
            ("2·π×y", math.pi),
            ("Sin(y)", math.sin(0.5)),
        ],
        *[
            ("atan2(y, x)", math.atan(0.5)),
            ("max(x, min(y, 3))", 1),
            ("atan2(1,2)", math.atan(0.5)),
        ],
    ],
)
def test_a_formula(formula, value):
    problem = loaded("[-y, k*x]", f"[{formula}, x]").problem
    assert problem.values(problem.f).astype(float).tolist() == pytest.approx([value, 1], rel=1e-15)


def test_a_comma_in_a_formula_in_braces():
    problem = loaded("{k: 0.5}", "{k: atan2(1, 1), m: 2}").problem
    assert list(map(float, problem.parameters.values())) == [math.pi / 4, 2]


@pytest.mark.parametrize(
    "name",
    ["lambda", "gamma", "beta", "I", "E", "N", "S", "e", "on", "no", "y_0", "θ", "Ω", "ω₀", "sign"],
)
def test_any_name_serves_as_variable_and_as_parameter(name):
    for problem in (
        loaded("[x, y]", f"[x, {name}]", "-y,", f"-{name},").problem,
        loaded("{k:", f"{{{name}:", "k*x", f"{name}*x").problem,
    ):
        assert problem.values(problem.f).astype(float).tolist() == [-0.5, 0.5]


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace("  ", "\t").replace(": [", ":\t[").encode(),
    "no-break spaces": CLEAN.replace("  ", "\xa0\xa0").encode(),
    "case and hyphens": CLEAN.replace("step_sizes", "Step-Sizes")
    .replace("x0", "X0")
    .replace("rk4", "RK4")
    .encode(),
    "scalars for lists": CLEAN.replace("methods: [rk4]", "method: rk4").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_editors_save_it(form):
    Path("clean.yaml").write_text(CLEAN, encoding="utf-8")
    Path("my folder").mkdir()
    Path("my folder/a spec.yaml").write_bytes(SAVED[form])
    folder = run_file("my folder/a spec.yaml")
    assert folder.numbers() == run_file("clean.yaml").numbers()
    assert "Größe ± 1" in (folder.path / "spec.yaml").read_text(encoding="utf-8")


def test_all_mistakes_are_reported_at_once_with_their_lines():
    changes = (
        "-y,",
        "-z,",
        "[1, 0.5]",
        "[1]",
        "rk4",
        "rk5",
        "0.0625",
        "7",
        "t_end: 1",
        "t_end: 2\nsede: 1",
        "100",
        "many",
    )
    message(*changes)
    lines = cli("validate", "spec.yaml", status=2).stderr.splitlines()
    assert [line.split(": ")[1:3] for line in lines] == [
        ["spec.yaml:5", "problem.f[1]"],
        ["spec.yaml:6", "problem.x0"],
        ["spec.yaml:8", "methods[1]"],
        ["spec.yaml:9", "step_sizes[2]"],
        ["spec.yaml:11", "sede"],
        ["spec.yaml:12", "samples"],
    ]


def test_an_empty_description():
    assert loaded("Größe ± 1", "", "problem:", "problem:\n  description:").spec.description is None


def test_one_mistake_gives_one_message():
    assert message("[1, 0.5]", "{x: 1, why: 2}").count("\n") == 0


def test_commas_without_spaces_part_entries():
    method = "[{tableau: {A: [[0,0,0],[1/2,0,0],[-1,2,0]], b: [1/6,2/3,1/6]}}]"
    assert loaded("[rk4]", method).methods["tableau"].method.order == 3


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "k", "3", "0.7"]),
    lambda parts: st.one_of(
        st.builds("({}{}{})".format, parts, st.sampled_from("+-*"), parts),
        st.builds("{}/(2+({})^2)".format, parts, parts),
        st.builds("(1+({})^2)^{}".format, parts, st.sampled_from(["-1.5", "0.3", "y", "k"])),
        st.builds(
            "{}({})".format, st.sampled_from(["-", "sin", "cos", "atan", "tanh", "asinh"]), parts
        ),
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_values_and_gradients_agree_with_sympy(text):
    problem = loaded("[-y, k*x]", f"['{text}', x]").problem
    expression, point = (
        sympy.sympify(text, rational=True),
        {"x": 1, "y": sympy.S.Half, "k": sympy.S.Half},
    )
    expected = [
        float(e.subs(point)) for e in (expression, expression.diff("x"), expression.diff("y"))
    ]
    values = problem.values([problem.f[0], *gradient(problem.f[0], 2)]).astype(float)
    assert values.tolist() == pytest.approx(expected, rel=1e-12, abs=1e-14)
