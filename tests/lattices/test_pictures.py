"""What the figures of a lattice show, and what is stored for them."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Folder, ask

from sdeint_cli.examples import example_files
from sdeint_cli.output.figures import lattice, profiles, style
from sdeint_cli.output.figures.fields import Field, Scale


def drifting(starts, indices, h=0.25, samples=1, **keys):
    """Every site rises by 1 in each unit of time, so its value tells its place and the time."""
    equations = [f"d{head} = dt" for head in starts]
    return ask(equations, starts, h, 3, samples, {"indices": indices}, "euler", **keys).path


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def rows_of(draw, folder):
    with style.house_style():
        ((_, figure),) = draw(folder, summary_of(folder))
    return figure.subfigs


def picture(axes):
    """By what goes across, and then by what goes up."""
    return axes.images[0].get_array().filled(np.nan).T


def test_a_long_ring_keeps_its_times_and_thins_its_sites():
    folder = drifting({"u[n]": "n"}, {"n": "1..100000"}, h=1 / 32)
    assert (folder / "preview.npz").stat().st_size < 2.2e6
    ((axes,),) = (row.axes for row in rows_of(lattice.first_path, folder))
    assert axes.get_ylabel() == "$n$ (one site in 98)"
    expected = np.linspace(0, 3, 49)[:, None] + np.arange(1, 100_001, 98)
    np.testing.assert_array_equal(picture(axes), expected)


def test_a_large_grid_has_four_snapshots_on_one_scale():
    folder = drifting({"u[y,x]": "1000*y + x"}, {"x": "1..512", "y": "1..512"})
    assert (folder / "preview.npz").stat().st_size < 2.2e6
    (row,) = rows_of(lattice.first_path, folder)
    sites = np.arange(1, 513, 2)
    assert [axes.get_title() for axes in row.axes] == [f"$t$ = {t}" for t in range(4)]
    for t, axes in enumerate(row.axes):
        np.testing.assert_array_equal(picture(axes), 1000 * sites[:, None] + sites + t)
    assert len({axes.images[0].get_clim() for axes in row.axes}) == 1
    assert row.axes[0].get_xlabel().startswith("$y$")
    assert row.axes[0].get_box_aspect() == 1


@pytest.mark.parametrize("depth", [9, 199], ids=["whole", "thinned"])
def test_three_indices_show_the_middle_slice_beside_another_family(depth):
    starts = {"v[i]": "-i", "u[i,j,k]": "10000*k + 100*j + i"}
    folder = drifting(starts, {"i": "1..12", "j": "0..5", "k": f"1..{depth}"})
    line, grid = rows_of(lattice.first_path, folder)
    middle = (depth + 1) // 2
    assert f"in the slice $k$ = {middle}," in grid.get_suptitle()
    expected = 10000 * middle + 100 * np.arange(6) + np.arange(1, 13)[:, None] + 3
    np.testing.assert_array_equal(picture(grid.axes[-1]), expected)
    np.testing.assert_array_equal(picture(line.axes[0])[-1], 3 - np.arange(1, 13))


def test_ten_thousand_variables_are_all_stored_in_a_small_file():
    folder = drifting({"u[n]": "n"}, {"n": "1..10000"}, h=1 / 32)
    assert (folder / "preview.npz").stat().st_size < 4.3e6
    with np.load(folder / "preview.npz") as preview:
        t = preview["lattice_t"]
        x = preview["lattice_x"]
    assert (t[0], t[-1]) == (0, 3)
    np.testing.assert_array_equal(x[0, :, 0], t[:, None] + np.arange(1, 10_001))
    entry = {"first": 0, "count": 10_000, "ends": [[1, 10_000]], "indices": ["n"]}
    assert summary_of(folder)["lattices"] == {"u": entry}


def test_a_released_profile_is_a_line_in_its_band():
    folder = ROOT / "tests/format_1/release_0.3.0/lattice"
    last = [
        row for row in Folder(folder).rows("statistics", t=0.375) if row["observable"][0] == "x"
    ]
    ((line, history),) = (row.axes for row in rows_of(profiles.means, folder))
    means = [row["mean"] for row in last]
    assert list(line.lines[0].get_ydata()) == means == list(picture(history)[-1])
    outline = {tuple(point) for point in line.collections[0].get_paths()[0].vertices}
    ends = ("ci_low", "ci_high")
    assert outline == {(i, row[end]) for i, row in enumerate(last, start=1) for end in ends}


def test_a_profile_of_two_indices_is_its_mean_at_the_end():
    observables = {"a $b$": "2*u[i,j]"}
    folder = drifting({"u[i,j]": "10*i + j"}, {"i": "1..3", "j": "1..2"}, observables=observables)
    (row,) = rows_of(profiles.means, folder)
    assert row.get_suptitle() == r"mean of a \$b\$"
    np.testing.assert_array_equal(picture(row.axes[0]), [[28, 30], [48, 50], [68, 70]])


def colour_range(values):
    x = np.array(values, dtype=float)[None]
    field = Field.of(np.arange(x.shape[1]), x, {"ends": [[1, x.shape[2]]]})
    norm = Scale.of(field).norm
    return norm.vmin, norm.vmax


def test_the_colours_show_a_constant_a_single_site_and_what_precedes_a_loss():
    assert colour_range([[3, 3], [3, 3]]) == pytest.approx((2.7, 3.3))
    assert colour_range([[0] * 5000 + [7]] * 2) == (0, 7)
    assert colour_range([[1, 2]] * 40 + [[1e200, 1e250], [math.nan] * 2]) == (1, 2)


def test_the_recipe_of_the_gallery_gives_its_network():
    spec = example_files()["epidemic"]
    lines = spec.read_text(encoding="utf-8").splitlines()
    recipe = "\n".join(line[4:] for line in lines if line.startswith("#   "))
    subprocess.run([sys.executable, "-c", recipe], check=True)
    assert Path("small_world.csv").read_text() == (spec.parent / "small_world.csv").read_text()
