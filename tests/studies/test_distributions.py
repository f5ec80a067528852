"""Quantiles and histograms, against the whole sample and against exact laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import ask

from sdeint_cli.statistics import exact, histogram, sketch

LEVELS = np.array([0.001, 0.05, 0.5, 0.95, 0.999])


def sketched(x, parts):
    total = sketch.EMPTY
    for part in np.array_split(x, parts):
        total = sketch.joined(total, sketch.of(np.sort(part)))
    return total


@given(
    st.sampled_from(["standard_normal", "standard_cauchy", "lognormal", "poisson"]),
    st.sampled_from([1e-300, 1e-9, -1, 1e12, 1e280]),
    st.sampled_from([0, 1e9]),
    st.integers(1, 60_000),
    st.integers(1, 9),
)
def test_the_rank_of_a_quantile_is_within_the_stated_bound(law, unit, offset, n, parts):
    x = (getattr(np.random.default_rng(n), law)(size=n) + offset) * float(unit)
    sample, ordered = sketch.Distribution(sketched(x, parts)), np.sort(x)
    slack = np.minimum(n / 512, np.minimum(LEVELS, 1 - LEVELS) * n / 32) + 1
    low, high = (
        ordered[(LEVELS * (n - 1) + k).astype(int).clip(0, n - 1)] for k in (-slack, slack)
    )
    assert (low <= sample.quantiles(LEVELS)).all() and (sample.quantiles(LEVELS) <= high).all()
    rows = histogram.bins(sample)
    assert sum(row["count"] for row in rows) == n and len(rows) < 250
    for row in rows[1:-1]:
        true = ((row["low"] <= x) & (x < row["high"]) | (x == row["low"])).sum()
        assert abs(row["count"] - true) <= 2 * n / 512


def test_a_sketch_hardly_grows_with_its_sample():
    x = np.random.default_rng(1).standard_cauchy(10**6)
    assert sketched(x, 100).size < 1.2 * sketched(x[: 10**5], 10).size < 10_000


def test_the_stationary_law_of_a_double_well():
    def mass(a, b, power=0):
        return integrate.quad(lambda x: x**power * np.exp((2 * x * x - x**4) / 0.98), a, b)[0]

    assert mass(-5, 5, 2) / mass(-5, 5) == pytest.approx(0.832233, abs=1e-6)
    line, keys = "dx = (x - x^3) dt + 0.7 dW", {"observables": ["x", "x^2"], "save_every": 100}
    for t_end, is_settled in ((60, True), (5, False)):
        folder = ask(line, -1, 0.05, t_end, 20_000, **keys)
        rows = folder.rows("histogram", observable="x")
        expected = np.array([mass(row["low"], row["high"]) for row in rows]) / mass(-5, 5) * 20_000
        terms = ((np.array([row["count"] for row in rows]) - expected) ** 2 / expected)[
            expected > 5
        ]
        assert (stats.chi2.sf(terms.sum(), len(terms)) > 0.001) == is_settled
        if is_settled:
            last = folder.rows("statistics", observable="x^2")[-1]
            assert last["mean"] == pytest.approx(0.832233, rel=0.015)


def test_quantiles_of_a_heavy_tail_over_time():
    keys = {"observables": "exp(3x)*1e-9", "quantiles": LEVELS.tolist(), "save": "paths"}
    folder = ask("dx = dW", 0, 0.25, 1, 20_000, **keys)
    values = np.exp(3 * folder.paths("rk4")["x"][..., 0]) * 1e-9
    found, low, high = (
        folder.column("quantiles", name).reshape(5, 5) for name in ("value", "ci_low", "ci_high")
    )
    np.testing.assert_allclose(found, np.quantile(values, LEVELS, axis=0).T, rtol=0.02)
    true = np.exp(3 * np.sqrt(np.arange(1, 5) / 4)[:, None] * stats.norm.ppf(LEVELS)) * 1e-9
    assert ((low[1:] <= true) & (true <= high[1:])).sum() >= 17
    assert ((low[1:] <= 2 * true) & (2 * true <= high[1:])).sum() <= 8


def test_a_level_beyond_the_sample_is_warned_of():
    folder = ask("dx = dW", 0, 0.5, 1, 200, quantiles=[0.001], observables="x")
    assert "too few paths lie beyond" in folder.result.stderr
    assert folder.rows("quantiles")[-1]["ci_low"] == ""


@given(st.integers(1, 400))
def test_students_multiplier_is_scipys(nu):
    assert exact.student(np.array([float(nu)])) == pytest.approx(stats.t.ppf(0.975, nu), rel=1e-11)


@given(st.integers(1, 10**6), st.floats(0, 1))
def test_the_interval_of_a_chance_is_scipys(n, share):
    k = round(share * n)
    ends = stats.binomtest(k, n).proportion_ci()
    assert exact.share(np.array(k), n) == pytest.approx(ends, rel=1e-5, abs=1e-11)
