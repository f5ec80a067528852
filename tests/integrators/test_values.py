"""General equations against closed forms and published numbers."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import run, simulate

from sdeint_cli import solve


def at_end(problem, observables, h, t_end, samples, method="rk4", **keys):
    """The last row of statistics of each observable. No path may be lost."""
    keys |= {"save": "statistics", "save_every": 10**6, "observables": observables}
    folder = simulate(problem, method, h, t_end, samples, **keys)
    return [folder.rows("statistics", observable=g)[-1] for g in observables]


def holds(row, value):
    """Within four standard errors, which are small enough to exclude a tenth more."""
    spread = 4 * math.sqrt(row["variance"] / row["samples"])
    assert spread < 0.05 * abs(value)
    return abs(row["mean"] - value) < spread


def test_the_levy_area_costs_what_theory_says():
    problem = {"equations": ["dx = dW1", "dy = x∘dW2"], "x0": [0, 0]}
    methods = [{"name": name, "path": "linear"} for name in ("heun", "gauss2")]
    reference = {"method": "rk4", "step_size": "2^-12"}
    folder = run(problem=problem, methods=methods, t_end=1, samples=4000, reference=reference)
    for row in folder.rows("errors", metric="mean_square"):
        assert row["error"] == pytest.approx(math.sqrt(row["step_size"]) / 2, rel=0.04)


def test_the_errors_of_fosters_geometric_motion():
    problem = {"equations": "dy = 0.1(0.04 − y) dt + 0.6y dW", "calculus": "ito", "x0": 0.06}
    known = {"linear": 1.0e-4, "strang": 9.4e-5, "high_order": 2.5e-6}
    methods = [{"name": "taylor12", "path": path, "label": path} for path in known]
    folder = run(
        problem=problem, methods=[*methods, "rk4"], t_end=5, step_sizes=[0.1, 0.05], samples=20000
    )
    rows = folder.rows("errors", metric="mean_square", step_size=0.05)
    seen = {row["method"]: row["error"] for row in rows}
    # Quadrature puts rk4 3.4528e-6 from the exact pieces. Its errors are heavy-tailed.
    assert seen == pytest.approx(known | {"rk4": math.hypot(2.5e-6, 3.4528e-6)}, rel=0.15)


@pytest.mark.parametrize(
    ("path", "known"),
    [
        ("linear", [-0.19313, -0.095415, -0.046869]),
        ("weak2", [-0.0098250, -0.0026258, -0.00067011]),
    ],
)
def test_exact_weak_errors_of_a_linear_system(path, known):
    """A step is a random matrix M, so second moments move by E[M ⊗ M], found by quadrature."""
    equations = [
        "dx = 5/4*(y - x) dt + sqrt(3)/2*(x - y)∘dW1 + (x + y)/2∘dW2",
        "dy = (x - y)/4 dt + x∘dW2",
    ]
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    z = np.array(list(itertools.product(nodes, repeat=4)))
    weights = np.prod(list(itertools.product(weights / weights.sum(), repeat=4)), axis=1)
    for n, error in zip((4, 8, 16), known, strict=True):
        w = np.stack([0 * z[:, :2], z[:, :2] / n**0.5], axis=1)
        np.savez("z.npz", t=[0, 1 / n], w=w, area=z[:, None, 2:] / (12 * n) ** 0.5)
        method, keys = (
            {"name": "rk4", "path": path, "label": "m"},
            {"increments": {"file": "z.npz"}},
        )
        columns = [
            simulate({"equations": equations, "x0": x0}, method, 1 / n, 1 / n, None, **keys)
            for x0 in ([1, 0], [0, 1])
        ]
        M = np.stack([folder.paths("m")["x"][:, -1] for folder in columns], axis=2)
        step = np.einsum("s,sij,skl->ikjl", weights, M, M).reshape(4, 4)
        moment = np.linalg.matrix_power(step, n)[0, 0]
        assert moment - 2.708271660424521 == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize("method", ["gauss2", "EPs2", {"name": "verlet", "compose": 4}])
def test_the_energy_of_a_noisy_oscillator_grows_linearly(method):
    (row,) = at_end("linear_oscillator", ["q^2 + p^2"], 0.125, 5, 20000, method)
    assert holds(row, 1 + (0.3**2 + 0.5**2) * 5)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
@pytest.mark.parametrize("method", ["heun", "gauss2"])
def test_ornstein_uhlenbeck_in_any_unit(method, unit):
    problem = {"equations": f"dx = -3x dt + 0.5*{unit} dW", "x0": 5 * unit}
    (row,) = at_end(problem, ["x"], 2**-6, 1, 40000, method)
    assert holds(row, 0.248935 * unit)
    assert row["variance"] == pytest.approx(0.0415634 * unit**2, rel=0.03)


@pytest.mark.parametrize(("t0", "variance"), [(0, 16.1314), (7, None)])
def test_a_diffusion_that_depends_on_the_time(t0, variance):
    variance = variance or quad(lambda t: (math.cos(t) + 1.1) ** 2, t0, 10)[0]
    problem = {"equations": "dx = (cos t + 1.1) dW", "x0": 1}
    (row,) = at_end(problem, ["(x - 1)^2*t/10"], 0.125, 10, 40000, t0=t0)
    assert holds(row, variance)


BROADIE_KAYA = {"r": 0.0319, "k": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7}


@pytest.mark.parametrize(
    ("changes", "price"),
    [({}, 11.15323), ({"parameters": BROADIE_KAYA, "x0": [100, 0.010201]}, 6.80611)],
)
def test_hestons_price(changes, price):
    payoff = "exp(-r)*max(S - 100, 0)"
    (row,) = at_end({"name": "heston"} | changes, [payoff], 2**-8, 1, 100_000)
    assert holds(row, price)


@pytest.mark.parametrize("x0", [0, 0.04])
def test_a_square_root_process_that_lives_at_its_boundary(x0):
    problem = {"equations": "dv = (0.04 - v) dt + sqrt(max(v, 0)) dW", "calculus": "ito", "x0": x0}
    (row,) = at_end(problem, ["v"], 2**-9, 1, 100_000)
    assert holds(row, 0.04 + (x0 - 0.04) / math.e)


def test_euler_is_euler_maruyama_for_any_noise():
    equations = ["dx = t*y dt + sin(y) dW1 + x dW2", "dy = -x dt + x*y dW2"]
    options = {"t_end": 1, "step_size": 0.125, "samples": 5, "correlation": 0.6}
    s = solve(equations=equations, calculus="ito", x0=[1, 0.5], method="euler", **options)
    (x, y), (dw1, dw2) = s.x[:, :-1].transpose(2, 0, 1), np.diff(s.w, axis=1).transpose(2, 0, 1)
    steps = [s.t[:-1] * y / 8 + np.sin(y) * dw1 + x * dw2, -x / 8 + x * y * dw2]
    np.testing.assert_allclose(np.diff(s.x, axis=1), np.stack(steps, axis=2), atol=1e-13)


def test_correlated_noises_enter_the_ito_correction():
    problem = {"equations": ["dx = x dW1 + 0.5x dW2", "dy = -y^3 dt + dW2"], "x0": [1, 0]}
    problem |= {"calculus": "ito", "correlation": -0.8}
    mean, square = at_end(problem, ["x", "x^2"], 2**-4, 1, 100_000)
    assert holds(mean, 1)
    assert holds(square, math.exp(1 + 0.25 - 0.8))


def test_a_closed_form_is_the_reference():
    folder = run(problem="ginzburg_landau", methods=["euler", "rk4"], step_sizes="2^-6 .. 2^-9")
    orders = folder.column("orders", "order", metric="mean_square")
    assert orders.tolist() == pytest.approx([0.5, 1.5], abs=0.15)


def test_known_means_give_weak_errors_alone():
    problem = {"equations": "dx = x dt + 0.15x dW", "calculus": "ito", "x0": 1}
    keys = {"step_sizes": "2^-1 .. 2^-3", "t_end": 1, "samples": 100_000}
    folder = run(problem=problem, methods="euler", reference={"means": {"x": "e"}}, **keys)
    for row in folder.rows("errors"):
        h = row["step_size"]
        assert row["metric"] == "weak"
        assert row["error"] == pytest.approx(math.e - (1 + h) ** (1 / h), abs=0.005)


@pytest.mark.parametrize(
    ("drift", "t_end", "mean"),
    [("x - 2*max(x - 5, 0)", 10, 10.0), ("x*(1 - (x/1e9)^2)", 30, 9.97e8)],
)
def test_a_drift_that_looks_single_integrand_near_x0(drift, t_end, mean):
    problem = {"equations": f"dx = ({drift}) dt + 0.1x dW", "calculus": "ito", "x0": 1}
    (row,) = at_end(problem, ["x"], 0.01, t_end, 2000)
    assert row["mean"] == pytest.approx(mean, rel=0.01)
