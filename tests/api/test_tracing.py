"""A Python function runs in a kernel only if its formulas give its own values."""

import contextlib
import functools
import itertools
import math
import pickle
import random

import numpy as np
import pytest

from sdeint_cli import solve
from sdeint_cli.checks.traces import TraceCheck
from sdeint_cli.problems.effects import has_effects
from sdeint_cli.problems.tracing import traced

pytestmark = pytest.mark.filterwarnings("ignore::sdeint_cli.NumericalWarning")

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


def reuses_its_result(x, out=np.zeros(2)):  # noqa: B008
    out[:] = x[1], -x[0]
    return out


def changes_its_argument(x):
    x *= -1
    return x[::-1]


def knows_arrays_of_floats(x):
    return [x[1], -x[0] * (1 + (x.dtype == float and x[0] < 0))]


@pytest.fixture
def both_ways(monkeypatch):
    """Gives the paths, those without tracing, and whether the first came from a kernel."""
    verdicts, check = [], TraceCheck.agrees_with_calls

    def noted(stepper):
        verdicts.append(check(stepper))
        return verdicts[-1]

    def solved(**keys):
        keys = OPTIONS | keys
        return solve(**keys).x, solve(trace=False, **keys).x, verdicts == [True]

    monkeypatch.setattr(TraceCheck, "agrees_with_calls", noted)
    return solved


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
        (knows_arrays_of_floats, False),
        (reuses_its_result, False),
        (changes_its_argument, True),
        (lambda x: x if isinstance(x[0], float) else -x, True),
        (lambda x: np.sin(x.astype(np.float32)), False),
        (lambda x: x.astype(int) - x % 0.3, False),
        (lambda x: np.ma.sqrt(0.6 - x).filled(-1), False),
    ],
)
def test_a_field(f, is_traced, both_ways):
    fast, called, by_kernel = both_ways(f=f, sigma=0.5)
    np.testing.assert_allclose(fast, called, rtol=1e-12, atol=1e-14)
    assert by_kernel == is_traced


@pytest.mark.parametrize("method", ["heun", "midpoint"])
def test_ito_coefficients(method, both_ways):
    fast, called, by_kernel = both_ways(
        drift=lambda t, x: np.cos(t) - x,
        diffusion=lambda t, x: np.sin(x) / 3,
        noise="diagonal",
        calculus="ito",
        method=method,
        step_size=0.15,  # the last step is shorter
    )
    np.testing.assert_allclose(fast, called, atol=1e-10)
    assert by_kernel


def test_a_gradient_with_a_structure(both_ways):
    fast, called, by_kernel = both_ways(
        grad_H=np.sinh,
        structure=lambda x: [[0, 1 + x[0] ** 2], [-1 - x[0] ** 2, 0]],
        sigma=0.3,
        method="EPs1",
    )
    np.testing.assert_allclose(fast, called, atol=1e-13)
    assert by_kernel


def root_or_zero(x):
    return np.nan_to_num(np.sqrt(x))


