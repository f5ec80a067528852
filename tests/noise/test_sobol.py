"""Scrambled Sobol points, alone and on the tree of W."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.directions import directions
from sdeint_cli.noise.sobol import RANDOM, SCRAMBLINGS, SERIES, Demand, Sobol
from sdeint_cli.noise.streams import Stream
from sdeint_cli.problems.grid import Grid


def points(seed, dimensions, count, first=0, is_normal=False):
    """(dimensions, points, scramblings)"""
    sobol = Sobol(seed, {Stream.STARTS: Demand(members=1, positions=dimensions)})
    table = sobol.table(Stream.STARTS, first + np.arange(count * SCRAMBLINGS), is_normal)
    return table.reshape(dimensions, count, SCRAMBLINGS)


def test_the_directions_give_the_points_of_scipy():
    """SciPy walks by Gray's code, so its point 2^(k + 1) − 1 is direction k."""
    theirs = stats.qmc.Sobol(1100, scramble=False).random_base2(14)[2 ** np.arange(1, 15) - 1]
    digits = directions(1100)[:, :14, None] >> np.arange(32) & 1
    assert (digits @ 0.5 ** np.arange(1, 33) == theirs.T).all()


@settings(max_examples=10)
@given(seed=st.integers(0, 2**63 - 1), series=st.integers(0, 100), k=st.integers(0, 6))
def test_each_scrambling_has_one_point_in_each_box(seed, series, k):
    x, y = points(seed, 2, 64, first=series * SERIES)
    boxes = np.floor(x * 2**k) * 2 ** (6 - k) + np.floor(y * 2 ** (6 - k))
    assert (np.sort(boxes, axis=0) == np.arange(64)[:, None]).all()


def test_one_point_is_uniform_over_the_scramblings():
    one = np.hstack([points(1, 3, 4, first=k * SERIES)[:, 3] for k in range(100)])
    assert all(stats.kstest(x, "uniform").pvalue > 1e-3 for x in one)
    assert abs(np.corrcoef(one) - np.eye(3)).max() < 4 / 3200**0.5


def test_the_error_of_a_smooth_mean_falls_as_under_owens_scrambling():
    """That is like n^-1.5, where a mere shift of the digits gives 1/n."""
    errors = [np.exp(points(2, 8, n)).mean(axis=1).std() for n in (16, 4096)]
    assert 1.35 < np.log(errors[0] / errors[1]) / np.log(256) < 1.65


def test_normals_are_the_inverse_of_their_law():
    u, z = (points(3, 4, 2048, is_normal=kind) for kind in (False, True))
    assert z == pytest.approx(special.ndtri(u), rel=1e-14)


def driver(sobol, grid):
    return Brownian(1, 3, grid.span, [grid.h], sobol)


DEMANDS = {Stream.W: Demand(3, 512), Stream.AREAS: Demand(3, 16)}


def test_w_has_its_law_and_an_even_spread():
    grid = Grid(Fraction(0), Fraction(2), Fraction(1, 256))
    found = {}
    for name, sobol in {"sobol": Sobol(1, DEMANDS), "random": RANDOM}.items():
        w = driver(sobol, grid).w(grid, range(8192), range(512), None)
        found[name] = abs(w[[128, 256, 512]].mean(axis=-1)).max()
        dW = np.diff(w, axis=0).swapaxes(0, 1).reshape(3, -1) * 16
        assert np.cov(dW) == pytest.approx(np.eye(3), abs=0.003)
    assert found["sobol"] < 0.004 < found["random"]


@given(samples=st.lists(st.integers(0, 95), min_size=1, max_size=40, unique=True))
@settings(max_examples=10)
def test_a_path_is_a_function_of_its_number(samples):
    grid = Grid(Fraction(0), Fraction(1), Fraction(1, 16))
    brownian = driver(Sobol(1, DEMANDS), grid)
    whole = brownian.block(grid, range(96), range(16), None, areas=True)
    some = brownian.block(grid, np.array(samples), range(5, 8), None, areas=True)
    assert (some.w == whole.w[5:9][..., samples]).all()
    assert (some.area == whole.area[5:8][..., samples]).all()
