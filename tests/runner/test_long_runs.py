"""Resuming, replacing results, sweeps and formats, with real processes where it matters."""

import hashlib
import io
import json
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, Folder, cli, process, run, run_file, wait_for, write_spec

from sdeint_cli.jit import cache

WORK, RESULT = Path("results/.spec.work"), Folder("results/spec")
LONG = {
    "convergence": {"samples": 150_000},
    "two noises": {"problem": "heston", "methods": "heun", "samples": 20_000},
    "questions": {
        "study": "simulate",
        "problem": {"equations": "dx = -x dt + dW", "x0": "normal(0, 0.2)"},
        "methods": "heun",
        "step_sizes": "2^-8",
        "samples": 1_000_000,
        "stop_when": "x >= 0.3",
        "quantiles": [0.01, 0.5],
        "save_every": 128,
    },
    "simulate": {
        "study": "simulate",
        "problem": "fatigue_crack",
        "methods": "rk4",
        "step_sizes": "2^-8",
        "samples": 12_000,
        "save": "paths",
        "allow_failures": True,
    },
}
# The command with a checkpoint after every chunk, so that a short run has many of them.
EAGER = [
    sys.executable,
    "-c",
    "import sdeint_cli.runner.checkpoint as c, sdeint_cli.cli.main as m; c._SECONDS = 0; m.main()",
]


def start(*options):
    command = [*EAGER, "run", "spec.yaml", "--no-plots", *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def stop_midway(number=signal.SIGKILL, delay=0.0):
    def stamp():
        return (WORK / "checkpoint").exists() and (WORK / "checkpoint").stat().st_mtime_ns

    before = stamp()
    with start() as child:
        wait_for(lambda: stamp() != before, child)
        time.sleep(delay)
        child.send_signal(number)
        return child.wait(), child.stderr.read()


def finish(*options):
    return cli("run", "spec.yaml", "--no-plots", *options)


@pytest.mark.parametrize("study", LONG)
def test_a_killed_run_resumes_to_the_same_bytes(study):
    # Each of the four starts may finish several chunks before its signal arrives.
    keys = LONG[study] | {"samples": max(LONG[study]["samples"], 48_000)}
    unbroken, moments = run(**keys).numbers(), random.Random(study)
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        status, message = stop_midway(number, moments.uniform(0, 0.02))
        assert status == (-9 if number == signal.SIGKILL else 130)
        assert "Traceback" not in message
        assert not RESULT.path.exists()
    assert "Resumed after" in finish("--workers", 3).stderr
    assert RESULT.record["resumed_chunks"] >= 4
    assert RESULT.numbers() == unbroken
    assert not WORK.exists()


@pytest.mark.parametrize("victim", ["checkpoint", "stream-x-0"])
def test_a_damaged_checkpoint_is_recomputed(victim):
    unbroken = run(**LONG["simulate"]).numbers()
    stop_midway()
    data = bytearray((WORK / victim).read_bytes())
    data[1000] ^= 1
    (WORK / victim).write_bytes(data)
    assert "damaged" in finish().stderr
    assert RESULT.numbers() == unbroken


def test_a_checkpoint_of_another_spec_is_not_used():
    expected = run(seed=2, **LONG["convergence"]).numbers()
    write_spec(**LONG["convergence"])
    stop_midway()
    assert "another spec" in finish("--set", "seed=2").stderr
    assert RESULT.numbers() == expected


def test_only_an_unchanged_run_is_reused():
    def recomputed(*options):
        return not json.loads(finish("--json", *options).stdout)["results"][0]["reused"]

    np.save("dw.npy", np.full((200, 32), 0.1))
    spec = write_spec(increments={"file": "dw.npy"})
    assert [recomputed(), recomputed(), recomputed("--force")] == [True, False, True]
    spec.write_text(f"# a comment\n{spec.read_text()}")
    assert not recomputed("--workers", 1)
    np.save("dw.npy", np.full((200, 32), 0.2))
    assert recomputed()
    (RESULT.path / "errors.csv").write_text("edited")
    assert recomputed()
    assert (RESULT.path / "errors.kept1.csv").read_text() == "edited"
    assert [recomputed(), recomputed("--set", "t0=0.001")] == [False, True]


def test_a_reused_run_keeps_its_exit_status():
    write_spec(expect={"weak": {"rk4": [7, 8]}})
    for _ in range(2):
        assert "expected [7, 8]" in cli("run", "spec.yaml", "--no-plots", status=1).stderr


def test_a_failed_write_leaves_the_earlier_results_and_resumes():
    unbroken = run(**LONG["simulate"]).numbers()
    finish("--set", "samples=10")
    earlier = RESULT.numbers()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (15_000_000, 15_000_000))

    failed = process("run", "spec.yaml", "--no-plots", preexec_fn=small_disk)
    assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
    assert "Earlier results are untouched" in failed.stderr
    assert RESULT.numbers() == earlier
    assert "Resumed after" in finish().stderr
    assert RESULT.numbers() == unbroken


