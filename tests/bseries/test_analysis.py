import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from support import cli, one_step, run

from sdeint_cli.bseries.trees import forest
from sdeint_cli.methods import registry

COUNTS = [1, 1, 2, 4, 9, 20, 48, 115, 286, 719, 1842, 4766]


def answer(*args):
    return json.loads(cli(*args, "--json").stdout)


@pytest.mark.parametrize(("n", "count"), list(enumerate(COUNTS, start=1)))
def test_trees(n, count):
    trees = answer("trees", n)
    assert len({row["tree"] for row in trees}) == len(trees) == count
    assert {row["tree"].count("•") + row["tree"].count("[") for row in trees} == {n}
    alphas = [math.factorial(n) * Fraction(row["alpha"]) for row in trees]
    assert sum(alphas) == n ** (n - 1)
    assert sum(a / row["gamma"] for a, row in zip(alphas, trees, strict=True)) == math.factorial(
        n - 1
    )


@given(st.integers(0, 36), st.integers(0, 36))
def test_the_butcher_product_adds_a_child(u, v):
    trees = forest(12)
    assert trees.children(trees.product(u, v)) == sorted([*trees.children(u), v])


@pytest.mark.parametrize(("name", "norm"), [("rk4", 1745**0.5 / 2880), ("dopri5", 3.9908016093e-4)])
def test_principal_error_norm(name, norm):
    assert answer("analyze", name)["principal_error_norm"] == pytest.approx(norm, rel=1e-9)


def test_weights_of_avf1():
    def weight(children):
        return math.prod(map(weight, children)) / (len(children) + 1)

    for row in answer("trees", 6, "--method", "avf1"):
        assert row["weight"] == pytest.approx(weight(json.loads(row["tree"].replace("•", "[]"))))


B_SERIES = [
    n for n in registry.names() if registry.find(n).is_b_series and registry.find(n).order <= 12
]


@pytest.mark.parametrize("name", [*B_SERIES, "EPs2"])
def test_declared_equals_computed(name):
    method, found = registry.find(name), answer("analyze", name)
    assert (found["order"], found["stochastic_order"]) == (method.order, method.order // 2)
    assert found["first_failing_tree"]["order"].count("•") > 0
    computed = [found[key] for key in ("symmetric", "symplectic", "energy_preserving")]
    assert computed == [key in method.properties for key in ("symmetric", "symplectic", "energy")]


def test_what_was_not_checked_is_not_claimed():
    found = answer("analyze", "gauss7")
    assert (found["order"], found["symplectic"], found["energy_preserving"]) == (14, None, None)
    assert answer("analyze", "taylor20")["order_is_lower_bound"]
    assert "declared, not" in cli("analyze", "verlet").stdout.replace("\n", " ")
    cli("trees", 3, "--method", "verlet", status=2)


def test_a_composition():
    found = answer("analyze", "{name: midpoint, compose: 6}")
    assert (found["order"], found["symplectic"], found["energy_preserving"]) == (6, True, False)


@pytest.mark.parametrize(
    ("A", "b", "order", "rounded"),
    [
        ("[[1/4, 1/4 - sqrt(3)/6], [1/4 + sqrt(3)/6, 1/4]]", "[1/2, 1/2]", 4, False),
        ("[[0.25, -0.0386751345948129], [0.538675134594813, 0.25]]", "[0.5, 0.5]", 4, False),
        ("[[0.25, -0.038675], [0.538675, 0.25]]", "[0.5, 0.5]", 4, True),
        ("[[0.25, -0.038675], [0.539675, 0.25]]", "[0.5, 0.5]", 1, False),
        ("[[], [0.5], [0, 0.5], [0, 0, 1]]", "[0.1667, 0.3333, 0.3333, 0.1667]", 4, True),
        ("[[0, 0], [0.5, 0]]", "[0.5, 0.4]", 0, False),
    ],
)
def test_a_typed_tableau(A, b, order, rounded):
    Path("method.yaml").write_text(f"A: {A}\nb: {b}\n")
    found = answer("analyze", "method.yaml")
    assert (found["order"], bool(found["notes"])) == (order, rounded)
    folder = run("--set", f"method={{tableau: {{A: {A}, b: {b}}}}}")
    assert folder.rows("orders")[0]["expected"] == order // 2
    assert ("only to the digits typed" in folder.result.stderr) == rounded


def test_elementary_differentials():
    q, p, g = sympy.symbols("q p g")
    f = sympy.Matrix([p, -g * sympy.sin(q)])
    J = f.jacobian([q, p])
    expected = {"[[•]]": J * J * f, "[•,•]": (J.diff(q) * f[0] + J.diff(p) * f[1]) * f}
    for row in answer("trees", 3, "--problem", "pendulum"):
        shown = sympy.Matrix(sympy.sympify(row["differential"]))
        assert (shown - expected[row["tree"]]).expand().is_zero_matrix


def test_the_exact_series_of_a_closed_form():
    problem = "{variables: x, f: 1 + x^2, x0: 0, sigma: 0}"
    tangent = [0, 1, 0, 1 / 3, 0, 2 / 15, 0, 17 / 315, 0, 62 / 2835]
    np.testing.assert_allclose(
        np.ravel(answer("series", 9, "--problem", problem)["coefficients"]), tangent
    )


@pytest.mark.parametrize(
    "method",
    [
        "kutta3",
        "rk4",
        "gauss2",
        "radau_iia2",
        "lobatto_iiic3",
        "taylor3",
        "avf1",
        "tdrk4",
        "hermite2",
    ]
    + [{"name": "midpoint", "compose": 4}],
    ids=str,
)
def test_a_step_of_the_kernel_follows_the_methods_series(method):
    def gap(dmu, *options):
        series = answer("series", 6, "--problem", "abc_flow", "--step", dmu, *options)["value"]
        return np.linalg.norm(one_step("abc_flow", [method], dmu) - series)

    own = [gap(dmu, "--method", str(method)) for dmu in (0.08, 0.04)]
    assert own[0] / own[1] > 2**6.5 or own[0] < 1e-14  # a Taylor method's series ends
    assert gap(0.08) / gap(0.04) < 2**5.5
