"""Folders and checkpoints of earlier releases open, resume and give the same results.

Everything in format_1/ was written by release 0.1.0, or by the one that its folder names, and is
never regenerated. The checkpoints were taken after two chunks; wrong/ holds wrong results.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Folder, cli, run_file

from sdeint_cli.jit.compiler import target
from sdeint_cli.runner import checkpoint, provenance

STORED = ROOT / "tests" / "format_1"
THIRD = STORED / "release_0.3.0"
GENERAL = sorted(path.stem for path in THIRD.glob("*.yaml"))
WRONG = sorted(path.name for path in (STORED / "wrong").iterdir())
RIGHT = sorted({path.stem for path in STORED.glob("checkpoints/*.yaml")} - {*WRONG})
# Times vary, and the steps that a verdict rests on are now chosen in the problem's own scales.
FREE = {"seconds", "probe_defect", "probe_step"}


def without_series_with_atoms(rows, stored):
    """Releases up to 0.3.0 counted an atom in a wide bin, so all bins of its series have moved.

    Such a series must have the same total, and each stored bin must hold the new bins that lie
    inside it, and no more than those that reach into it.
    """

    def series(row):
        return tuple(row.values())[:2]

    changed = {series(row) for row in rows if row["low"] == row["high"]}
    for name in changed:
        new, old = ([row for row in table if series(row) == name] for table in (rows, stored))
        total = sum(row["count"] for row in new)
        assert total == sum(row["count"] for row in old)
        for then in old:
            low, high = then["low"], max(then["high"], np.nextafter(then["low"], np.inf))
            inside = sum(x["count"] for x in new if low <= x["low"] < high >= x["high"])
            touching = sum(x["count"] for x in new if x["low"] < high and x["high"] >= low)
            assert inside - total / 256 <= then["count"] <= touching + total / 256
    return ([row for row in table if series(row) not in changed] for table in (rows, stored))


def assert_same_results(new, old):
    for file in old.rglob("*.csv"):
        if file.name != "cheapest.csv":
            here = new / file.parent.relative_to(old)
            rows, stored = Folder(here).rows(file.stem), Folder(file.parent).rows(file.stem)
            if file.stem in ("histogram", "passage_times"):
                rows, stored = without_series_with_atoms(rows, stored)
            assert len(rows) == len(stored)
            for row, then in zip(rows, stored, strict=True):
                assert list(row)[: len(then)] == list(then)
                wanted = {key: value for key, value in then.items() if key not in FREE}
                assert {key: row[key] for key in wanted} == {
                    key: pytest.approx(x, 1e-7, 2e-15) if isinstance(x, float) else x
                    for key, x in wanted.items()
                }
    for file in old.glob("paths/*.npz"):
        paths, stored = Folder(new).paths(file.stem), Folder(old).paths(file.stem)
        np.testing.assert_allclose(paths["x"], stored["x"], rtol=1e-13, atol=1e-15)
        for noise in {"w", "area"} & {*stored}:
            slack = 0 if target().has_fma else 1e-15
            np.testing.assert_allclose(paths[noise], stored[noise], rtol=0, atol=slack)


def with_spec(name):
    for file in (f"{name}.yaml", "dw.npy", "dw.csv"):
        shutil.copy(STORED / "checkpoints" / file, file)
    return "run", f"{name}.yaml", "--no-plots"


@pytest.mark.parametrize("name", [*RIGHT, "simulate"])
def test_a_stored_folder_opens_and_its_spec_gives_the_same_results(name):
    stored = Path(shutil.copytree(STORED / name, "stored"))
    cli("validate", stored / "spec.yaml")
    fresh = run_file(stored / "spec.yaml").path
    assert_same_results(fresh, stored)
    cli("compare", stored, fresh)
    if name in ("reference", "blow_up", "geometry", "work_precision", "sweep", "table"):
        cli("plot", stored)
        assert (stored / "report.html").exists()
    cli("compare", stored, STORED / name)


def test_a_folder_from_before_the_releases_intervals():
    cli("plot", shutil.copytree(STORED / "convergence", "stored"))
    fresh = run_file("stored/spec.yaml")
    again = fresh.column("errors", "error")
    np.testing.assert_allclose(again, Folder("stored").column("errors", "error"), rtol=1e-7)
    differences = cli("compare", "stored", fresh.path, status=1).stdout.splitlines()
    assert all(line.startswith("orders.csv") and ", ci_" in line for line in differences)


def test_the_comparison_can_fail():
    with pytest.raises(AssertionError):
        assert_same_results(
            run_file(STORED / "discrete/spec.yaml", "--set", "seed=8").path, STORED / "discrete"
        )


@pytest.mark.parametrize("name", RIGHT)
def test_a_stored_checkpoint_resumes_and_stored_results_are_reused(name):
    shutil.copytree(STORED / "checkpoints" / name, f"results/.{name}.work")
    assert "Resumed after 2 of 3" in cli(*with_spec(name)).stderr
    assert_same_results(Path("results", name), STORED / name)
    part = min(Path("results", name).rglob("*/run.json" if name == "sweep" else "run.json")).parent
    first, second = Folder(part).record["computed_by"]
    assert ("0.1.0" in first, f"numerics {provenance.NUMERICS}" in second) == (True, True)
    shutil.copytree(STORED / name, f"kept/{name}")
    assert "up to date" in cli(*with_spec(name), "-o", "kept").stdout


@pytest.mark.parametrize("name", ["means", "orders"])
def test_what_the_second_release_stored(name):
    stored = Path(shutil.copytree(STORED / "release_0.2.0", "stored"))
    command = "run", stored / f"{name}.yaml", "--no-plots"
    fresh = run_file(stored / name / "spec.yaml").path
    assert_same_results(fresh, stored / name)
    cli("compare", stored / name, fresh, "--rtol", 1e-9)
    shutil.copytree(stored / f"{name}_checkpoint", f"results/.{name}.work")
    said = cli(*command).stderr
    assert "Resumed after 2 of 3" in said
    assert ("there is no histogram" in said) == (name == "means")
    assert_same_results(Path("results", name), stored / name)
    assert "up to date" in cli(*command, "-o", stored).stdout
    if name == "means":
        cli("plot", stored / name)


@pytest.mark.parametrize("name", GENERAL)
def test_a_folder_of_the_third_release_equals_its_rerun(name):
    for spec in (THIRD / f"{name}.yaml", THIRD / name / "spec.yaml"):
        fresh = run_file(spec).path
        assert_same_results(fresh, THIRD / name)
        cli("compare", THIRD / name, fresh)
    other = run_file(THIRD / f"{name}.yaml", "--set", "seed=2").path
    cli("compare", THIRD / name, other, status=1)
    with pytest.raises(AssertionError):
        assert_same_results(other, THIRD / name)


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("areas", "paths"),
        ("scheme", "mean_square"),
        ("stops", "passage"),
        ("quantiles", "quantiles"),
        ("lattice", "profiles"),
    ],
)
def test_a_folder_of_the_third_release_is_drawn(name, figure):
    stored = Path(shutil.copytree(THIRD / name, name))
    assert not (stored / f"{figure}.png").exists()
    cli("plot", stored)
    assert (stored / f"{figure}.png").exists()
    assert (stored / "report.html").exists()
    assert Folder(stored).numbers() == Folder(THIRD / name).numbers()


@pytest.mark.parametrize("name", GENERAL)
def test_a_folder_of_the_third_release_is_reused(name):
    stored = shutil.copytree(THIRD / name, f"results/{name}")
    command = "run", THIRD / f"{name}.yaml", "--no-plots"
    assert "up to date" in cli(*command).stdout
    assert Folder(stored).numbers() == Folder(THIRD / name).numbers()
    assert "up to date" not in cli(*command, "--set", "seed=2").stdout


@pytest.mark.parametrize("name", GENERAL)
def test_a_checkpoint_of_the_third_release_resumes(name):
    for root in ("same", "other"):
        shutil.copytree(THIRD / f"{name}_checkpoint", f"{root}/.{name}.work")
    command = "run", THIRD / f"{name}.yaml", "--no-plots"
    assert "Resumed after 2 of 3" in cli(*command, "-o", "same").stderr
    assert_same_results(Path("same", name), THIRD / name)
    assert "Resumed" not in cli(*command, "-o", "other", "--set", "seed=2").stderr


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_result_is_discarded_with_the_reason(name):
    shutil.copytree(STORED / "checkpoints" / name, f"a/.{name}.work")
    shutil.copytree(STORED / "wrong" / name, f"b/{name}")
    for root in "ab":
        assert "wrong result is now corrected" in cli(*with_spec(name), "-o", root).stderr
    assert Folder(f"a/{name}").numbers() == Folder(f"b/{name}").numbers()
    cli("compare", f"a/{name}", STORED / "wrong" / name, status=1)


def test_an_upgrade_of_numpy_resumes_and_a_downgrade_of_ours_loses_nothing(monkeypatch):
    monkeypatch.setattr(np, "__version__", "2.99.0")
    shutil.copytree(STORED / "checkpoints" / "discrete", "results/.discrete.work")
    with monkeypatch.context() as later:
        later.setattr(provenance, "NUMERICS", provenance.NUMERICS + 1)
        later.setattr(checkpoint.Checkpoint, "discard", checkpoint.Checkpoint.save)
        assert "Resumed" in cli(*with_spec("discrete")).stderr
    shutil.rmtree("results/discrete")
    assert "newer sdeint-cli" in cli(*with_spec("discrete"), status=2).stderr
