"""What users have from earlier releases keeps working.

Everything in format_1/ was written by release 0.1.0, or by the one that its folder names, and is
never regenerated. The checkpoints were taken after two chunks; wrong/ holds wrong results.
"""

import hashlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Folder, cli, run, run_file, scalar, simulate

import sdeint_cli
from sdeint_cli.cli.main import cli as commands
from sdeint_cli.jit.compiler import target
from sdeint_cli.runner import checkpoint, provenance

STORED = ROOT / "tests" / "format_1"
INTERFACE = json.loads((STORED / "interface.json").read_text(encoding="utf-8"))
WRONG = sorted(path.name for path in (STORED / "wrong").iterdir())
RIGHT = sorted({path.stem for path in STORED.glob("checkpoints/*.yaml")} - {*WRONG})
# Times vary, and the steps that a verdict rests on are now chosen in the problem's own scales.
FREE = {"seconds", "probe_defect", "probe_step"}


def assert_same_results(new, old):
    for file in old.rglob("*.csv"):
        if file.name != "cheapest.csv":
            here = new / file.parent.relative_to(old)
            rows, stored = Folder(here).rows(file.stem), Folder(file.parent).rows(file.stem)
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
        np.testing.assert_allclose(paths["x"], stored["x"], rtol=1e-13)
        np.testing.assert_allclose(
            paths["w"], stored["w"], rtol=0, atol=0 if target().has_fma else 1e-15
        )


def with_spec(name):
    for file in (f"{name}.yaml", "dw.npy", "dw.csv"):
        shutil.copy(STORED / "checkpoints" / file, file)
    return "run", f"{name}.yaml", "--no-plots"


@pytest.mark.parametrize("name", [*RIGHT, "simulate"])
def test_a_stored_folder_opens_and_its_spec_gives_the_same_results(name):
    stored = Path(shutil.copytree(STORED / name, "stored"))
    cli("validate", stored / "spec.yaml")
    assert_same_results(run_file(stored / "spec.yaml").path, stored)
    if name in ("reference", "blow_up", "geometry", "work_precision", "sweep", "table"):
        cli("plot", stored)
        assert (stored / "report.html").exists()
    cli("compare", stored, STORED / name)


def test_a_folder_from_before_the_releases_intervals():
    cli("plot", shutil.copytree(STORED / "convergence", "stored"))
    again = run_file("stored/spec.yaml").column("errors", "error")
    np.testing.assert_allclose(again, Folder("stored").column("errors", "error"), rtol=1e-7)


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
    assert "Resumed after 2 of 3" in cli(*command).stderr
    assert_same_results(Path("results", name), stored / name)
    assert "up to date" in cli(*command, "-o", stored).stdout
    if name == "means":
        cli("plot", stored / name)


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


def contains(new, old):
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        rest = iter(new)
        return all(any(contains(item, value) for item in rest) for value in old)
    return new == (pytest.approx(old, 1e-7) if isinstance(old, float) else old)


def test_options_signatures_and_json_answers():
    for name, options in INTERFACE["options"].items():
        assert {*options} <= {o for p in commands.commands[name].params for o in p.opts}
    assert {*INTERFACE["names"]} <= {*sdeint_cli.__all__}
    for name, stored in INTERFACE["functions"].items():
        parameters = inspect.signature(getattr(sdeint_cli, name)).parameters
        for key, (kind, default) in stored.items():
            assert parameters[key].kind.name == kind
            assert default is None or parameters[key].default == default
    for words, answer in INTERFACE["answers"].items():
        assert contains(json.loads(cli(*words.split(), "--json").stdout), answer), words
    assert not contains([1, 2], [2, 1])


def test_solve():
    o = {"x0": [1, 0], "sigma": 0.5, "t_end": 1, "step_size": 0.3, "samples": 3, "seed": 11}
    named = {
        "variables": ["q", "p"],
        "parameters": {"g": 2},
        "lam": 0.5,
        "t0": 0.1,
        "save_every": 2,
    }
    solve = sdeint_cli.solve
    solutions = {
        "formulas": solve(["x2", "-sin(x1)"], **o),
        "hamiltonian": solve(hamiltonian="p^2/2 - g*cos(q)", method="EPs2", **named, **o),
        "function": solve(lambda x: [x[1], -np.sin(x[0])], method="rk4", **o),
        "gradient": solve(
            grad_H=lambda x: [np.sin(x[0]), x[1]], vectorized=True, method="EPs1", **o
        ),
    }
    with np.load(STORED / "solve.npz") as stored:
        for key, array in stored.items():
            name, field = key.split(".")
            np.testing.assert_allclose(getattr(solutions[name], field), array, rtol=1e-13)


# Add a line for each new version of the numerics, and never change one.
BITS = {2: "f77ea879ebb0d246", 3: "1e8e5e33c8c86029"}


@pytest.mark.skipif(not target().has_fma, reason="the bits are those of CPUs with FMA")
def test_the_bits_change_only_with_the_version_of_the_numerics():
    projected = {"name": "heun", "project": ["H", "C"]}
    stiff = scalar("-40*x - x^3", 1, sigma=0.01)
    folders = [
        simulate("lotka_volterra", ["EPs2", "taylor5", "flow", projected], 0.03, 0.5, 70),
        simulate("pendulum", ["splitting", "verlet", "dopri5"], 0.1, 0.5, 70, precision="extended"),
        simulate(stiff, "radau_iia2", 0.1, 1, 70),
    ]
    columns = [run().column("errors", "error"), folders[0].column("statistics", "mean")]
    files = (data for f in folders for name, data in sorted(f.numbers().items()) if "paths" in name)
    found = hashlib.sha256(b"".join([*files, *(x.tobytes() for x in columns)])).hexdigest()[:16]
    assert found == BITS[provenance.NUMERICS], "raise provenance.NUMERICS and add its bits"
