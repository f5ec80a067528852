"""A Python function runs in a kernel only if its formulas give its own values."""

import contextlib
import math

import numpy as np
import pytest

from sdeint_cli import solve
from sdeint_cli.problems import functions

OPTIONS = {"x0": [0.5, 0.2], "t_end": 2, "step_size": 0.1, "samples": 8, "method": "rk4"}
A = np.array([[-0.1, 1], [-1, 0]])


def guarded(x):
    with contextlib.suppress(TypeError):
        if x[0] > 0.6:
            return [0, -x[0]]
    return [x[1], -x[0]]


def knows_floats(x):
    return [x[1], -x[0] * (1 + (isinstance(x[0], float) and x[0] < 0))]


def fills(x):
    out = np.zeros(2)
    out[0], out[1] = x[1], -x[0]
    return out


def both_ways(monkeypatch, function, **keys):
    """The paths, those without tracing, and whether the first needed far fewer calls."""
    calls = []

    def counted(*args):
        calls.append(1)
        return function(*args)

    keys = OPTIONS | {name: counted if x is ... else x for name, x in keys.items()}
    first, count = solve(**keys).x, len(calls)
    monkeypatch.setattr(functions, "traced", lambda *_: None)
    return first, solve(**keys).x, count < (len(calls) - count) / 2


@pytest.mark.parametrize(
    ("f", "is_traced"),
    [
        (lambda x: np.array([x[1], -np.sin(x[0])]), True),
        (lambda x: A @ x / (1 + np.linalg.norm(x)) - np.tanh(np.roll(x, 1)) / 2.0 ** (x * x), True),
        (
            lambda x: [np.arctan2(x[1], 2), -(abs(x[0]) ** 1.5) + np.float64(1) / np.exp(x).sum()],
            True,
        ),
        (lambda x: [1, 0.5], True),
        (lambda x: [x[1], -math.sin(x[0])], False),
        (lambda x: np.where(x > 0.4, -x, 1), False),
        (lambda x: [1 if x[1] == 0.2 else 2, 0], False),
        (lambda x: [(x[0] + 2) ** x[1], 0], False),
        (guarded, False),
        (knows_floats, False),
        (fills, False),
    ],
)
def test_a_field(f, is_traced, monkeypatch):
    fast, called, is_quicker = both_ways(monkeypatch, f, f=..., sigma=0.5)
    np.testing.assert_allclose(fast, called, rtol=1e-12, atol=1e-14)
    assert is_quicker == is_traced


@pytest.mark.parametrize("method", ["heun", "midpoint"])
def test_ito_coefficients(method, monkeypatch):
    keys = {"drift": lambda t, x: np.cos(t) - x, "diffusion": ..., "noise": "diagonal"}
    keys |= {"calculus": "ito", "method": method}
    fast, called, is_quicker = both_ways(monkeypatch, lambda t, x: np.sin(x) / 3, **keys)
    np.testing.assert_allclose(fast, called, atol=1e-10)
    assert is_quicker


def test_a_gradient_with_a_structure(monkeypatch):
    keys = {"grad_H": ..., "structure": lambda x: [[0, 1 + x[0] ** 2], [-1 - x[0] ** 2, 0]]}
    fast, called, is_quicker = both_ways(monkeypatch, np.sinh, sigma=0.3, method="EPs1", **keys)
    np.testing.assert_allclose(fast, called, atol=1e-13)
    assert is_quicker
