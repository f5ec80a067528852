"""`solve` reads its arguments as they were meant, or says that it cannot."""

import functools

import numpy as np
import pytest

from sdeint_cli import NumericalWarning, SpecError, solve

pytestmark = pytest.mark.filterwarnings("error::sdeint_cli.NumericalWarning")

GRID = {"t_end": 0.5, "step_size": 0.05, "method": "rk4", "trace": False}
PAIR = {"x0": [1, 2], **GRID}
ITO = {"drift": lambda t, x: -x, "calculus": "ito"}


def decay(x, t, k=1):
    return -k * x


class Model:
    def __call__(self, y, t):
        return -y

    def drift(self, state, _t):
        return -state


class Compiled:
    """As a compiled function, it shows no signature."""

    @property
    def __signature__(self):
        raise ValueError("no signature")

    def __call__(self, *args):
        return [-args[0][0]]


@functools.wraps(decay)
def passes_on(*args):
    return decay(*args)


@functools.wraps(decay)
def reorders(t, x):
    return decay(x, t)


@pytest.mark.parametrize(
    "drift",
    [
        decay,
        functools.partial(decay, k=1),
        Model(),
        Model().drift,
        Compiled(),
        passes_on,
        np.vectorize(lambda x, t: -x),
        lambda x, _: -x,
        lambda a, b: [-a[0]],
    ],
)
def test_functions_of_x_and_t_are_refused_and_the_remedy_works(drift):
    with pytest.raises(SpecError, match=r"lambda t, x: drift\(x, t\)"):
        solve(drift=drift, x0=1, **GRID)
    x = solve(drift=lambda t, x: drift(x, t), x0=1, **GRID).x
    assert x[0, -1, 0] == pytest.approx(np.exp(-0.5), 1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"drift": lambda x, y: -y},
        {"drift": lambda _, T: -T},
        {"drift": lambda a, b: -b},
        {"drift": lambda *args: -args[1]},
        {"drift": reorders},
        {"drift": lambda t, x, k=1: -k * x, "parameters": {"k": 1}},
        {"drift": lambda t, x: -x, "parameters": {"a": 1}, "x0": "a"},
        {"drift": lambda t, x: -x, "diffusion": lambda x, t: 0, "calculus": "ito"},
        {"f": lambda x: -x, "sigma": 0, "noise": "shared", "invariants": {}},
        {"f": "-v", "sigma": 0, "x0": {"v": 1}, "vectorized": True},
    ],
)
def test_what_is_clear_is_solved(keys):
    assert solve(**{"x0": 1} | GRID | keys).x[0, -1, 0] == pytest.approx(np.exp(-0.5), 1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": lambda x: -x}, r"one argument.*drift\(x\)"),
        ({"drift": np.sin}, r"one argument.*drift\(x\)"),
        ({"drift": lambda x, k=2: -k * x}, r"lambda t, x: drift\(x\)"),
        ({"drift": lambda t, w=2: np.cos(w * t)}, r"place of w=2.*drift\(t\)"),
        ({"drift": lambda u, p, t: -p * u}, r"drift\(x, p, t\)"),
        ({"drift": lambda t, x: x[2]}, r"x of shape \(2,\)"),
        ({"drift": lambda t, x: None}, "returned None"),
        ({**ITO, "diffusion": lambda x, t: x}, r"diffusion\(x, t\)"),
        ({**ITO, "diffusion": lambda t, x: np.ones((3, 2))}, "Transpose"),
        ({**ITO, "diffusion": np.ones((2, 1)), "noise": "diagonal"}, "means 2 noise"),
        ({**ITO, "diffusion": np.eye(2), "noise": "shared"}, "means 1 noise"),
        ({**ITO, "diffusion": ["x1", "x2"], "noise": "shared"}, "both as functions"),
        ({**ITO, "equations": ["dx = dW", "dy = dW"]}, "equations: needs formulas"),
        ({**ITO, "boundary": "periodic"}, "boundary: needs formulas"),
        ({**ITO, "structure": [[0, 1], [-1, 0]]}, "needs H"),
        ({**ITO, "sigma": 1}, "sigma"),
        ({**ITO, "lam": 2}, "lambda"),
        ({**ITO, "correlation": 0.5}, "1 noise"),
        ({"drift": lambda t, x, k=1: -k * x, "parameters": {"k": 2}}, "its own k = 1"),
        ({"f": lambda t, x: -x, "sigma": 1}, "give drift and diffusion"),
        ({"f": lambda x: -x[0], "sigma": 1}, "one number for 2 variables"),
        ({"f": np.sin, "sigma": 1, "noise": "diagonal"}, "one W for all"),
        ({"f": np.sin, "sigma": 1, "calculus": "ito"}, "always Stratonovich"),
        ({"grad_H": np.sin, "sigma": 1, "noise_hamiltonians": ["x1"]}, "needs formulas"),
        ({"hamiltonian": np.sum, "sigma": 1}, "grad_H"),
        ({**ITO, "variables": ["q", "p"], "x0": {"q": 1}}, "no value for 'p'"),
        ({**ITO, "variables": ["q"], "x0": {"q": 1, "p": 2}}, "'p' is no variable"),
    ],
)
def test_what_would_solve_another_problem_is_refused(keys, message):
    with pytest.raises(SpecError, match=message):
        solve(**PAIR | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": lambda a, b: -a}, r"written for \(x, t\)"),
        ({"drift": lambda t, x: -x[0]}, "all 2 variables get it"),
        ({"drift": lambda t, x: -x, "parameters": {"k": 2}}, "k has no effect"),
        ({"drift": lambda t, x: -x, "x0": {"x2": 1, "x1": 0}}, r"variables=\['x1', 'x2'\] if"),
        ({"grad_H": np.sin, "sigma": 0, "x0": {"p": 1, "q": 0}}, r"variables=\['q', 'p'\] if"),
    ],
)
def test_what_may_have_been_meant_otherwise_gets_a_warning(keys, message):
    with pytest.warns(NumericalWarning, match=message):
        solve(**PAIR | keys)


def test_a_dict_of_starts_follows_the_variables():
    x = solve(drift=lambda t, x: 1, variables=["q", "p"], **PAIR | {"x0": {"p": 1, "q": 5}}).x
    np.testing.assert_allclose(x[0, -1], [5.5, 1.5])
