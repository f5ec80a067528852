"""One very short step of each built-in scheme, against exact moments of the equation.

No scheme's formula is written here. The exact moments come from Itô's formula alone, and the
scheme's from Gauss–Hermite quadrature in 50 digits.
"""

import itertools
import math
import re
from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import pytest
import sympy
from support import run, simulate

from sdeint_cli.schemes.catalogue import scheme_files
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.schemes.notation import read
from sdeint_cli.spec.load import load
from sdeint_cli.spec.schemes import built_in

DIGITS_OF_ROOT = 7
ROOT_H = Decimal(10) ** -DIGITS_OF_ROOT
H = ROOT_H**2

# Polynomials, so that the moments are rational. Each variable is measured from its start.
DRIFT = ("2 - x + 3*y + 2*t + x*y - y^2 + 2*x^2 + t*x", "-1 + 2*x + y - 3*t + x^2 + 3*y^2 + t^2")
IN_X = "1 + 2*x - t + 3*x^2/2 + x^3 + t*x + t^2"
IN_Y = "2 - y + 3*t + y^2 - y^3/2 - 2*t*y"
MIXED = ("1 + x - 2*y + t + x*y + y^2 + x^3 + t*y", "-2 + 3*x + y + 2*t + x^2 - y^2 + t*x")
# The kind of noise, and a column of b for each noise.
NOISE = {
    "additive": ("additive", (("1 + t + t^2", "1/2 - 2*t"), ("3*t - 1", "2 + t"))),
    "diagonal": ("diagonal", ((IN_X, "0"), ("0", IN_Y))),
    "single": ("diagonal", (MIXED,)),
    "commutative": ("commutative", (MIXED, tuple(f"(t - 1/2)*({b})" for b in MIXED))),
    "general": ("general", (MIXED, (IN_Y, IN_X))),
}


@pytest.fixture(autouse=True)
def in_50_digits():
    with localcontext(prec=50):
        yield


def exponents(count, degree):
    return [k for k in itertools.product(range(degree + 1), repeat=count) if sum(k) <= degree]


class Exact:
    """Moments at the time H of (x, y, W, Z), where Z = ∫ W dt, as Σ Hⁿ Lⁿf / n!."""

    def __init__(self, drift, columns):
        m = len(columns)
        names = ["t", "x", "y", *(f"{letter}{j}" for letter in "wz" for j in range(m))]
        self.ring, *variables = sympy.ring(names, sympy.QQ)
        a = [1, *map(self.polynomial, drift), *[0] * m, *variables[3 : 3 + m]]
        b = [
            [0, *map(self.polynomial, column), *(int(j == k) for k in range(2 * m))]
            for j, column in enumerate(columns)
        ]
        self.first = list(zip(variables, a, strict=True))
        self.second = [
            (u, v, sum(self.ring(column[i]) * column[k] for column in b) / 2)
            for (i, u), (k, v) in itertools.product(enumerate(variables[: 3 + m]), repeat=2)
        ]
        self.sizes = [2, 1, 1, *[1] * m, *[3] * m]  # each variable is this power of √h
        self.generator = cache(self.generator)
        self.derivative = cache(self.derivative)

    def polynomial(self, text):
        return self.ring(sympy.sympify(text))

    def generator(self, powers):
        f = self.ring({powers: 1})
        first = sum(a * f.diff(u) for u, a in self.first)
        return first + sum(c * f.diff(u).diff(v) for u, v, c in self.second)

    def size(self, powers):
        return sum(k * size for k, size in zip(powers, self.sizes, strict=True))

    def derivative(self, powers, n):
        """Lⁿ of a monomial, at the start."""
        if self.size(powers) > 2 * n:
            return 0
        if n == 0:
            return 1
        return sum(c * self.derivative(k, n - 1) for k, c in self.generator(powers).items())

    def moment(self, powers, terms):
        """The mean of the monomial with these powers of x, y, each W and each Z."""
        series = (sympy.QQ(self.derivative((0, *powers), n)) for n in range(terms))
        return sum(
            Decimal(int(c.numerator)) / int(c.denominator) * H**n / math.factorial(n)
            for n, c in enumerate(series)
        )


exact = cache(Exact)


@cache
def quadrature(m):
    """Weights, ΔW and areas. Four nodes for each are exact up to degree 7."""
    six = Decimal(6).sqrt()
    rule = [(s * (3 + k * six).sqrt(), (3 - k * six) / 12) for s in (1, -1) for k in (1, -1)]
    grid = np.array(list(itertools.product(rule, repeat=2 * m)))
    nodes = grid[..., 0] * ROOT_H
    return grid[..., 1].prod(axis=1), nodes[:, :m], nodes[:, m:] / Decimal(12).sqrt()


