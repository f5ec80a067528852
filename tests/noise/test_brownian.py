from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from noise.walks import grids_of, noise_of
from scipy import stats

from sdeint_cli.jit.compiler import Kernel, padded
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.normals import normals
from sdeint_cli.noise.philox import philox


def brownian(h, t_end, samples, others=(), seed=1):
    """W of shape (times, samples)."""
    driver = Brownian(seed, 1, Fraction(t_end), map(Fraction, [h, *others]))
    ((w, _),) = noise_of(driver, grids_of([h], t_end), samples, window=100)
    return w[:, 0]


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


@pytest.mark.parametrize(("h", "others"), [("1/2048", []), ("0.003", ["0.001"])])
def test_w_does_not_depend_on_the_other_samples(h, others):
    many = brownian(h, 1, range(700), others)
    few = brownian(h, 1, [699, 3, 41], others)
    np.testing.assert_array_equal(few, many[:, [699, 3, 41]])


@pytest.mark.parametrize("step_sizes", [["1/64"], ["0.3", "0.07"]])
def test_a_feed_for_some_paths_goes_on(step_sizes):
    grids = grids_of(step_sizes, 1)
    driver = Brownian(1, 2, Fraction(1), [grid.h for grid in grids])
    whole = dict(zip(grids, noise_of(driver, grids, range(40), 5, areas=True), strict=True))
    feed = driver.feed(grids, np.arange(40), areas=True)
    for window in (range(5), range(5, 10)):
        feed.open(window)
        list(feed.blocks(slice(None)))
    columns = np.array([39, 2])
    going_on = feed.of_paths(columns)
    going_on.open(range(10, 15))
    for grid, block in going_on.blocks(slice(None)):
        w, area = whole[grid]
        np.testing.assert_array_equal(block.w[1:], w[1:][block.steps][..., columns])
        np.testing.assert_array_equal(block.area, area[block.steps][..., columns])
