"""An estimate with workers, interruptions, sweeps and the other ways to run a spec."""

import json
import os
import pty
import signal
import subprocess
import termios
from pathlib import Path

import pytest
from support import COMMAND, Folder, cli, process, run, run_file, wait_for, write_spec

import sdeint_cli

SPEC = dict.fromkeys(["methods", "step_sizes", "samples"]) | {
    "study": "estimate",
    "problem": {"equations": "dx = (x - x^3) dt + 0.7 dW", "x0": "normal(-1, 0.1)"},
    "t_end": 4,
    "stop_when": "x >= 1",
    "observables": {"place": "x", "=peak<b>": "running_max(x^2)"},
    "tolerance": "1%",
}
SMOOTH = SPEC | {"stop_when": None, "observables": "x"}
RESULT = Folder("results/spec")


def test_the_bytes_do_not_depend_on_the_workers():
    one = run("--workers", 1, **SPEC).numbers()
    assert run("--workers", 3, **SPEC).numbers() == one
    assert (
        process(
            "run", write_spec(**SPEC), "--no-plots", "--scheduler", "local", "--workers", 2
        ).returncode
        == 0
    )
    assert RESULT.numbers() == one
    assert run(**SPEC | {"seed": 2}).numbers() != one


def test_a_smaller_tolerance_builds_on_the_first_run_and_a_larger_does_not():
    def again(tolerance):
        spec = write_spec(**SMOOTH | {"tolerance": tolerance})
        said = cli("run", spec, "--no-plots").stderr
        afresh = run_file(spec)
        assert RESULT.numbers() == afresh.numbers()
        return "Built on" in said, RESULT.record["chunks"] < afresh.record["chunks"]

    assert again("1%") == (False, False)
    assert again("0.2%") == (True, True)
    assert again("2%") == (False, False)


def test_ctrl_c_keeps_the_work_and_a_line_shows_the_interval():
    spec = write_spec(**SMOOTH | {"tolerance": "0.001%"})
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen([*COMMAND, "run", spec], stderr=terminal) as child:
        wait_for(Path("results/.spec.work/checkpoint").exists, child)
        said = b""
        while "±".encode() not in said:
            said += os.read(reader, 1000)
        child.send_signal(signal.SIGINT)
        while b"Interrupted" not in said:
            said += os.read(reader, 1000)
        assert child.wait() == 130
    assert b"so far, and short of the tolerance: x = -0.4" in said


def test_an_interrupted_run_ends_with_the_same_bytes(monkeypatch):
    from sdeint_cli.runner.checkpoint import Checkpoint

    def fail_in_a_round(checkpoint):
        if checkpoint.chunks == 9:
            raise OSError(28, "No space left on device")

    spec = write_spec(**SMOOTH | {"tolerance": "0.3%"})
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save_if_due", fail_in_a_round)
        cli("run", spec, "--no-plots", status=1)
    assert "Resumed after 9 chunks" in cli("run", spec, "--no-plots").stderr
    assert RESULT.numbers() == run_file(spec).numbers()


def test_a_sweep_with_its_figures():
    folder = run(**SMOOTH | {"sweep": {"t_end": [1, 4]}}, plots=True)
    assert folder.column("sweep", "reached").tolist() == ["yes", "yes"]
    assert folder.column("sweep", "value")[1] == run(**SMOOTH).rows("estimates")[0]["value"]
    assert (folder.path / "sweep.png").exists()
    assert (folder.path / "t_end=4" / "estimate.png").exists()


def test_names_stay_text_and_the_stored_spec_gives_the_same_numbers():
    folder = run(**SPEC, plots=True)
    assert folder.column("estimates", "observable").tolist() == ["place", "'=peak<b>"]
    assert "<b>" not in (folder.path / "report.html").read_text(encoding="utf-8")
    assert run_file(folder.path / "spec.yaml").numbers() == folder.numbers()


def test_json_a_dry_run_and_python():
    spec = write_spec(**SMOOTH | {"tolerance": "0.1%"})
    (plan,) = json.loads(cli("run", spec, "--dry-run", "--json").stdout)["plans"]
    assert not Path("results").exists()
    (result,) = json.loads(cli("run", spec, "--json", "--no-plots").stdout)["results"]
    assert plan["path_steps"] == pytest.approx(sum(RESULT.column("levels", "cost")), rel=3)
    assert sdeint_cli.run(spec).tables["estimates"] == result["estimates"]


def test_sobol_points_narrow_the_weak_errors_of_a_convergence_study():
    """Euler's own mean is (1 + h)^n."""

    def errors(sampling):
        problem = {"equations": "dx = x dt + 0.5*x dW", "calculus": "ito", "x0": 1}
        keys = {"methods": "euler", "step_sizes": "2^-2 .. 2^-4", "t_end": 1, "samples": 2048}
        folder = run(problem=problem, observables="x", sampling=sampling, **keys)
        return folder.rows("errors", metric="weak")

    for random, sobol in zip(errors("random"), errors("sobol"), strict=True):
        h = sobol["step_size"]
        width = sobol["ci_high"] - sobol["ci_low"]
        assert abs(sobol["error"] - (2.718281828459045 - (1 + h) ** (1 / h))) < width
        assert width < (random["ci_high"] - random["ci_low"]) / 2


def test_with_sobol_points_the_exact_solution_still_ends_on_its_own_path():
    """x = 1/(1 − W) ends when W reaches 1."""
    problem = {"variables": "x", "f": "x^2", "x0": 1, "lambda": 0, "sigma": 1}
    keys = {"methods": "flow", "step_sizes": [0.5, 0.25], "t_end": 1, "samples": 4096}
    folder = run(problem=problem, sampling="sobol", allow_failures=True, **keys)
    assert folder.rows("survival")[0]["failed_share"] == pytest.approx(0.3173, abs=0.02)