def from_1(formulas):
    return [re.sub("[stxy]", r"(\g<0> - 1)", text) for text in formulas]


def steps(lines, drift, columns):
    """The scheme's change of (x, y) at each node of the quadrature. All variables start at 1."""
    problem = {"variables": ["x", "y", "s"][: len(drift)], "x0": [1] * len(drift)}
    problem |= {"calculus": "ito", "drift": from_1(drift)}
    problem["diffusion"] = [from_1(row) for row in zip(*columns, strict=True)]
    spec = {"study": "simulate", "problem": problem, "methods": "EM", "step_size": 1, "t_end": 1}
    equation = load(spec).equation
    step = read(lines, Coefficients(equation, is_ito=True))
    start = np.array([1] * equation.problem.d, dtype=object)
    found = []
    for dW, area in zip(*quadrature(len(columns))[1:], strict=True):
        change = 0 * start
        for _ in range(4 if step.is_implicit() else 1):
            point = [*start, *(start + change), H, *dW, *area]
            change = equation.problem.values(step.change, point)
        found.append(change[:2])
    return np.array(found)


def mean(weights, values, powers):
    factors = (column**k for column, k in zip(values.T, powers, strict=True) if k)
    return math.prod(factors, start=weights).sum()


def power_of_h(errors):
    """The p, to the nearest half, for which the largest error is about h^p."""
    return round(-max(map(abs, errors)).log10() / DIGITS_OF_ROOT) / 2


