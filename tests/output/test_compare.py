"""`compare` passes over diagnostics and round-off, and over nothing else."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli, run, simulate

STORED = ROOT / "tests" / "format_1"


def changed(folder, table, where, **values):
    """A copy of the folder with new values in the rows that match."""
    copy = Path(shutil.copytree(folder, f"copy{len(list(Path().glob('copy*')))}"))
    with (copy / f"{table}.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    matching = [row for row in rows if where.items() <= row.items()]
    assert matching
    for row in matching:
        row.update(values)
    with (copy / f"{table}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return copy


def agree(a, b, *options):
    status = cli("compare", a, b, *options, status=None).exit_code
    assert status in (0, 1)
    assert cli("compare", b, a, *options, status=None).exit_code == status
    return status == 0


@pytest.mark.parametrize(
    ("method", "values", "agrees"),
    [
        ("rk4", {"probe_defect": 7, "probe_step": 7}, True),
        ("verlet", {"defect": 2e-14}, True),
        ("verlet", {"holds": "undecided"}, False),
        ("rk4", {"defect": 0.0068538}, False),
        ("rk4", {"defect": ""}, False),
    ],
)
def test_geometry(method, values, agrees):
    folder = STORED / "geometry"
    copy = changed(folder, "geometry", {"method": method, "property": "volume"}, **values)
    assert agree(folder, copy) == agrees


@pytest.mark.parametrize("name", ["symmetric", "symplectic", "volume", "poisson", "invariant:H"])
def test_a_small_defect_without_the_verdict_yes(name):
    where = {"method": "rk4", "property": name}
    small, same, larger = (
        changed(STORED / "geometry", "geometry", where, defect=x) for x in (2e-16, 4e-16, 1e-13)
    )
    assert agree(small, same)
    assert not agree(small, larger)


@pytest.mark.parametrize("table", ["invariants", "drift"])
@pytest.mark.parametrize(
    ("unit", "precision", "round_off"),
    [(1, "double", 2e-16), (1e-20, "double", 2e-36), (1e9, "double", 2e-7), (1, "extended", 1e-31)],
)
def test_a_drift_is_judged_in_the_units_of_its_invariant(table, unit, precision, round_off):
    problem = {"variables": ["x", "y"], "f": ["y", "-x"], "x0": [1, 0], "sigma": 0.5}
    problem["invariants"] = {"R": f"{unit}*(x^2 + y^2 - 1)"}
    folder = simulate(problem, "gauss2", 0.25, 1, precision=precision).path
    small, same, larger = (
        changed(folder, table, {}, max_drift=factor * round_off) for factor in (1, 2, 1000)
    )
    assert agree(small, same)
    assert not agree(small, same, "--rtol", 0)
    assert not agree(small, larger)
    (same / "spec.yaml").write_text("problem: unknown", encoding="utf-8")
    assert not agree(small, same)


def test_an_error_that_both_runs_call_round_off():
    folder = STORED / "reference"
    for reason, agrees in (("round-off", True), ("noise", False), ("", False)):
        a, b = (changed(folder, "errors", {}, error=x, left_out_because=reason) for x in (0, 4e-16))
        assert agree(a, b) == agrees


def test_a_conserved_observable_after_a_change_of_the_last_bit():
    def folder(x0):
        problem = {"name": "kubo", "x0": [x0, 0.3]}
        return simulate(problem, "gauss2", 0.125, 2, 200, observables="H", save=None).path

    first, second = folder(1), folder(1 + 2**-52)
    exactly = cli("compare", first, second, "--rtol", 0, status=1).stdout
    assert all(name in exactly for name in ("histogram.csv", "variance", "max_drift"))
    assert agree(first, second)
    assert not agree(first, changed(first, "statistics", {"t": "2.0"}, variance=1e-24))
    assert "histogram.csv" in cli("compare", first, folder(1.001), status=1).stdout


def test_the_bins_of_a_real_distribution_count():
    folder = STORED / "release_0.3.0" / "quantiles"
    assert not agree(folder, changed(folder, "histogram", {"count": "1"}, count=2))


def test_the_low_part_of_a_state_is_judged_with_the_state():
    folder = STORED / "extended"
    copy = Path(shutil.copytree(folder, "copy"))
    with np.load(folder / "paths" / "gauss4.npz") as saved:
        arrays = dict(saved)
    np.savez(copy / "paths" / "gauss4.npz", **arrays | {"x_low": arrays["x_low"] / 2})
    assert agree(folder, copy)
    assert not agree(folder, copy, "--rtol", 1e-25)
    arrays["x"][0, -1] = np.nan
    np.savez(copy / "paths" / "gauss4.npz", **arrays)
    assert not agree(folder, copy)


def test_a_sweep_is_judged_as_its_parts_are():
    keys = {"problem": "kubo", "methods": "gauss2", "samples": 8, "sweep": {"seed": [1, 2]}}
    timed = run(study="work_precision", **keys).path
    assert agree(timed, changed(timed, "sweep", {}, step_size=7, error=7, message="other words"))
    assert not agree(timed, changed(timed, "sweep", {}, status="unmet"))
    geometry = run(study="geometry", step_sizes=0.25, **keys).path
    where = {"property": "invariant:H"}
    assert agree(geometry, changed(geometry, "sweep", where, defect=1e-17, probe_step=7))
    assert not agree(geometry, changed(geometry, "sweep", where, defect=1e-12))
