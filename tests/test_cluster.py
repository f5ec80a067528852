"""Dask, with real processes on loopback ports that the tests open."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT, Folder, cli, process, run, wait_for, write_spec


@pytest.fixture
def spawn():
    with contextlib.ExitStack() as stack:

        def spawn(*command, env=None):
            child = subprocess.Popen(
                command, stderr=subprocess.DEVNULL, env=os.environ | (env or {})
            )
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield spawn


class Cluster:
    LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, spawn):
        self.spawn, file = spawn, Path("scheduler.json")
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(file.read_text())["address"]

    def dask(self, kind, *options, env=None):
        return self.spawn(
            sys.executable, "-P", "-m", "dask", kind, *options, *self.LOOPBACK, env=env
        )

    def worker(self, **env):
        return self.dask("worker", self.address, "--nthreads", "1", "--no-nanny", env=env)


@pytest.mark.parametrize(
    "keys",
    [
        {"samples": 20_000},
        {"study": "simulate", "problem": "fatigue_crack", "methods": "rk4", "step_sizes": 0.01}
        | {"save": "paths", "samples": 3000, "allow_failures": True},
    ],
    ids=["convergence", "paths"],
)
def test_a_local_cluster_gives_the_same_bytes(keys):
    one, two = (run("--workers", n, **keys).numbers() for n in (1, 2))
    done = process("run", "spec.yaml", "--no-plots", "--scheduler", "local", "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert Folder("results/spec").numbers() == one == two


def test_killed_workers_and_a_killed_scheduler_change_nothing(spawn):
    unbroken = run(samples=400_000, step_sizes="2^-8 .. 2^-10").numbers()
    cluster, checkpoint = Cluster(spawn), Path("results/.spec.work/checkpoint")
    first = cluster.worker()
    client = spawn(*COMMAND, "run", "spec.yaml", "--no-plots", "--scheduler", cluster.address)
    wait_for(checkpoint.exists, client)
    first.kill()
    cluster.worker()
    saved = checkpoint.stat().st_mtime_ns
    wait_for(lambda: checkpoint.stat().st_mtime_ns != saved, client)
    cluster.scheduler.kill()
    assert client.wait() == 1
    assert "Resumed after" in cli("run", "spec.yaml", "--no-plots").stderr
    assert Folder("results/spec").numbers() == unbroken


def test_a_worker_with_other_code_is_refused(spawn):
    shutil.copytree(ROOT / "sdeint_cli", "other/sdeint_cli")
    with Path("other/sdeint_cli/problems/grid.py").open("a") as file:
        file.write("# changed\n")
    cluster = Cluster(spawn)
    cluster.worker(PYTHONPATH=str(Path("other").resolve()))
    refused = process("run", write_spec(), "--scheduler", cluster.address)
    assert (refused.returncode, "Traceback" in refused.stderr) == (1, False)
    assert "Install the same versions" in refused.stderr


def test_an_unreachable_scheduler():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        refused = process(
            "run", write_spec(), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        )
    assert (refused.returncode, "Traceback" in refused.stderr) == (1, False)
    assert "cannot reach the scheduler" in refused.stderr


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in cli("run", write_spec(), "--scheduler", "local", status=2).stderr
