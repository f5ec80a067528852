import math
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, run, simulate

import sdeint_cli
from sdeint_cli import NumericalWarning, RunError, SpecError, solve

COMMON = {"sigma": 0.5, "t_end": 0.5, "step_size": 0.07, "samples": 5}
LOTKA_VOLTERRA = {
    "grad_H": lambda y: [2, 1 + 1 / y[1], 2 - 2 / y[2]],
    "structure": lambda y: [
        [0, -y[0] * y[1] / 2, y[0] * y[2] / 2],
        [y[0] * y[1] / 2, 0, -y[1] * y[2]],
        [-y[0] * y[2] / 2, y[1] * y[2], 0],
    ],
    "x0": [1, 1.9, 0.5],
}


def test_the_public_names():
    assert set(dir(sdeint_cli)) - {"__version__"} == {
        *("run", "solve", "Result", "Solution", "SpecError", "RunError", "NumericalWarning")
    }


@pytest.mark.filterwarnings("ignore::sdeint_cli.NumericalWarning")
def test_run_gives_the_commands_tables_and_leaves_no_file():
    result = sdeint_cli.run(SMALL | {"step_sizes": 2.0 ** -np.arange(4, 7)})
    assert (result.folder, list(Path().iterdir())) == (None, [])
    assert [row["error"] for row in result.tables["errors"]] == run().column(
        "errors", "error"
    ).tolist()
    assert (sdeint_cli.run("spec.yaml", output="kept").folder / "report.html").exists()


def test_run_raises_and_warns():
    with pytest.raises(SpecError, match="Did you mean 'samples'"):
        sdeint_cli.run(SMALL | {"sampels": 3})
    with pytest.warns(NumericalWarning) as caught:
        result = sdeint_cli.run(SMALL | {"expect": {"mean_square": {"rk4": [5, 6]}}})
    assert result.unmet[0] in [str(warning.message) for warning in caught]


def test_solve_gives_the_commands_paths():
    solution = solve(
        hamiltonian="p^2/2 - cos(q)", variables=["q", "p"], x0=[1, 0], method="EPs2", **COMMON
    )
    paths = simulate("pendulum", "EPs2", 0.07, 0.5, 5).paths("EPs2")
    for name in "txw":
        np.testing.assert_array_equal(getattr(solution, name), paths[name])


@pytest.mark.parametrize(
    "method",
    ["rk4", "radau_iia2", "avf1", "EPs2", "verlet", {"name": "midpoint", "compose": 4}],
    ids=str,
)
def test_functions_give_the_same_as_formulas(method):
    keys = COMMON | {"x0": [1, 0], "method": method}
    expected = solve(hamiltonian="x2^2/2 - cos(x1)", **keys).x
    np.testing.assert_allclose(
        solve(grad_H=lambda x: [np.sin(x[0]), x[1]], **keys).x, expected, atol=1e-14
    )


@pytest.mark.parametrize(
    "f",
    [
        lambda x: -x * np.linalg.norm(x),  # would mix the paths
        lambda x: -x * np.sqrt((x**2).sum(axis=0)),
        lambda x: [-v * math.hypot(*x) for v in x],
    ],
)
def test_a_function_need_not_be_vectorised(f):
    solution = solve(f, x0=[0.6, 0.8], method="gauss5", **COMMON)
    radius = 1 / (1 + solution.t + solution.w / 2)
    np.testing.assert_allclose(solution.x, radius[..., None] * [0.6, 0.8], rtol=1e-8)


def test_paths_are_kept_apart_where_no_trial_could_tell():
    keys = COMMON | {"x0": 0.1, "samples": 200, "method": "rk4"}
    expected = solve("x/max(1, abs(x))", **keys).x
    np.testing.assert_allclose(solve(lambda x: x / max(1, np.linalg.norm(x)), **keys).x, expected)
    np.testing.assert_allclose(
        solve(lambda x: x / np.maximum(1, abs(x)), vectorized=True, **keys).x, expected
    )


def test_eps_with_functions_is_the_true_method():
    x = solve(**LOTKA_VOLTERRA, method="EPs1", lam=0.1, sigma=0, t_end=1, step_size=1).x
    np.testing.assert_allclose(
        x[0, 1], [0.81918738772518345, 2.2747256346472782, 0.62236392138457154], 1e-14
    )


def test_functions_get_newton_and_halving():
    keys = {"x0": 1, "sigma": 0, "t_end": 1, "step_size": 1, "method": "midpoint"}
    assert solve(lambda x: -50 * x, **keys).x[0, 1, 0] == pytest.approx(-24 / 26, 1e-14)
    with pytest.warns(NumericalWarning, match="halves"):
        assert solve(lambda x: 3 * x, **keys).x[0, 1, 0] == pytest.approx(49)


def test_failed_paths_are_never_silent():
    keys = {"x0": 1, "sigma": 0, "t_end": 2, "step_size": 0.3, "method": "rk4"}
    with pytest.raises(RunError, match="1 of 1 paths failed"):
        solve("x^2", **keys)
    with pytest.warns(NumericalWarning, match="conditional on survival"):
        assert np.isnan(solve("x^2", allow_failures=True, **keys).x[0, 4:]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"f": np.sin, "method": "taylor4"}, "Give f as formulas"),
        ({"f": np.sin, "method": "flow"}, "Give f as formulas"),
        ({"f": np.sin, "method": "EPs1"}, "does not fit"),
        ({"f": lambda x: [1, 2, 3]}, "3 entries for 2 variables"),
        ({"f": lambda t, x: x}, "called with x alone"),
        ({"grad_H": np.sin, "structure": [[0, 1], [1, 0]]}, "skew"),
        ({"f": lambda x: 1j * x}, "complex"),
        ({"f": lambda x: x * x.sum(), "vectorized": True}, "separate points"),
        ({}, "exactly one"),
    ],
)
def test_what_solve_refuses(keys, message):
    with pytest.raises(SpecError, match=message):
        solve(x0=[1, 2], **COMMON, **keys)
