"""Every cell of the table of orders, on nonlinear equations."""

import functools
import itertools
import math

import numpy as np
import pytest
import sympy
from support import cli, run, write_spec

PATHS = ["linear", "strang", "weak2", "high_order"]
# Stratonovich fields f_0, f_1, ... in x and y.
FIELDS = {
    "commuting": [("cos(x)", "-sin(y)"), ("cos(x)", "0"), ("0", "sin(y)")],
    "additive": [("sin(2*x) - y", "cos(x + y)"), ("1", "1/2")],
    "commutative": [("sin(2*x) - y", "cos(x + y)"), ("cos(x)", "0"), ("0", "sin(y)")],
    "general": [("sin(y)", "cos(x + y)/2"), ("cos(y)", "0"), ("0", "sin(x)")],
}
X0 = (0.7, 1.1)
LOW, GENERAL = [(1, 1)] * 4, [(0.5, 1)] * 4
TABLE = {
    "commuting": {"heun": LOW, "kutta3": LOW, "rk4": [(2, 2)] * 4},
    "additive": {
        "euler": LOW,
        "heun": [(1, 1), (1, 2), (1, 1), (1.5, 2)],
        "rk4": [(1, 1), (1, 2), (1, 2), (1.5, 2)],
    },
    "commutative": {"heun": LOW, "kutta3": LOW, "rk4": [(1, 1), (1, 2), (1, 2), (1.5, 2)]},
    "general": {"heun": GENERAL, "kutta3": GENERAL, "rk4": [*GENERAL[:2], (0.5, 2), (0.5, 1)]},
}


def problem(kind):
    drift, *noises = FIELDS[kind]
    keys = {"drift": list(drift), "diffusion": [list(row) for row in zip(*noises, strict=True)]}
    return keys | {"variables": ["x", "y"], "x0": list(X0), "calculus": "stratonovich"}


def cells(kind):
    return {
        f"{name}_{path}": ({"name": name, "path": path}, orders)
        for name, row in TABLE[kind].items()
        for path, orders in zip(PATHS, row, strict=True)
    }


@pytest.mark.parametrize("kind", TABLE)
def test_mean_square_orders(kind):
    methods = [method for method, _ in cells(kind).values()]
    folder = run(problem=problem(kind), methods=methods, step_sizes="2^-6 .. 2^-9", samples=500)
    seen = {}
    for label, (_, (strong, weak)) in cells(kind).items():
        (row,) = folder.rows("orders", method=label, metric="mean_square")
        assert row["expected"] == strong
        assert {*folder.column("orders", "expected", method=label, metric="weak")} == {weak}
        seen[label] = row["order"] - strong
    # The order holds, and the next half order does not.
    assert not {label: gap for label, gap in seen.items() if not -0.12 < gap < 0.3}


@functools.cache
def series_of_the_mean(kind):
    """L^k g at x0, with the generator L = f_0 + ½ Σ f_j f_j and g = exp(x + y/2)."""
    x, y = sympy.symbols("x y")
    drift, *noises = ([sympy.sympify(a) for a in f] for f in FIELDS[kind])

    def along(f, g):
        return f[0] * g.diff(x) + f[1] * g.diff(y)

    terms = [sympy.exp(x + y / 2)]
    for _ in range(2):
        terms.append(
            along(drift, terms[-1]) + sum(along(f, along(f, terms[-1])) for f in noises) / 2
        )
    return [float(g.subs({x: X0[0], y: X0[1]})) for g in terms]


def local_weak_errors(kind, h):
    """One step from x0, with Gauss–Hermite nodes for ΔW and H in place of samples."""
    m = len(FIELDS[kind]) - 1
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    z = np.array(list(itertools.product(nodes, repeat=2 * m)))
    weights = np.prod(list(itertools.product(weights / weights.sum(), repeat=2 * m)), axis=1)
    w = np.stack([0 * z[:, :m], math.sqrt(h) * z[:, :m]], axis=1)
    np.savez("nodes.npz", t=[0, h], w=w, area=math.sqrt(h / 12) * z[:, None, m:])
    folder = run(
        study="simulate",
        save="paths",
        problem=problem(kind),
        methods=[method for method, _ in cells(kind).values()],
        increments={"file": "nodes.npz"},
        step_sizes=h,
        t_end=h,
        samples=None,
    )
    exact = sum(x * h**k / math.factorial(k) for k, x in enumerate(series_of_the_mean(kind)))
    ends = {label: folder.paths(label)["x"][:, -1] for label in cells(kind)}
    return {label: weights @ np.exp(x @ [1, 0.5]) - exact for label, x in ends.items()}


@pytest.mark.parametrize("kind", TABLE)
def test_weak_orders_without_sampling(kind):
    """The weak order is 2 if one step matches the series up to h², and 1 if only up to h."""
    coarse, fine = (local_weak_errors(kind, 2.0**-k) for k in (11, 12))
    seen = {label: round(math.log2(coarse[label] / fine[label]) - 1, 1) for label in fine}
    stated = {label: weak for label, (_, (_, weak)) in cells(kind).items()}
    # The table gives lower bounds for all methods of an order. Heun's own does better in one cell.
    assert seen == stated | ({"heun_linear": 2} if kind == "additive" else {})


def test_a_method_of_order_one_misses_the_equation_and_the_run_says_so():
    folder = run(problem=problem("commutative"), methods=["euler"], step_sizes="2^-6 .. 2^-8")
    (row,) = folder.rows("orders", metric="mean_square")
    assert row["expected"] == 0
    assert abs(row["order"]) < 0.2
    assert "converges to another equation" in folder.result.stderr


@pytest.mark.parametrize(
    ("kind", "words", "path"),
    [
        ("commuting", "all commute", "linear"),
        ("additive", "is additive", "high_order"),
        ("commutative", "is commutative", "high_order"),
        ("general", "is general", "weak2"),
    ],
)
def test_the_kind_and_the_path_are_told(kind, words, path):
    spec = write_spec(problem=problem(kind), methods="rk4")
    for command in (["validate"], ["run", "--dry-run"]):
        text = cli(*command, spec).output
        assert words in text
        assert f"rk4: path {path};" in text
