"""Formulas printed from their graph."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdeint_cli.algebra.formula import parameter, variable
from sdeint_cli.algebra.parser import parse
from sdeint_cli.algebra.printing import formula_text
from sdeint_cli.problems.problem import Problem

NAMES = {"x": variable(0), "y": variable(1), "k": parameter("k")}
POINT = Problem(("x", "y"), {"k": Fraction(7, 5)}, (Fraction(3, 4), Fraction(-5, 7)))
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "k", "3", "0.7", "(1/3)", "pi", "1e-5"]),
    lambda parts: st.one_of(
        st.builds("({}{}{})".format, parts, st.sampled_from("+-*"), parts),
        st.builds("({}/(2+({})^2))".format, parts, parts),
        st.builds("({}/{})".format, parts, st.sampled_from(["x", "k", "(k*y)", "(x/y)", "7"])),
        st.builds("({})^{}".format, parts, st.sampled_from("23")),
        st.builds("(1+({})^2)^{}".format, parts, st.sampled_from(["(-1.5)", "(-2)", "y", "k"])),
        st.builds("{}({})".format, st.sampled_from(["-", "atan", "abs", "tanh"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), parts, parts),
    ),
    max_leaves=8,
)


def printed(text):
    return formula_text(parse(text, NAMES, POINT.parameters), POINT.variables)


def value(text):
    return float(POINT.values([parse(text, NAMES, POINT.parameters)])[0])


@given(FORMULAS)
def test_what_is_printed_reads_back(text):
    assert value(printed(text)) == pytest.approx(value(text), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x(1 - x)", "2*x*(1 - x)"),
        ("y x x x/3/k", "x^3*y/(3*k)"),
        ("x - (y - 1)", "x - (y - 1)"),
        ("-x^2 + sign(y)", "-x^2 + sign(y)"),
        ("min(x, 0) - max(y, k)^1.5", "min(x, 0) - max(y, k)^(1.5)"),
        ("((x^1000)^1000)^1000", "x^1000000000"),
    ],
)
def test_how_it_looks(text, expected):
    assert printed(text) == expected


def test_a_formula_that_doubles_at_each_level_stays_short():
    x = variable(0)
    for _ in range(200):
        x = (x + 1) * (x + 2)
    text = formula_text(x, ["x"])
    assert "..." in text
    assert len(text) < 2000
