"""What a run will need, before it starts."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdeint_cli.engine.batch import Batch
from sdeint_cli.errors import RunError
from sdeint_cli.runner import resources
from sdeint_cli.studies.base import Study
from sdeint_cli.studies.trajectories import TrajectoryStudy

_BASE_MEMORY, _THREAD_MEMORY, _BASE_DISK = 220e6, 30e6, 3e6
_PILOT_STEPS = 128


def in_units(size: float) -> str:
    power = min(5, max(0, (len(str(int(size))) - 1) // 3))
    return f"{size / 1000**power:.3g} {['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def needs(study: Study, threads: int) -> tuple[float, float]:
    """Bytes of memory and of disk. Streams exist twice while they are packed."""
    summary, results = study.footprint()
    busy = min(threads, study.chunks)
    return _BASE_MEMORY + busy * _THREAD_MEMORY + (
        4 + 2 * busy
    ) * summary, _BASE_DISK + 2 * results + 2 * summary


def check_fits(study: Study, threads: int, folder: Path, stored: int = 0) -> None:
    """`stored` bytes of the disk space that is needed are taken by a checkpoint already."""
    memory, disk = needs(study, threads)
    places = folder.resolve(), *folder.resolve().parents
    free = shutil.disk_usage(next(p for p in places if p.exists())).free
    limits = ("memory", memory, resources.memory()), ("disk", disk - stored, free)
    for what, needed, there in limits:
        if needed > there:
            raise RunError(
                f"{study.experiment.name} needs about {in_units(needed)} of {what}, and "
                f"{in_units(there)} is there. Make room, raise `save_every`, or save less."
            )


def _seconds_per_path(study: Study) -> float:
    """From the first steps of every run, without compilation."""
    samples, total, record = (
        range(min(study.chunk_size, 256)),
        0.0,
        isinstance(study, TrajectoryStudy),
    )
    for run in study.runs:
        steps = min(run.grid.steps, _PILOT_STEPS)
        grid = replace(run.grid, t_end=min(run.grid.t_end, run.grid.t0 + steps * run.grid.h))
        for _ in range(2):
            start = time.perf_counter()
            run.walk(Batch(study.problem, grid, len(samples)), samples, record)
        total += (time.perf_counter() - start) * run.grid.steps / steps / len(samples)
    return total * study.overhead


def _seconds_for_flow(study: Study) -> float:
    """The exact flow is solved once, however many paths read it. Its start shows the pace."""
    lifetimes, start = study.lifetimes, time.perf_counter()
    if not (lifetimes.thorough and lifetimes.flow):
        return 0.0
    lifetimes.flow.search(*lifetimes.range)
    sides = zip(lifetimes.flow.sides, lifetimes.range, strict=True)
    further = max(1 if side.end else abs(end) / float(side.reach or 1) for side, end in sides)
    return (time.perf_counter() - start) * max(further, 1)


def plan(study: Study, threads: int) -> dict[str, Any]:
    n, (memory, disk) = study.experiment.samples, needs(study, threads)
    once = _seconds_for_flow(study)
    return {
        "study": study.experiment.spec.study,
        "samples": n,
        "path_steps": n * sum(run.grid.steps for run in study.runs),
        "chunks": study.chunks,
        "workers": threads,
        "seconds": once + _seconds_per_path(study) * max(n, 16) / min(threads, study.chunks),
        "memory_bytes": int(memory),
        "disk_bytes": int(disk),
    }
