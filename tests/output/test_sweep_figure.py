"""Where a sweep's figure puts its points, and which it marks."""

from pathlib import Path

import pytest
from support import ask, cli, run

from sdeint_cli.output.figures import style, sweep
from sdeint_cli.output.tables import write_table

MEAN = {"observable": "x", "mean": 1.0, "ci_low": 0.5, "ci_high": 1.5}


def panels_of(folder, keys):
    with style.house_style():
        ((_, figure),) = sweep.figures(folder, {"study": "sweep", "keys": keys})
    return figure.axes


def panel(combinations):
    rows = [
        values | {"folder": str(i), "status": "done", "method": "rk4"} | MEAN
        for i, values in enumerate(combinations)
    ]
    write_table(Path(), "sweep", rows, list(rows[0]))
    return panels_of(Path(), list(combinations[0]))[0]


@pytest.mark.parametrize(
    ("key", "typed", "places", "scale"),
    [
        ("s", ["3.2", "0.4", "0.8"], [0.4, 0.8, 3.2], "linear"),
        ("s", ["2^-7", "1/8", "1"], [1 / 128, 1 / 8, 1], "log"),
        ("s", [str(k) for k in range(1, 21)], list(range(1, 21)), "linear"),
        ("s", ["0", "1e-3", "0.1", "10"], [0, 1e-3, 0.1, 10], "symlog"),
        ("s", ["-100", "-1", "-1/100"], [-100, -1, -0.01], "symlog"),
        ("s", ["-1", "0", "2"], [-1, 0, 2], "linear"),
        ("s", ["0", "5"], [0, 5], "linear"),
        ("s", ["0.4", "auto", "3.2"], [0, 1, 2], "linear"),
        ("s", ["2^-3 .. 2^-5", "[1, 2]"], [0, 1], "linear"),
        ("s", ["1/2", "0.5"], [0, 1], "linear"),
        ("s", ["1", "1e300", "1/0"], [0, 1, 2], "linear"),
        ("seed", ["1", "42", "1234"], [0, 1, 2], "linear"),
    ],
)
def test_numbers_have_their_true_places_and_text_has_even_ones(key, typed, places, scale):
    axes = panel([{key: text} for text in typed])
    assert list(axes.lines[0].get_xdata()) == places
    assert axes.get_xscale() == scale
    low, high = axes.get_xlim()
    assert low < places[0] < places[-1] < high


def test_a_second_key_gives_a_line_for_each_value():
    axes = panel([{"problem.a": a, "b": b} for a in ("1", "2") for b in ("1", "2", "5")])
    lines = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    assert lines == {"rk4, a = 1": [1, 2, 5], "rk4, a = 2": [1, 2, 5]}


def test_lines_that_do_not_fit_are_counted():
    axes = panel([{"a": f"x{a}", "b": b} for a in range(25) for b in ("1", "2")])
    assert axes.get_legend_handles_labels()[1][-1] == "4 more in sweep.csv"


def test_only_a_mean_time_that_leaves_out_running_paths_is_marked():
    # W stays within (-1, 1) until t = 1 with the chance 0.371, and until t = 30 with 1e-16.
    events = {"up": "x >= 1", "down": "x <= -1"}
    folder = ask("dx = dW", 0, 0.05, 1, 2000, stop_when=events, sweep={"t_end": [1, 30]})
    marked = {
        (axes.get_ylabel(), x)
        for axes in panels_of(folder.path, ["t_end"])
        for line in axes.lines
        if line.get_markerfacecolor() == "white"
        for x in line.get_xdata()
    }
    assert marked == {("mean time", 1)}
    lines = [line.split() for line in folder.result.stdout.splitlines()]
    assert any(line[-1:] == ["still_running"] for line in lines)
    shares = [float(line[-1]) for line in lines if {"up", "down"} & {*line} and "done" in line]
    assert shares == pytest.approx([0.371, 0.371, 0, 0], abs=0.04)
    assert "still_running" not in folder.rows("sweep")[0]


def test_a_swept_list_of_methods_keeps_the_method_of_each_row():
    keys = {"study": "simulate", "step_sizes": 0.1, "observables": "x1", "methods": None}
    folder = run(sweep={"method": [["rk4", "EPs1"], "rk4"]}, **keys)
    assert folder.column("sweep", "method").tolist() == ["rk4", "EPs1", "rk4"]


def test_a_sweep_with_a_stop_shows_its_observables_and_quantiles_too():
    keys = {"stop_when": "x >= 1", "observables": "x", "quantiles": [0.9]}
    folder = ask("dx = dW", 0, 0.05, 1, 4000, sweep={"problem.x0": [0, 0.5]}, **keys)
    # A stopped martingale keeps its mean, and more than a tenth of the paths stop.
    assert folder.column("sweep_statistics", "mean") == pytest.approx([0, 0.5], abs=0.05)
    assert folder.column("sweep_quantiles", "value").tolist() == [1, 1]
    assert folder.column("sweep", "event").tolist() == ["stop", "stop"]
    assert "mean" not in folder.rows("sweep")[0]
    assert f"{folder.column('sweep_statistics', 'mean')[1]:.6g}" in folder.result.stdout
    panels = {axes.get_ylabel(): axes for axes in panels_of(folder.path, ["problem.x0"])}
    assert list(panels) == ["probability", "mean time", "mean", "value"]
    assert panels["mean"].lines[0].get_ydata() == pytest.approx([0, 0.5], abs=0.05)

    table = folder.path / "sweep_statistics.csv"
    written = table.read_bytes()
    table.unlink()
    assert len(panels_of(folder.path, ["problem.x0"])) == 3
    cli("run", "spec.yaml", "-o", folder.path.parent, "--no-plots")
    assert table.read_bytes() == written


def test_a_sweep_in_which_only_some_combinations_stop():
    folder = ask("dx = dW", 0, 0.1, 1, 100, observables="x", sweep={"stop_when": [{}, "x >= 1"]})
    assert len(folder.rows("sweep_statistics")) == 2
    labels = [axes.get_ylabel() for axes in panels_of(folder.path, ["stop_when"])]
    assert labels == ["probability", "mean time", "mean"]