def root_by_exception(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(x)
    except FloatingPointError:
        return 0 * x


@pytest.mark.parametrize("f", [root_or_zero, root_by_exception])
@pytest.mark.parametrize("save_every", [1, 10])
def test_a_trace_that_fails_only_in_inner_stages(f, save_every):
    keys = {"x0": 0.3, "sigma": 1, "t_end": 1, "step_size": 0.1, "samples": 100, "method": "rk4"}
    solution = solve(f, save_every=save_every, **keys)

    whole = solve("0", **keys)
    x = np.full(100, 0.3)
    for dmu in 0.1 + np.diff(whole.w).T:
        k1 = np.sqrt(x.clip(0))
        k2 = np.sqrt((x + dmu * k1 / 2).clip(0))
        k3 = np.sqrt((x + dmu * k2 / 2).clip(0))
        k4 = np.sqrt((x + dmu * k3).clip(0))
        x = x + dmu * (k1 + 2 * k2 + 2 * k3 + k4) / 6
    np.testing.assert_allclose(solution.x[:, -1, 0], x, atol=1e-10)
    assert np.isnan(solve(np.sqrt, allow_failures=True, **keys).x).any()


def test_paths_that_calls_lose_too_keep_the_kernel(both_ways):
    keys = {"x0": 0.3, "sigma": 1, "samples": 50, "allow_failures": True}
    fast, called, by_kernel = both_ways(f=np.sqrt, **keys)
    np.testing.assert_allclose(fast, called, atol=1e-12)
    assert by_kernel and np.isnan(fast).any()


@pytest.mark.parametrize("side", [1, -1])
def test_a_trace_that_fails_in_one_step_of_thousands(side):
    """It is found as the outermost, although that state is not saved."""
    keys = {"x0": 0, "lam": 0, "sigma": 1, "t_end": 1, "step_size": 0.02, "samples": 400}
    keys |= {"method": "euler", "vectorized": True}
    edge = np.sort(side * solve("1", **keys).w[:, :-1], axis=None)[-2:].mean()

    def f(x):
        return 1 + (side * x > edge if x.dtype == float else 0 * x)

    solution = solve(f, save_every=50, **keys)
    assert (abs(solution.x[..., 0] - solution.w) > 1e-6).sum() == 1


def test_halved_steps_alone_show_a_wrong_trace(monkeypatch):
    for kind in ("_keep_ordinary", "_keep_outermost"):
        monkeypatch.setattr(TraceCheck, kind, lambda *_: None)
    keys = {"x0": 1, "sigma": 0, "t_end": 3, "step_size": 1, "method": "midpoint"}
    verdicts = []
    check = TraceCheck.agrees_with_calls
    monkeypatch.setattr(TraceCheck, "agrees_with_calls", lambda x: verdicts.append(check(x)))
    solve(lambda x: 3 * x, **keys)
    solve(lambda x: 3 * x + (x.dtype == float and x > 100), **keys)
    solve(lambda x: -x / 9, **keys)  # no step is sampled, so nothing is known
    assert verdicts == [True, False, False]


def test_lost_steps_alone_show_a_wrong_trace(monkeypatch, both_ways):
    monkeypatch.setattr(TraceCheck, "_keep_outermost", lambda *_: None)
    fast, called, by_kernel = both_ways(f=root_or_zero, x0=0.3, sigma=1, samples=50)
    np.testing.assert_array_equal(fast, called)
    assert not by_kernel


def test_a_check_that_cannot_be_made_counts_as_failed():
    def f(x):
        if x.dtype == float and x[0] > 2:
            raise KeyError("beyond the table")
        return x

    with pytest.raises(KeyError, match="beyond the table"):
        solve(f, x0=1, sigma=0, t_end=1, step_size=0.1, method="rk4")


class Counter:
    calls = 0

    def __call__(self, x):
        self.calls += 1
        return -x


RNG, NUMBERS = np.random.default_rng(0), itertools.count()


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (Counter(), True),
        (Counter().__call__, True),
        (lambda x: x + (RNG.random() < 1e-9), True),
        (lambda x: x + (np.random.rand() < 1e-9), True),
        (lambda x: x + (random.random() < 1e-9), True),
        (lambda x: [v + (next(NUMBERS) < 0) for v in x], True),
        (lambda x: A @ np.roll(x, 1) / np.linalg.norm(x), False),
        (functools.partial(np.multiply, 2), False),
    ],
)
def test_effects(f, expected):
    f(np.ones(2))
    assert has_effects(f, np.ones(2)) == expected


def test_a_function_that_records_sees_every_state_as_floats():
    seen = []

    def f(x):
        seen.append(x.copy())
        return [x[1], -x[0]]

    solution = solve(f, sigma=0.5, **OPTIONS)
    assert {x.dtype for x in seen} == {np.dtype(float)}
    assert {*map(tuple, solution.x[:, :-1].reshape(-1, 2))} <= {*map(tuple, seen)}


def test_a_function_that_prints_shows_numbers_for_every_step(capsys):
    def f(x):
        print(f"{x[0]:.3f} {x[1]} {x[0] + x[1]!s}")
        return [x[1], -x[0]]

    solve(f, sigma=0.5, **OPTIONS)
    rows = np.loadtxt(capsys.readouterr().out.splitlines())
    np.testing.assert_allclose(rows[:, 0] + rows[:, 1], rows[:, 2], atol=1e-3)
    assert len(rows) >= 8 * 20 * 4


def test_without_tracing_there_are_only_floats():
    def drift(t, x):
        if not (type(t) is np.float64 and x.dtype == float):
            pytest.fail("a symbol")
        return -x

    solve(drift=drift, trace=False, **OPTIONS)
    with pytest.raises(pytest.fail.Exception, match="a symbol"):
        solve(drift=drift, **OPTIONS)


def test_a_symbol_that_was_kept_is_a_number():
    kept = []
    assert traced(lambda x: 2 * x, np.array([0.5])) is not None
    assert traced(lambda x: kept.append(2 * x[0, 0]) or x, np.array([0.75])) is None
    (x,) = kept
    assert (float(x), repr(x), x + 1, x > 1, x.item(), round(x)) == (1.5, "1.5", 2.5, True, 1.5, 2)
    assert type(pickle.loads(pickle.dumps(x))) is float
    for misuse in (lambda: x + "a", lambda: x.nothing, lambda: f"{x:d}"):
        with pytest.raises((TypeError, ValueError, AttributeError), match="trace=False"):
            misuse()
