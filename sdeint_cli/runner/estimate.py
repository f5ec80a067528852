"""What a run will need, before it starts."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdeint_cli.errors import RunError
from sdeint_cli.runner import resources
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk.walk import Walk

_BASE_MEMORY, _THREAD_MEMORY, _BASE_DISK = 220e6, 30e6, 3e6
_PILOT_STEPS = 128


def in_units(size: float) -> str:
    power = min(5, max(0, (len(str(int(size))) - 1) // 3))
    return f"{size / 1000**power:.3g} {['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def needs(workload: Workload, threads: int) -> tuple[float, float]:
    """Bytes of memory and of disk. Streams exist twice while they are packed."""
    summary, results = workload.footprint
    busy = min(threads, workload.chunks)
    return _BASE_MEMORY + busy * _THREAD_MEMORY + (
        4 + 2 * busy
    ) * summary, _BASE_DISK + 2 * results + 2 * summary


def check_fits(workload: Workload, threads: int, folder: Path, stored: int = 0) -> None:
    """`stored` bytes of the disk space that is needed are taken by a checkpoint already."""
    memory, disk = needs(workload, threads)
    places = folder.resolve(), *folder.resolve().parents
    free = shutil.disk_usage(next(p for p in places if p.exists())).free
    limits = ("memory", memory, resources.memory()), ("disk", disk - stored, free)
    for what, needed, there in limits:
        if needed > there:
            raise RunError(
                f"{workload.experiment.name} needs about {in_units(needed)} of {what}, and "
                f"{in_units(there)} is there. Make room, raise `save_every`, or save less."
            )


def _seconds_per_path(workload: Workload) -> float:
    """From the first steps of every run, without compilation."""
    samples, total = range(min(workload.chunk_size, 1024)), 0.0
    for run in workload.ensemble.reported:
        steps = min(run.grid.steps, _PILOT_STEPS)
        grid = replace(run.grid, t_end=min(run.grid.t_end, run.grid.t0 + steps * run.grid.h))
        walk = Walk(workload.ensemble, [replace(run, grid=grid, is_reported=False, check=None)])
        for _ in range(2):
            start = time.perf_counter()
            walk.ends(samples)
        total += (time.perf_counter() - start) * run.grid.steps / steps / len(samples)
    return total * workload.study.overhead


def _seconds_for_flow(workload: Workload) -> float:
    """The exact flow is solved once, however many paths read it. Its start shows the pace."""
    lifetimes, start = workload.ensemble.lifetimes, time.perf_counter()
    if not (lifetimes.thorough and lifetimes.flow):
        return 0.0
    lifetimes.flow.search(*lifetimes.range)
    sides = zip(lifetimes.flow.sides, lifetimes.range, strict=True)
    further = max(1 if side.end else abs(end) / float(side.reach or 1) for side, end in sides)
    return (time.perf_counter() - start) * max(further, 1)


def plan(workload: Workload, threads: int) -> dict[str, Any]:
    n, (memory, disk) = workload.experiment.samples, needs(workload, threads)
    once = _seconds_for_flow(workload)
    return {
        "study": workload.experiment.spec.study,
        "samples": n,
        "path_steps": n * sum(run.grid.steps for run in workload.ensemble.reported),
        "chunks": workload.chunks,
        "workers": threads,
        "seconds": once + _seconds_per_path(workload) * max(n, 16) / min(threads, workload.chunks),
        "memory_bytes": int(memory),
        "disk_bytes": int(disk),
    }