def test_users_files_stay_and_stale_results_go():
    write_spec(study="simulate", step_sizes=0.1, save="paths")
    finish()
    mine = ["notes.txt", "paths/mine.npz", "errors.csv", "spec.yaml", "deep/er/plot.png"]
    for name in mine:
        (RESULT.path / name).parent.mkdir(parents=True, exist_ok=True)
        (RESULT.path / name).write_text(f"mine: {name}")
    write_spec()
    finish()
    texts = [file.read_text(errors="ignore") for file in RESULT.path.rglob("*") if file.is_file()]
    assert all(f"mine: {name}" in texts for name in mine)
    assert RESULT.rows("errors")
    assert not {*RESULT.path.glob("statistics.csv"), *RESULT.path.glob("paths/rk4.npz")}


def test_running_and_plotting_from_inside_the_result_folder():
    write_spec()
    finish()
    (RESULT.path / "run.json").write_text('{"format_version": 1, "checksums": 3}')
    for command in (["run", "spec.yaml", "-o", ".."], ["plot", "."]):
        done = process(*command, cwd=RESULT.path)
        assert done.returncode == 0, done.stderr


def test_a_kill_in_the_first_releases_swap_of_folders_loses_nothing():
    write_spec()
    finish()
    (RESULT.path / "notes.txt").write_text("mine")
    WORK.mkdir()
    RESULT.path.rename(WORK / "old")
    finish("--force")
    assert (RESULT.path / "notes.txt").read_text() == "mine"


def test_a_second_run_is_told_and_a_dead_ones_lock_blocks_nothing():
    write_spec(samples=10**8)
    with start() as child:
        try:
            wait_for((WORK / "checkpoint").exists, child)
            assert "another run is writing" in cli("run", "spec.yaml", status=1).stderr
        finally:
            child.kill()
    finish("--set", "samples=100")


def test_ctrl_c_within_one_very_long_path():
    spec = write_spec(methods="EPs8", step_sizes=1e-10, samples=1)
    with subprocess.Popen([*COMMAND, "run", spec], stderr=subprocess.DEVNULL) as child:
        wait_for((WORK / "lock").exists, child)
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        assert child.wait() == 130


def test_dry_run_and_a_run_that_cannot_fit():
    (plan,) = json.loads(cli("run", write_spec(), "--dry-run", "--json").stdout)["plans"]
    assert plan["path_steps"] == 200 * 2 * (8 + 16 + 32)
    spec = write_spec(study="simulate", step_sizes=1e-6, samples=1e9, save="paths")
    assert "PB" in cli("run", spec, "--dry-run", status=1).stdout
    assert not Path("results").exists()
    assert "PB of disk" in cli("run", spec, status=1).stderr


