"""Dask, with real processes on loopback ports that the tests open."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pytest
import trustme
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

    def __init__(self, spawn, *options):
        self.spawn, file = spawn, Path("scheduler.json")
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", file, *options)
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
        {
            "study": "simulate",
            "problem": "heston",
            "methods": ["rk4", "platen_weak2"],
            "step_sizes": 0.01,
        }
        | {"save": "paths", "samples": 3000},
        {"study": "simulate", "methods": "heun", "step_sizes": 0.01, "samples": 3000}
        | {"problem": {"name": "kuramoto", "parameters": {"N": 4}}}
        | {"stop_when": "theta[i] >= 6.5", "quantiles": [0.1, 0.9]},
    ],
    ids=["convergence", "paths", "two noises", "questions"],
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


@pytest.mark.parametrize("change", ["# a comment", "NUMERICS += 1"])
def test_a_worker_is_refused_only_for_other_numerics(spawn, change):
    shutil.copytree(ROOT / "sdeint_cli", "other/sdeint_cli")
    with Path("other/sdeint_cli/runner/provenance.py").open("a") as file:
        file.write(change)
    cluster = Cluster(spawn)
    cluster.worker(PYTHONPATH=str(Path("other").resolve()))
    done = process("run", write_spec(), "--no-plots", "--scheduler", cluster.address)
    assert (done.returncode, "Traceback" in done.stderr) == (change[0] != "#", False)
    assert ("Install the same versions" in done.stderr) == (change[0] != "#")


def test_long_paths_over_tls_through_a_scheduler_file(spawn, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("own.pem")
    with monkeypatch.context() as settings:
        settings.setenv("DASK_DISTRIBUTED__COMM__TLS__CA_FILE", "ca.pem")
        for role in ("SCHEDULER", "WORKER", "CLIENT"):
            settings.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT", "own.pem")
        cluster = Cluster(spawn, "--protocol", "tls")
        cluster.worker()
        expected = run(
            study="simulate", methods="rk4", step_sizes="2^-17", t_end=1, samples=32, save="paths"
        )
        done = process("run", "spec.yaml", "--no-plots", "--scheduler-file", "scheduler.json")
    assert (cluster.address[:4], done.returncode) == ("tls:", 0), done.stderr
    assert Folder("results/spec").numbers() == expected.numbers()
    without = process("run", "spec.yaml", "--force", "--scheduler", "scheduler.json")
    assert (without.returncode, "TLS settings" in without.stderr) == (1, True)


def test_a_scheduler_file_that_never_comes():
    failed = cli("run", write_spec(), "--scheduler-file", "none.json", "--wait", 0, status=1)
    assert "holds no scheduler's address" in failed.stderr


def test_ctrl_c_frees_the_workers_of_a_cluster_that_goes_on(spawn):
    cluster = Cluster(spawn)
    cluster.worker()
    endless = write_spec(methods="rk4", step_sizes=1e-10, samples=32)
    client = spawn(*COMMAND, "run", endless, "--scheduler", cluster.address)
    with distributed.Client(cluster.address, set_as_default=False) as other:
        wait_for(lambda: other.call_stack(), client)
        client.send_signal(signal.SIGINT)
        assert client.wait() == 130
        assert other.submit(abs, -1).result(timeout=60) == 1  # on the worker's only thread


@pytest.mark.parametrize(("deaths", "status"), [(2, 0), (99, 1)])
def test_a_task_outlives_its_workers_unless_it_kills_them_all(spawn, monkeypatch, deaths, status):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # or 4 deaths a turn
    Path("deadly.py").write_text(
        "import os, sdeint_cli.runner.cluster as cluster\n"
        "if 'DEADLY' in os.environ: cluster.compute = lambda *args: os._exit(1)\n"
    )
    expected, cluster = run(samples=32).numbers(), Cluster(spawn)
    client = spawn(*COMMAND, "run", "spec.yaml", "--no-plots", "--scheduler", cluster.address)
    started = 0
    while client.poll() is None:
        options = ("--nthreads", "1", "--no-nanny", "--preload", "deadly.py")
        worker = cluster.dask(
            "worker", cluster.address, *options, env={"DEADLY": ""} if started < deaths else {}
        )
        started += 1
        while worker.poll() is None and client.poll() is None:
            time.sleep(0.01)
    assert client.returncode == status
    assert started >= 5 if status else Folder("results/spec").numbers() == expected


def test_paused_workers_end_the_run_until_one_has_more_memory(spawn):
    expected, cluster = run(samples=32).numbers(), Cluster(spawn)
    cluster.dask("worker", cluster.address, "--no-nanny", "--memory-limit", "10MB")
    command = "run", "spec.yaml", "--no-plots", "--scheduler", cluster.address, "--wait", 0
    with distributed.Client(cluster.address, set_as_default=False) as other:
        wait_for(lambda: statuses(other) == ["paused"], cluster.scheduler)
        failed = cli(*command, status=1).stderr
        assert "paused for lack of memory" in failed
        assert "--memory-limit" in failed
        cluster.worker()
        wait_for(lambda: "running" in statuses(other), cluster.scheduler)
    cli(*command)
    assert Folder("results/spec").numbers() == expected


def statuses(client):
    return [worker["status"] for worker in client.scheduler_info()["workers"].values()]


def test_a_paused_worker_finishes_its_task_and_loses_those_that_wait(spawn, monkeypatch):
    def pause(dask_worker):
        dask_worker.status = distributed.Status.paused

    def block():
        while not Path("go").exists():
            time.sleep(0.01)

    def executing():
        workers = other.scheduler_info()["workers"].values()
        return any(worker["metrics"]["task_counts"].get("executing") for worker in workers)

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")  # it helps by luck
    expected, cluster = run(samples=32).numbers(), Cluster(spawn)
    unwatched = "--memory-limit", "0"  # so that Dask does not resume the worker
    cluster.dask("worker", cluster.address, "--nthreads", "1", "--no-nanny", *unwatched)
    with distributed.Client(cluster.address, set_as_default=False) as other:
        blocker = other.submit(block)
        wait_for(executing, cluster.scheduler)
        options = "--no-plots", "--scheduler", cluster.address, "--wait", "0"
        command = [*COMMAND, "run", "spec.yaml", *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
            try:
                wait_for(lambda: sum(map(len, other.processing().values())) == 2, client)
                other.run(pause)
                assert "paused every worker" in client.stderr.readline()
                cluster.worker()
                wait_for(lambda: "running" in statuses(other), client)
                Path("go").touch()
                blocker.result()
                assert client.wait(60) == 0
            finally:
                client.kill()
    assert Folder("results/spec").numbers() == expected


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
