import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdeint_cli.statistics import intervals, tails
from sdeint_cli.statistics.groups import Groups
from sdeint_cli.statistics.moments import Moments


@given(st.integers(1, 200_000), st.integers(5, 12))
def test_group_sums_do_not_depend_on_the_chunks(n, exponent):
    values = np.random.default_rng(n).lognormal(0, 3, n)

    def sums(size):
        groups, total = Groups(n, size), {}
        for chunk, first in enumerate(range(0, n, size)):
            groups.merge(total, chunk, groups.sums(values[first : first + size]))
        return total["sums"]

    np.testing.assert_array_equal(sums(2**exponent), sums(2**18))
    assert sums(2**18).sum() == pytest.approx(values.sum())


@pytest.mark.parametrize("nu", [2, 2.5, 4, 10, 500])
def test_students_quantile(nu):
    assert intervals.student_series(nu) == pytest.approx(stats.t.ppf(0.975, nu), rel=0.01)


def test_the_interval_of_a_share():
    expected = stats.binomtest(7, 90).proportion_ci(method="wilson")
    assert intervals.wilson(7, 90) == pytest.approx(tuple(expected))


def test_intervals_cover_a_heavy_tailed_mean_where_the_textbook_one_does_not():
    rng, ones, ours, textbook = np.random.default_rng(0), np.ones(200), [], []
    for _ in range(1000):
        squares = rng.normal(size=200) ** 6
        estimate = intervals.root_mean(squares, ones)
        ours.append(estimate.low <= np.sqrt(15) <= estimate.high)
        textbook.append(abs(squares.mean() - 15) <= 1.96 * stats.sem(squares))
    assert np.mean(textbook) < 0.85 < 0.9 < np.mean(ours) < 0.99


@given(st.integers(1, 99), st.sampled_from([1e-200, 1, 1e200]), st.sampled_from([0, 1e6]))
def test_moments_of_two_parts_are_those_of_the_whole(split, unit, centre):
    x = np.random.default_rng(split).normal(size=100) + centre
    parts = [
        Moments.of(unit * y[None, None, None], np.ones((1, 1, len(y)), bool))
        for y in np.split(x, [split])
    ]
    whole = parts[0].joined(parts[1])
    assert whole.mean.item() / unit == pytest.approx(x.mean(), abs=1e-9)
    assert whole.deviation.item() / unit == pytest.approx(x.std(ddof=1), rel=1e-9)


@given(st.integers(1, 700), st.integers(1, 700))
def test_the_outermost_values_of_two_parts_are_those_of_the_whole(m, n):
    x = np.random.default_rng(m).normal(size=m + n)
    parts = np.hstack([tails.outermost(np.sort(y)) for y in (x[:m], x[m:])])
    np.testing.assert_array_equal(tails.outermost(np.sort(parts)), tails.outermost(np.sort(x)))
