"""The built-in schemes against their published formulas, written here a second time."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import fsolve
from support import run, simulate

T, X, Y = sympy.symbols("t x y")
DRIFT = [sympy.sin(Y) - X * sympy.cos(T), sympy.cos(X + Y)]
NOISE = {
    "additive": [[1 + T, 0], [sympy.Rational(1, 2), sympy.cos(T)]],
    "diagonal": [[sympy.cos(X + T), 0], [0, sympy.sin(Y)]],
    "general": [[sympy.cos(Y + T), 0], [X / 3, sympy.sin(X)]],
}


def problem(noise):
    keys = {"drift": list(map(str, DRIFT)), "diffusion": [list(map(str, x)) for x in NOISE[noise]]}
    return keys | {"variables": ["x", "y"], "x0": [0.7, 1.1], "calculus": "ito"}


class Book:
    """One step from (t, x), in the notation of Kloeden and Platen. Columns of b are the noises."""

    def __init__(self, noise):
        a, b = sympy.Matrix(DRIFT), sympy.Matrix(NOISE[noise])

        def L(j, g):
            return g.diff(X) * b[0, j] + g.diff(Y) * b[1, j]

        def L0(g):
            pairs = [(i, u, k, v) for i, u in enumerate((X, Y)) for k, v in enumerate((X, Y))]
            second = sum(((b * b.T)[i, k] * g.diff(u, v) for i, u, k, v in pairs), 0 * g)
            return g.diff(T) + g.diff(X) * a[0] + g.diff(Y) * a[1] + second / 2

        def compiled(g):
            function = sympy.lambdify((T, X, Y), g)
            return lambda t, x: np.squeeze(function(t, *x)).astype(float)

        self.a, self.b, self.L0a, self.L0b = map(compiled, (a, b, L0(a), L0(b)))
        self.La, self.Lb = ([compiled(L(j, g)) for j in (0, 1)] for g in (a, b))
        self.LLb = [compiled(L(j, L(j, b[:, j]))) for j in (0, 1)]

    def euler_maruyama(self, t, x, h, dW, dZ):
        return x + self.a(t, x) * h + self.b(t, x) @ dW

    def implicit_euler(self, t, x, h, dW, dZ):
        return fsolve(lambda y: x + self.a(t + h, y) * h + self.b(t, x) @ dW - y, x, xtol=1e-12)

    def tamed_euler(self, t, x, h, dW, dZ):
        a = self.a(t, x)
        return x + a * h / (1 + h * np.linalg.norm(a)) + self.b(t, x) @ dW

    def milstein(self, t, x, h, dW, dZ):
        double = (np.outer(dW, dW) - h * np.eye(2)) / 2
        correction = sum(self.Lb[k](t, x) @ double[k] for k in (0, 1))
        return self.euler_maruyama(t, x, h, dW, dZ) + correction

    def at_own_points(self, t, points):
        return np.column_stack([self.b(t, points[:, j])[:, j] for j in (0, 1)])

    def platen(self, t, x, h, dW, dZ):
        b = self.b(t, x)
        moved = self.at_own_points(t, (x + self.a(t, x) * h)[:, None] + b * h**0.5)
        return self.euler_maruyama(t, x, h, dW, dZ) + (moved - b) @ (dW**2 - h) / (2 * h**0.5)

    def ito_taylor(self, t, x, h, dW, dZ):
        y = self.milstein(t, x, h, dW, dZ) + self.L0a(t, x) * h**2 / 2
        for j in (0, 1):
            y += self.La[j](t, x) * dZ[j] + self.LLb[j](t, x) * (dW[j] ** 3 / 6 - h * dW[j] / 2)
        return y + self.L0b(t, x) @ (dW * h - dZ)

    def platen_weak2(self, t, x, h, dW, dZ):
        a, b, root, H = self.a(t, x), self.b(t, x), h**0.5, dZ / h - dW / 2
        y = x + (self.a(t + h, x + a * h + b @ dW) + a) * h / 2
        for j, r in ((0, 1), (1, 0)):
            Rp, Rm = (self.b(t + h, x + a * h + s * b[:, j] * root)[:, j] for s in (1, -1))
            Up, Um = (self.b(t, x + s * b[:, r] * root)[:, j] for s in (1, -1))
            V = 6**0.5 * (dW[j] * H[r] - dW[r] * H[j])  # not the book's; see test_one_step.py
            y += (Rp + Rm + Up + Um) * dW[j] / 4
            y += ((Rp - Rm) * (dW[j] ** 2 - h) + (Up - Um) * (dW[j] * dW[r] + V)) / (4 * root)
        return y

    def sra1(self, t, x, h, dW, dZ):
        b = [self.b(t + c * h, x) for c in (1, 0)]
        second = self.a(t + 0.75 * h, x + 0.75 * h * self.a(t, x) + 1.5 * b[0] @ dZ / h)
        noise = sum(g @ (u * dW + v * dZ / h) for g, u, v in zip(b, (1, 0), (-1, 1), strict=True))
        return x + h * (self.a(t, x) / 3 + 2 * second / 3) + noise

    def shark(self, t, x, h, dW, dZ):
        b, H = self.b(t, x), dZ / h - dW / 2
        first = self.a(t, x + b @ H)
        second = self.a(t + 5 * h / 6, x + b @ H + 5 / 6 * (h * first + b @ dW))
        return x + h * (0.4 * first + 0.6 * second) + b @ dZ / h + self.b(t + h, x) @ (dW - dZ / h)

    def sriw1(self, t, x, h, dW, dZ):
        A0, B0 = [[], [3 / 4], [0, 0], [0, 0, 0]], [[], [3 / 2], [0, 0], [0, 0, 0]]
        A1, B1 = [[], [1 / 4], [1, 0], [0, 0, 1 / 4]], [[], [1 / 2], [-1, 0], [-5, 3, 1 / 2]]
        beta = np.array([[-3, 4, 2, 0], [-3, 4, -1, 0], [6, -4, -2, 0], [-6, 5, -2, 3]]) / 3
        terms = np.array([dW, (dW**2 - h) / 2 / h**0.5, dZ / h, (dW**3 - 3 * h * dW) / 6 / h])
        a, b = [], []

        def mix(weights, stages, zero):
            return sum((w * k for w, k in zip(weights, stages, strict=False)), np.zeros(zero))

        for s in range(4):
            H0 = x + mix(A0[s], a, 2) * h + mix(B0[s], b, (2, 2)) @ dZ / h
            H1 = (x + mix(A1[s], a, 2) * h)[:, None] + mix(B1[s], b, (2, 2)) * h**0.5
            a.append(self.a(t + sum(A0[s]) * h, H0))
            b.append(self.at_own_points(t + sum(A1[s]) * h, H1))
        return x + h * (a[0] + 2 * a[1]) / 3 + sum(b[s] @ (beta[:, s] @ terms) for s in range(4))


# Mean-square orders on the noise that each is made for.
ORDERS = {
    "general": {
        "euler_maruyama": 0.5,
        "implicit_euler": 0.5,
        "tamed_euler": 0.5,
        "platen_weak2": 0.5,
    },
    "diagonal": {"milstein": 1, "platen": 1, "ito_taylor": 1.5, "sriw1": 1.5, "platen_weak2": 1},
    "additive": {"euler_maruyama": 1, "sra1": 1.5, "shark": 1.5},
}


@pytest.mark.parametrize("noise", ORDERS)
def test_each_scheme_is_its_published_formula(noise):
    names, h, book = list(ORDERS[noise]), 0.125, Book(noise)
    folder = simulate(problem(noise), [*names, "rk4"], h, 1.25, 3, t0=1)
    area = folder.paths("rk4")["area"]
    for name in names:
        t, x, w = map(folder.paths(name).get, "txw")
        for sample, n in np.ndindex(3, 2):
            dW = w[sample, n + 1] - w[sample, n]
            step = getattr(book, name)(t[n], x[sample, n], h, dW, h * (dW / 2 + area[sample, n]))
            np.testing.assert_allclose(x[sample, n + 1], step, atol=1e-13, err_msg=name)


def check_orders(problem, orders):
    keys = {"step_sizes": "2^-6 .. 2^-9", "samples": 400, "t_end": 0.25}
    rows = run(problem=problem, methods=list(orders), **keys).rows("orders", metric="mean_square")
    assert {row["method"]: row["expected"] for row in rows} == orders
    # The order holds, and the next half order does not.
    assert [row for row in rows if not -0.12 < row["order"] - row["expected"] < 0.3] == []


@pytest.mark.parametrize("noise", ORDERS)
def test_mean_square_orders(noise):
    check_orders(problem(noise), ORDERS[noise])


def test_correlated_noise_and_stratonovichs_form_are_converted():
    equations = ["dx = sin(y) dt + cos(x)∘dW1", "dy = -x dt + sin(y)∘dW2"]
    correlated = {"equations": equations, "x0": [0.7, 1.1], "correlation": 0.7}
    check_orders(correlated, {"milstein": 1, "ito_taylor": 1, "euler_maruyama": 0.5})


@pytest.mark.parametrize(
    ("noise", "orders"),
    [
        ("general", {"platen_weak2": 2, "euler_maruyama": 1, "milstein": 1, "tamed_euler": 1}),
        ("diagonal", {"ito_taylor": 2, "sriw1": 1.5, "platen": 1, "implicit_euler": 1}),
        ("additive", {"sra1": 2, "shark": 2}),
    ],
)
def test_weak_orders_without_sampling(noise, orders):
    """One step on quadrature nodes, against the series of E g in the generator."""
    a, b, series = sympy.Matrix(DRIFT), sympy.Matrix(NOISE[noise]), [sympy.exp(X + Y / 2)]
    for _ in range(2):
        g = series[-1]
        second = (b.T * sympy.hessian(g, (X, Y)) * b).trace()
        series.append(g.diff(T) + g.diff(X) * a[0] + g.diff(Y) * a[1] + second / 2)
    series = [float(g.subs({T: 0, X: 0.7, Y: 1.1})) for g in series]
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    grid = np.array(list(np.ndindex(5, 5, 5, 5)))
    z, weights, errors = nodes[grid], (weights / weights.sum())[grid].prod(axis=1), []
    for h in (2.0**-11, 2.0**-12):
        w = np.stack([0 * z[:, :2], h**0.5 * z[:, :2]], axis=1)
        np.savez("z.npz", t=[0, h], w=w, area=(h / 12) ** 0.5 * z[:, None, 2:])
        folder = simulate(problem(noise), list(orders), h, h, None, increments={"file": "z.npz"})
        means = [weights @ np.exp(folder.paths(name)["x"][:, -1] @ [1, 0.5]) for name in orders]
        errors.append(np.array(means) - np.dot(series, [1, h, h**2 / 2]))
    assert (np.log2(errors[0] / errors[1]) - 1).round(1).tolist() == list(orders.values())


def test_the_weak_error_of_euler_maruyama_is_that_of_eulers_method():
    """With ΔW = ±√h, all 2^n paths are known, and so is the mean."""
    gbm = {"equations": "dx = x dt + 1.5x dW", "calculus": "ito", "x0": 1}
    np.save("all.npy", np.array(list(np.ndindex(2, 2, 2, 2))) - 0.5)
    folder = simulate(gbm, "EM", 0.25, 1, None, increments={"file": "all.npy"}, observables="x")
    error = math.e - folder.column("statistics", "mean")[-1]
    assert error == pytest.approx(math.e - 1.25**4, rel=1e-13)


def test_euler_maruyama_explodes_where_the_tamed_and_implicit_schemes_do_not():
    names = ["euler_maruyama", "tamed_euler", "implicit_euler"]
    folder = simulate({"equations": "dx = -x^3 dt + dW", "x0": 10}, names, 0.1, 5, 50, status=1)
    exploded, *ends = (folder.paths(name)["x"][:, -1] for name in names)
    assert np.isnan(exploded).all()
    assert np.abs(ends).max() < 3
