"""What the time loop measures as it goes, against NumPy on the paths that it saves."""

import re
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import ROOT, Folder, ask, run, scalar, write_spec

from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk import pace

SPEC = {"study": "simulate", "step_sizes": 0.01, "samples": 300, "quantiles": [0.2]}
WELL = {"equations": "dx = (x - x^3) dt + 0.7 dW", "x0": -0.3}
ROOT_PROCESS = {"equations": "dx = -x dt + sqrt(x) dW", "x0": 0.2, "calculus": "ito"}
CASES = {
    "invariants": {"methods": "EPs1", "observables": "x1", "save_every": 3},
    "random start": {
        "problem": {"name": "pendulum", "x0": ["normal(1, 1)", 0]},
        "observables": "q",
    },
    "correlated": {"problem": "heston", "observables": "S"},
    "discrete": {"problem": "heston", "observables": "S", "increments": "discrete"},
    "areas": {"problem": WELL, "methods": "shark"},
    "lost paths": {"problem": ROOT_PROCESS, "methods": "euler", "allow_failures": True},
    "stops": {"problem": WELL, "stop_when": "x >= 0"},
    "stops and losses": {"problem": ROOT_PROCESS, "methods": "euler", "allow_failures": True}
    | {"stop_when": "x >= 0.3"},
    "exact flow": {"problem": scalar("sin(x)", 1), "methods": "flow", "stop_when": "x >= 1.5"},
    "extended": {"problem": WELL, "precision": "extended", "stop_when": "x >= 0"},
}


@pytest.mark.parametrize("case", CASES)
def test_measures_give_what_the_saved_paths_give(case, monkeypatch):
    keys = SPEC | {"methods": "rk4", "observables": "x"} | CASES[case]
    saved = run(**keys, save="paths").paths(keys["methods"])["x"][..., 0]
    # Several tiles and windows, as in a long run.
    monkeypatch.setattr(pace, "_TILE_VALUES", 1 << 9)
    monkeypatch.setattr(pace, "_NARROW_VALUES", 1 << 8)
    folder = run(**keys)
    assert list(folder.column("statistics", "failed")) == list(np.isnan(saved).sum(axis=0))
    expected = {
        ("statistics", "mean"): np.nanmean(saved, axis=0),
        ("statistics", "variance"): np.nanvar(saved, axis=0, ddof=1),
        ("quantiles", "value"): np.nanquantile(saved, 0.2, axis=0),
    }
    for (table, column), values in expected.items():
        np.testing.assert_allclose(folder.column(table, column), values, rtol=1e-10, atol=1e-25)
    with np.load(folder.path / "preview.npz") as preview:
        times = slice(None) if "save_every" not in keys else [*range(0, 50, 3), 50]
        np.testing.assert_array_equal(preview["x"][0, times, :, 0].T, saved[:5])


def test_the_drift_is_the_largest_over_all_steps():
    folder = run(**SPEC, problem="kubo", methods="heun", save="paths")
    energy = np.square(folder.paths("heun")["x"]).sum(axis=2) / 2
    worst = folder.rows("invariants", invariant="H")[0]["max_drift"]
    assert worst == pytest.approx(abs(energy - energy[:, :1]).max(), rel=1e-8)


def test_one_path_that_is_thrown_out_for_a_moment_is_found():
    dW = np.random.default_rng(1).normal(0, 0.01, (4096, 50))
    for kick, warns in ((0, False), (1.7, True)):
        dW[3000, 10:12] = kick, -kick
        np.save("dw.npy", dW)
        keys = {"increments": {"file": "dw.npy"}, "observables": "x"}
        folder = ask("dx = -20x dt + (1 + x^2)/2∘dW", 0, 0.02, 1, 4096, methods="heun", **keys)
        assert ("do not resolve" in folder.result.stderr) == warns


@pytest.mark.parametrize(
    "keys",
    [{}, {"samples": 3}, {"problem": WELL, "methods": "heun", "stop_when": "abs(x + 0.3) >= 0.1"}],
    ids=["many paths", "few paths", "stops"],
)
def test_the_bytes_are_the_same_for_any_width_of_vectors(keys):
    """In processes of their own, since some kernels are shared by all runs of a process."""
    script = (
        "import dataclasses, sys\n"
        "from sdeint_cli.jit import processor\n"
        "other = dataclasses.replace(processor.target(), width=int(sys.argv.pop(1)))\n"
        "processor.target = lambda: other\n"
        "from sdeint_cli.cli.main import cli\n"
        "cli()\n"
    )
    spec = write_spec(**SPEC | keys)
    found = []
    for width in (2, 8):
        words = [width, "run", spec, "--no-plots", "-o", width]
        subprocess.run([sys.executable, "-c", script, *map(str, words)], check=True)
        found.append(Folder(f"{width}/spec").numbers())
    assert found[0] == found[1]


def test_a_second_run_traces_nothing():
    script = (
        "import sdeint_cli\n"
        "from sdeint_cli.jit.compiler import tally\n"
        "sdeint_cli.run('spec.yaml', force=True)\n"
        "print(tally.traced)\n"
    )
    write_spec(
        **SPEC,
        problem=WELL | {"x0": "normal(-0.3, 0.013)"},
        methods="gauss1",
        stop_when="x >= 0.01",
    )
    first, second = (int(subprocess.check_output([sys.executable, "-c", script])) for _ in range(2))
    assert first > 0 == second


@pytest.fixture(scope="module")
def time_above():
    """The example of the page for those who change the code."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    return names["TimeAbove"]


@pytest.mark.parametrize("study", ["simulate", "convergence", "geometry", "work_precision"])
def test_a_new_measure_works_in_every_study(study, time_above):
    """x = W is above 0.5 at the time t with the chance Φ(−0.5/√t)."""
    spec = {"study": study, "problem": scalar("1", 0, sigma=1) | {"lambda": 0}, "methods": "heun"}
    spec |= {"step_sizes": "2^-5" if study == "simulate" else "2^-3 .. 2^-5", "t_end": 1}
    workload = Workload(load(spec | {"samples": 8000}), more=[partial(time_above, level=0.5)])
    rows = workload.in_memory().tables["time_above"]
    assert len(rows) == (1 if study == "simulate" else 3)
    for row in rows:
        t = np.arange(1, 1 / row["step_size"] + 1) * row["step_size"]
        assert row["mean"] == pytest.approx(stats.norm.cdf(-0.5 / np.sqrt(t)).mean(), abs=0.012)
