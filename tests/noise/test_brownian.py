from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import SMALL, run, scalar, simulate

from sdeint_cli.jit.compiler import Kernel, padded
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.normals import normals, philox
from sdeint_cli.problems.grid import Grid


def brownian(h, t_end, samples, others=(), seed=1):
    """W of shape (times, samples)."""
    h, t_end = Fraction(h), Fraction(t_end)
    driver = Brownian(seed, 1, t_end, [h, *map(Fraction, others)])
    grid = Grid(Fraction(0), t_end, h)
    feed, rows = driver.feed([grid], np.array(samples), areas=False), []
    for first in range(0, grid.steps, 100):
        feed.open(range(grid.steps)[first:][:100])
        rows += [block.w[1:, 0] for _, block in feed.blocks(slice(None))]
    return np.vstack([0 * rows[0][0], *rows])[:, : len(samples)]


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # the known answers of the Random123 library, as 32-bit words
        ("0 0", "0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 2, "ffffffff " * 4, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "a4093822 299f31d0",
            "243f6a88 85a308d3 13198a2e 03707344",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox(key, counter, expected):
    def body(tracer, data):
        words = data.lanes(0)
        words[0], words[1] = philox(words[0], words[2], words[1])

    words = np.array([int(x, 16) for x in f"{key} {counter}".split()], dtype=np.uint32)
    data = padded(words.view(np.uint64)[:, None])
    Kernel(body)(data=data)
    assert "".join(f"{x:016x}" for x in data[:2, 0]) == expected.replace(" ", "")


def test_distribution_and_tails():
    z = normals(1, np.arange(4000)[:, None], np.arange(2000)).ravel()
    assert stats.kstest(z[: 10**6], "norm").pvalue > 1e-3
    assert stats.kstest(1.02 * z[: 10**6], "norm").pvalue < 1e-3
    for level in (1, 2, 3, 4, 4.5):
        for count in ((z > level).sum(), (z < -level).sum()):
            assert stats.binomtest(count, len(z), stats.norm.sf(level)).pvalue > 1e-4


@pytest.mark.parametrize(("h", "t_end"), [("1/64", 1), ("0.03", 1), ("0.7", 30)])
def test_increments_are_independent_with_variance_h(h, t_end):
    n = 20_000
    dW = np.diff(brownian(h, t_end, range(n), ["0.001"]), axis=0)
    lengths = np.diff(np.minimum(np.arange(len(dW) + 1) * float(Fraction(h)), t_end))
    z = dW / np.sqrt(lengths)[:, None]
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for power in (z, (z**2 - 1) / np.sqrt(2)):
        between_steps = power @ power.T / n
        assert abs(between_steps - np.diag(np.diag(between_steps))).max() < 5 / np.sqrt(n)
        for lag in (1, 2, 8, 32, 1024):
            assert abs((power[:, lag:] * power[:, :-lag]).mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var(axis=1) - 1).max() < 5 * np.sqrt(2 / n)


def test_seeds_are_independent():
    a, b = (np.diff(brownian("1/64", 1, range(2000), seed=seed), axis=0) for seed in (1, 2))
    assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


@given(st.integers(1, 60), st.integers(1, 60), st.fractions(1, 3, max_denominator=20))
def test_step_sizes_share_one_path(a, b, t_end):
    ha, hb = Fraction(a, 1000), Fraction(b, 1000)
    wa, wb = brownian(ha, t_end, range(3), [hb]), brownian(hb, t_end, range(3), [ha])
    np.testing.assert_array_equal(wa[-1], wb[-1])
    shared = min(len(wa[:-1:b]), len(wb[:-1:a]))
    np.testing.assert_array_equal(wa[:-1:b][:shared], wb[:-1:a][:shared])


def test_a_sample_does_not_depend_on_the_others():
    few, many = (simulate("lotka_volterra", "EPs1", 0.1, 1, n).paths("EPs1") for n in (5, 700))
    for name in "xw":
        np.testing.assert_array_equal(few[name], many[name][:5])


@pytest.mark.parametrize("problem", ["rigid_body", "lotka_volterra"])
def test_workers_do_not_change_a_bit(problem):
    keys = {"problem": problem, "methods": ["EPs1", "gauss2"], "samples": 1500}
    one, *others = (run("--workers", n, **keys).numbers() for n in (1, 2, 7))
    assert others == [one, one]
    assert run(seed=2, **keys).numbers() != one


@pytest.mark.parametrize("steps", [[0.25, 0.125], [0.3, 0.1, 0.07]])
def test_a_halved_step_size_leaves_the_other_rows(steps):
    keys = {"reference": {"method": "rk4", "step_size": 0.001}, "fit": "all", "samples": 3000}
    before = run(step_sizes=steps, **keys).rows("errors")
    after = run(step_sizes=[*steps, steps[-1] / 2], **keys).rows("errors")
    assert [row for row in after if row["step_size"] in steps] == before
    assert len(after) == len(before) + 4 * len(SMALL["methods"])


@pytest.mark.parametrize("h", [0.3, "1/3", 0.1, "pi/10", 0.3333333333333333])
def test_the_run_ends_exactly_at_t_end(h):
    paths = simulate(scalar("1", 0, **{"lambda": -2}), "rk4", h, 3, 4, t0=2).paths("rk4")
    assert (paths["t"][0], paths["t"][-1]) == (2, 3)
    assert np.diff(paths["t"]).min() > 0.05
    expected = -2 * (paths["t"] - 2) + 0.5 * paths["w"]
    np.testing.assert_allclose(paths["x"][..., 0], expected, atol=1e-14)