def orders(lines, drift, columns):
    """The mean-square order, up to 1.5, and the weak order, by Milstein's two theorems.

    Weak order q: the first five moments of a step are right to h^(q + 1). Mean-square order p: its
    mean is right to h^(p + 1), and the step itself to h^(p + 1/2). Up to h^1.5, a step is a cubic
    in ΔW and ΔZ, and so it is known from its products with all such cubics.
    """
    m = len(columns)
    truth = exact(drift, columns)
    weights, dW, area = quadrature(m)
    values = np.hstack([steps(lines, drift, columns), dW, H * (dW / 2 + area)])

    def error(state, noise=(0,) * 2 * m):
        size = truth.size((0, 0, 0, *noise))
        wanted = truth.moment((*state, *noise), terms=size // 2 + 4 - any(noise))
        return (mean(weights, values, (*state, *noise)) - wanted) / ROOT_H**size

    units = [(1, 0), (0, 1)]
    in_mean = power_of_h(map(error, units))
    on_paths = power_of_h(error(u, noise) for u in units for noise in exponents(2 * m, 3))
    in_law = power_of_h(map(error, exponents(2, 5)))
    return min(in_mean - 1, on_paths - 0.5), in_law - 1


def stated_cases():
    for name, file in scheme_files().items():
        kinds = built_in(file).orders
        yield from ((name, noise) for noise, (kind, _) in NOISE.items() if kind in kinds)


@pytest.mark.parametrize(("name", "noise"), list(stated_cases()))
def test_a_scheme_has_exactly_its_stated_orders(name, noise):
    scheme = built_in(scheme_files()[name])
    kind, columns = NOISE[noise]
    assert orders(scheme.lines, DRIFT, columns) == scheme.orders[kind]


@pytest.mark.parametrize(
    ("name", "right", "wrong", "noise", "left"),
    [
        ("milstein", "/2", "/3", "single", (0.5, 1)),
        ("ito_taylor", "L0(b(x))*(dW*h - dZ)", "L0(b(x))*dZ", "single", (1, 2)),
        ("platen_weak2", "sqrt(6)", "sqrt(5)", "general", (0.5, 1)),
    ],
)
def test_a_wrong_term_costs_order(name, right, wrong, noise, left):
    lines = [line.replace(right, wrong) for line in built_in(scheme_files()[name]).lines]
    assert orders(lines, DRIFT, NOISE[noise][1]) == left


def clock_gap(lines, noise, also_in_b):
    """How much a step changes if the time is replaced by a variable s with ds = dt."""
    columns = NOISE[noise][1]
    clocked_drift = [a.replace("t", "s") for a in DRIFT]
    clocked = [[b.replace("t", "s") if also_in_b else b for b in column] for column in columns]
    with_s = steps(lines, [*clocked_drift, "1"], [[*column, "0"] for column in clocked])
    return abs(with_s - steps(lines, DRIFT, columns)).max()


@pytest.mark.parametrize(
    ("name", "noise", "also_in_b"),
    [
        ("euler_maruyama", "single", True),
        ("implicit_euler", "single", True),
        ("milstein", "single", True),
        ("ito_taylor", "single", True),
        ("sriw1", "single", True),
        ("platen_weak2", "general", True),
        # These three take b at times of their own.
        ("platen", "single", False),
        ("sra1", "additive", False),
        ("shark", "additive", False),
    ],
)
def test_the_time_is_stepped_like_a_variable(name, noise, also_in_b):
    """This fixes the times of the stages, where the order leaves them free."""
    assert clock_gap(built_in(scheme_files()[name]).lines, noise, also_in_b) < 1e-45


def test_a_stage_at_the_wrong_time_is_noticed():
    assert clock_gap(["x_new = x + a(t + h, x)*h + b(x)*dW"], "single", True) > H**2


@pytest.mark.parametrize(
    ("a", "b", "factor"),
    [
        ("3", "2 + x + x^2", -12),
        ("3", "2 + x + 5*t*x", -10),
        ("0", "2 + x + x^3", -8),
        ("0", "2 + x + x^2", 0),
        ("3 + x^2", "2 + x + t", 0),
    ],
)
def test_what_costs_sriw1_the_weak_order_2(a, b, factor):
    """The variance of a step is off by −b²(a b″ + ∂b′/∂t + b² b‴/6) h^2.5 / 2."""
    drift, columns = (a, "0"), ((b, "1"),)
    lines = built_in(scheme_files()["sriw1"]).lines
    found = mean(quadrature(1)[0], steps(lines, drift, columns), (2, 0))
    error = found - exact(drift, columns).moment((2, 0, 0, 0), terms=4)
    assert float(error / ROOT_H**5) == pytest.approx(factor, abs=1e-4)
    assert orders(lines, drift, columns) == (1.5, 1.5 if factor else 2)


def test_platen_weak2_follows_the_levy_area():
    """For y = ∫ W₁ dW₂, each step adds an independent error, whose variance is known.

    Given ΔW and H, the Lévy area has the mean M = H₁ΔW₂ − H₂ΔW₁, of variance h²/6, and a rest of
    variance h²/12. Weak order 2 needs the variance h²/4, so ±√1.5 M, and + is the nearer.
    """
    problem = {"equations": ["dx = dW1", "dy = x dW2"], "calculus": "ito", "x0": [0, 0]}
    folder = run(
        problem=problem,
        methods=["platen_weak2", "euler_maruyama"],
        step_sizes="2^-2 .. 2^-4",
        t_end=1,
        samples=4000,
        reference={"method": "rk4", "step_size": "2^-10"},
    )
    variances = {"platen_weak2": (1.5**0.5 - 1) ** 2 / 6 + 1 / 12, "euler_maruyama": 1 / 2}
    for name, variance in variances.items():
        errors = folder.column("errors", "error", method=name, metric="mean_square")
        assert errors == pytest.approx(np.sqrt(variance / np.array([4, 8, 16])), rel=0.05)


def test_implicit_euler_follows_a_stiff_solution():
    """x stays within 1e-9 of sin t, however long the step."""
    problem = {"equations": "dx = -1e9*(x - sin(t)) dt + 1e-3 dW", "x0": 0}
    paths = simulate(problem, "implicit_euler", 0.25, 1).paths("implicit_euler")
    assert paths["x"][0, :, 0] == pytest.approx(np.sin(paths["t"]), abs=1e-8)


def test_a_tamed_step_takes_a_and_b_at_its_start():
    """Both vanish there, so nothing may move."""
    problem = {"equations": "dx = (t - 1) dt + (t - 1) dW", "x0": 2}
    paths = simulate(problem, "tamed_euler", 0.25, 1.25, t0=1).paths("tamed_euler")
    assert paths["x"].ravel().tolist() == [2, 2]


def test_a_tamed_step_along_a_huge_drift_has_length_1():
    problem = {"equations": ["dx = 3e12*(1 + t) dt + 1e-12 dW", "dy = -4e12 dt"], "x0": [0, 0]}
    paths = simulate(problem, "tamed_euler", 0.25, 0.25).paths("tamed_euler")
    assert paths["x"][0, -1] == pytest.approx([0.6, -0.8], abs=1e-10)


def test_platen_takes_its_support_point_after_the_drift():
    """For dx = dt + x dW from 1, that point is 1 + h + √h (Kloeden and Platen, 11.1.3)."""
    problem = {"equations": "dx = dt + x dW", "calculus": "ito", "x0": 1}
    paths = simulate(problem, "platen", 0.25, 0.25, 5).paths("platen")
    dW = paths["w"][:, -1]
    assert paths["x"][:, -1, 0] == pytest.approx(1.25 + dW + 0.75 * (dW**2 - 0.25))