def test_a_sweep_equals_its_runs_and_compiles_once():
    sweep = {
        "problem.parameters.I1": [0.3, "2/5"],
        "problem.x0": [[1, 2, 3], [1, 0, 1]],
        "seed": [4],
    }
    spec = write_spec(sweep=sweep, methods="kutta3")
    assert process("run", spec, env={"SDEINT_CLI_CACHE": "off"}).returncode == 0
    parts = [Folder(RESULT.path / name) for name in dict.fromkeys(RESULT.column("sweep", "folder"))]
    assert [part.record["kernels_compiled"] > 0 for part in parts] == [True, False, False, False]
    problem = {"name": "rigid_body", "parameters": {"I1": 0.4}, "x0": [1, 2, 3]}
    assert parts[2].numbers() == run(problem=problem, methods="kutta3", seed=4).numbers()
    assert (
        RESULT.column("sweep", "order")[8:12].tolist()
        == parts[2].column("orders", "order").tolist()
    )
    picture = (RESULT.path / "sweep.png").read_bytes()
    cli("plot", "results")
    assert (RESULT.path / "sweep.png").read_bytes() == picture
    assert run_file(RESULT.path / "spec.yaml").numbers() == RESULT.numbers()


def test_a_failing_combination_does_not_stop_the_rest():
    spec = write_spec(
        sweep={"problem": ["sir", "fatigue_crack", "kubo"], "method": ["EPs1", "rk4"]}
    )
    assert "does not fit" in cli("validate", spec, status=2).stderr
    cli("run", spec, "--no-plots", status=1)
    statuses = {(row["problem"], row["method"]): row["status"] for row in RESULT.rows("sweep")}
    assert list(statuses.values()) == ["failed", "done", "failed", "unmet", "done", "done"]


def test_a_changed_sweep_keeps_what_still_holds():
    write_spec(sweep={"seed": [1, 2]})
    finish()
    kept = Folder(RESULT.path / "seed=2").record
    (RESULT.path / "seed=1" / "notes.txt").write_text("mine")
    write_spec(sweep={"seed": [2, 3]})
    finish()
    assert Folder(RESULT.path / "seed=2").record == kept
    assert [path.name for path in (RESULT.path / "seed=1").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("file", ["run.json", "summary.json"])
def test_a_newer_folder_is_refused_and_left_alone(file):
    write_spec()
    finish()
    path = RESULT.path / file
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    for command in (
        ["plot", RESULT.path],
        ["compare", RESULT.path, RESULT.path],
        ["run", "spec.yaml", "--force"],
    ):
        assert "format version 2" in cli(*command, status=2).stderr
    assert json.loads(path.read_text())["format_version"] == 2


def test_a_newer_checkpoint_is_refused():
    write_spec()
    WORK.mkdir(parents=True)
    np.savez(buffer := io.BytesIO(), header=json.dumps({"format_version": 2}))
    (WORK / "checkpoint").write_bytes(
        hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue()
    )
    assert "newer sdeint-cli" in cli("run", "spec.yaml", status=2).stderr
    finish("--force")


def test_the_kernel_cache_survives_damage_and_concurrent_runs(monkeypatch):
    monkeypatch.setenv("SDEINT_CLI_CACHE", "cache")
    spec = write_spec()
    children = [
        subprocess.Popen([*COMMAND, "run", spec, "-q", "--no-plots", "-o", x]) for x in "ab"
    ]
    assert [child.wait() for child in children] == [0, 0]

    def compiled():
        assert process("run", spec, "--no-plots", "--force").returncode == 0
        assert RESULT.numbers() == Folder("a/spec").numbers() == Folder("b/spec").numbers()
        return RESULT.record["kernels_compiled"]

    assert compiled() == 0
    first, second, third, *_ = Path("cache").glob("*.kernel")
    first.write_bytes(third.read_bytes())
    second.write_bytes(second.read_bytes()[:-1])
    assert cache.load(first.stem) is None
    assert compiled() == 2
