"""Values that many paths have exactly, in the table and in the figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import ask

from sdeint_cli.output.figures.bins import draw_bins
from sdeint_cli.output.rebinned import could_be_one_sample
from sdeint_cli.statistics import histogram, sketch

Z = np.random.default_rng(1).standard_normal(20_000)
SAMPLES = {
    "payoff": (np.maximum(Z, 0), [0]),
    "two walls": (Z.clip(-0.3, 1.1), [-0.3, 1.1]),
    "inside": (np.where(abs(Z) < 0.5, 0.1, Z), [0.1]),
    "gap": (np.where(Z > 0, 100 + Z, 0), [0]),
    "decades": (np.where(Z > -1, np.exp(6 * Z), 0), [0]),
    "count": (np.floor(abs(Z) * 2), np.unique(np.floor(abs(Z) * 2)).tolist()),
    "none": (Z, []),
}


def bins_of(x):
    total = sketch.EMPTY
    for part in np.array_split(x, 7):
        total = sketch.joined(total, sketch.of(np.sort(part)))
    return histogram.bins(sketch.Distribution(total))


def panel(x):
    figure = Figure()
    draw_bins(figure.add_subplot(), {"rk4": bins_of(x)}, {"rk4": len(x)})
    return figure.axes


@pytest.mark.parametrize("name", SAMPLES)
def test_atoms_are_counted_exactly_and_other_bins_end_with_their_values(name):
    x, atoms = SAMPLES[name]
    rows = bins_of(x)
    points = {row["low"]: row["count"] for row in rows if row["low"] == row["high"]}
    assert points == {atom: (x == atom).sum() for atom in atoms}
    assert sum(row["count"] for row in rows) == len(x)
    for row in (row for row in rows if row["low"] < row["high"]):
        true = ((row["low"] <= x) & (x < row["high"])).sum()
        assert abs(row["count"] - true) <= len(x) / 256
        assert not any(row["low"] < atom < row["high"] for atom in atoms)
    if name == "gap":
        assert rows[1]["low"] == x[x > 0].min()
    if atoms:
        assert rows[0]["low"] == x.min()
        assert rows[-1]["high"] <= np.nextafter(x.max(), np.inf)


@pytest.mark.parametrize("name", ["payoff", "two walls", "inside", "gap"])
def test_the_area_and_the_spikes_are_the_shares_of_the_sample(name):
    x, atoms = SAMPLES[name]
    bars, spikes = panel(x)
    density, edges, _ = bars.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1 - np.isin(x, atoms).mean())
    assert dict(spikes.lines[0].get_xydata()) == {atom: (x == atom).mean() for atom in atoms}
    assert density.max() == pytest.approx(stats.norm.pdf(0.5 * (name == "inside")), rel=0.15)


def test_an_atom_that_round_off_has_split_is_one_spike():
    scatter = np.arange(len(Z)) % 3 * 2.0**-52
    _, spikes = panel(np.where(Z > 0, 1 + scatter, Z))
    assert spikes.lines[0].get_ydata() == pytest.approx([(Z > 0).mean()])


def test_an_atom_off_a_logarithmic_axis_is_named():
    (axes,) = panel(SAMPLES["decades"][0])
    assert axes.get_xscale() == "log"
    assert axes.texts[0].get_text() == f"{100 * (Z <= -1).mean():.3g}% at 0"


def test_the_stopped_paths_are_the_atom():
    folder = ask("dx = dW", 0, 0.1, 1, 5000, stop_when="x >= 1", observables="x")
    *_, last = folder.rows("histogram")
    assert last["low"] == last["high"] == 1
    assert last["count"] / 5000 == pytest.approx(2 * stats.norm.cdf(-1), abs=0.02)


def test_wide_bins_fit_only_the_sample_that_they_were_counted_from():
    x = np.maximum(Z, 0)
    counts, edges = np.histogram(x, np.arange(0, 6, 0.25))
    old = [
        {"low": low, "high": high, "count": count}
        for low, high, count in zip(edges, edges[1:], counts, strict=False)
    ]
    assert could_be_one_sample(old, bins_of(x))
    for other in (x[1:], x - 0.01, 1.3 * x):
        assert not could_be_one_sample(old, bins_of(other))
