"""`make bench-long`: memory, checkpoints and Dask, for docs/long-runs.md."""

import json
import os
import pickle
import resource
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import distributed

from benchmarks.common import COMMAND, interleaved, publish, setting, spread
from sdeint_cli.jobs import Job
from sdeint_cli.runner import provenance
from sdeint_cli.runner.cluster import packed
from sdeint_cli.runner.pool import compute
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import Workload

SPEC = {"problem": "rigid_body", "method": "rk4", "step_sizes": "2^-5 .. 2^-7", "t_end": 0.5}
LONG = SPEC | {"method": "EPs3", "step_sizes": "2^-7 .. 2^-11", "samples": 2_000_000}
QUANTILES = {"study": "simulate", "step_sizes": "2^-6", "quantiles": [0.001, 0.5, 0.999]}
QUANTILES |= {"problem": {"equations": "dx = (x - x^3) dt + 0.7 dW", "x0": "normal(0, 1)"}}
PATHS = {"study": "simulate", "save": "paths", "step_sizes": "2^-3"}

NOISY = SPEC | {"problem": "heston", "samples": 2048}
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
LOCAL |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def start(folder: Path, spec: dict, *options: str) -> subprocess.Popen:
    (folder / "spec.yaml").write_text(json.dumps(spec))
    command = [*COMMAND, "run", "spec.yaml", "--force", "--no-plots", "--quiet", *options]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)


def peak_memory(folder: Path, spec: dict) -> float:
    """In MB. The kernel's figure for a child starts at its parent's, so it is read from /proc."""
    child, peak = start(folder, spec), 0.0
    while child.poll() is None:
        status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = float(status[0]) * 1024 / 1e6 if status else peak
        time.sleep(0.005)
    assert child.returncode == 0
    return peak


def memory(folder: Path) -> Iterator[list[str]]:
    long_path = PATHS | {"samples": 2, "step_sizes": "5e-7"}
    cases = {
        "convergence, 1e6 → 1e7 samples": ({"samples": 1e6}, {"samples": 1e7}),
        "convergence, 1e6 → 1e7 steps": (
            {"samples": 64, "step_sizes": "5e-7"},
            {"step_sizes": "5e-8"},
        ),
        "quantiles, 1e6 → 1e7 samples": (QUANTILES | {"samples": 1e6}, {"samples": 1e7}),
        "quantiles, 1e5 → 1e6 steps": (
            QUANTILES | {"samples": 2048, "step_sizes": "5e-6"},
            {"step_sizes": "5e-7"},
        ),
        "saved paths, 1e6 → 1e7 samples": (PATHS | {"samples": 1e6}, {"samples": 1e7}),
        "saved paths, 1e6 → 1e7 steps": (long_path, {"step_sizes": "5e-8"}),
    }
    for name, (base, change) in cases.items():
        small, large = (peak_memory(folder, SPEC | keys) for keys in (base, base | change))
        yield [f"peak memory, {name}", f"{small:.0f} → {large:.0f} MB ({large / small - 1:+z.0%})"]


def cluster(folder: Path) -> Iterator[list[str]]:
    records, tables = {}, {}

    def run(name: str, *options: str) -> None:
        assert start(folder, LONG, "--workers", "2", *options).wait() == 0
        records[name] = json.loads((folder / "results/spec/run.json").read_text())["times"]
        tables[name] = [
            (folder / f"results/spec/{t}.csv").read_bytes() for t in ("errors", "orders")
        ]

    works = {
        "threads": partial(run, "threads"),
        "dask": partial(run, "dask", "--scheduler", "local"),
    }
    times = interleaved(works, 2)
    assert tables["threads"] == tables["dask"]
    yield ["4 billion `EPs3` path-steps, two threads", spread(times["threads"], "s")]
    ratio = median(times["dask"]) / median(times["threads"])
    yield [
        "the same on two Dask workers, start-up included",
        f"{spread(times['dask'], 's')} ({ratio:.2f}×)",
    ]
    yield [
        "share of that run spent on checkpoints",
        f"{records['threads']['checkpoints'] / records['threads']['total']:.2%}",
    ]


def per_task() -> Iterator[list[str]]:
    experiment = load(LONG)
    sent = json.dumps(experiment.data()), provenance.numerics_of_machine(), None, 0, 1
    workload = Workload(experiment)
    returned, begun = packed(compute(workload, range(1), None, Job())), time.perf_counter()
    compute(workload, range(1), None, Job())
    seconds = time.perf_counter() - begun
    yield [f"one chunk of that run ({workload.chunk_size:,} paths)", f"{seconds * 1e3:.0f} ms"]
    yield [
        "bytes out for a task; back for a chunk",
        f"{len(pickle.dumps(sent)):,}; {len(pickle.dumps(returned)):,}",
    ]
    with distributed.LocalCluster(2, **LOCAL) as workers, distributed.Client(workers) as client:
        begun = time.process_time()
        for _ in range(10):
            futures = [client.submit(len, sent, pure=False) for _ in range(100)]
            assert all(future.result() for future in futures)
        yield [
            "CPU time of scheduler and client for a task",
            f"{time.process_time() - begun:.2f} ms",
        ]


def cost_of_a_chunk(spec: dict) -> tuple[float, int]:
    """CPU seconds and page faults of this thread, once the kernels are compiled."""
    workload = Workload(load(spec))
    compute(workload, range(1), None, Job())
    faults = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    begun = time.thread_time()
    compute(workload, range(1, 2), None, Job())
    seconds = time.thread_time() - begun
    return seconds, resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - faults


def worker_beside_thread() -> Iterator[list[str]]:
    """The worker has Dask's default settings, as one that a user starts."""
    with (
        distributed.LocalCluster(1, **LOCAL) as workers,
        distributed.Client(workers) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        pools = {"a thread": thread, "a Dask worker": client.get_executor(pure=False)}
        costs: dict[str, list] = {name: [] for name in pools}
        for _ in range(7):
            for name, pool in pools.items():
                costs[name].append(pool.submit(cost_of_a_chunk, NOISY).result())
    for name, rounds in costs.items():
        seconds, faults = zip(*rounds, strict=True)
        yield [name, spread(seconds, "ms", 1e3), f"{median(faults):,}"]


def interruption(folder: Path) -> Iterator[list[str]]:
    child = start(folder, SPEC | {"samples": 1, "step_sizes": "1e-10"})
    time.sleep(3)
    begun = time.perf_counter()
    os.kill(child.pid, signal.SIGINT)
    assert child.wait() == 130
    yield [
        "Ctrl-C to exit, within one path of 5e9 steps",
        f"{(time.perf_counter() - begun) * 1e3:.0f} ms",
    ]


def main() -> None:
    note = setting("sdeint-cli", "distributed")
    heading = ["one chunk of `heston` on", "CPU time", "page faults"]
    publish("long-runs.md", [heading, *worker_beside_thread()], note, "worker")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [*memory(folder), *interruption(folder), *cluster(folder), *per_task()]
    publish("long-runs.md", [["quantity", "measured"], *rows], note)


if __name__ == "__main__":
    main()
