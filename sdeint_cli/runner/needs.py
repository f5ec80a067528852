"""What a run will need, before it starts."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sdeint_cli.errors import RunError
from sdeint_cli.jit.compiler import tally
from sdeint_cli.runner import resources
from sdeint_cli.runner.lattice_memory import memory_of_lattice
from sdeint_cli.studies.estimate import Estimation
from sdeint_cli.studies.work import Work
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk.chunk import Summary
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.walk import Walk

_BASE_MEMORY, _THREAD_MEMORY, _BASE_DISK = 220e6, 30e6, 3e6
_PILOT_STEPS = 128
_FIRST_STEPS_OF_SITES = 2
_PILOT_SECONDS = 0.2
_LOOPS_OVERHEAD = 1.2  # for the measures and the checks
_KERNELS = 2.5  # that a run compiles, in units of the bare one of its trial
_TRIAL_STEPS = 1e7
_ESTIMATE_OVERHEAD = 1.5  # for Sobol's points and the sums


class _Size(NamedTuple):
    samples: int
    path_steps: int
    chunks: int
    seconds: float


def in_units(size: float) -> str:
    power = min(5, max(0, (len(str(int(size))) - 1) // 3))
    return f"{size / 1000**power:.3g} {['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def needs(workload: Work, threads: int) -> tuple[float, float]:
    """Bytes of memory and of disk. Streams exist twice while they are packed."""
    summary, results = workload.footprint
    busy = min(threads, workload.chunks) if isinstance(workload, Workload) else threads
    lattice = memory_of_lattice(workload)
    by_thread = _THREAD_MEMORY + lattice.by_thread + 2 * summary
    memory = _BASE_MEMORY + lattice.shared + 4 * summary + busy * by_thread
    return memory, _BASE_DISK + 2 * results + 2 * summary


def check_memory(workload: Work, threads: int) -> None:
    memory, _ = needs(workload, threads)
    remedy = "Make room, raise `save_every`, or save less."
    if workload.experiment.problem.lattice.families:
        remedy = "Use fewer workers or fewer sites, or make room."
    _check(workload, "memory", needed=memory, there=resources.memory(), remedy=remedy)


def check_fits(workload: Work, threads: int, folder: Path, stored: int = 0) -> None:
    """`stored` bytes of the disk space that is needed are taken by a checkpoint already."""
    check_memory(workload, threads)
    _, disk = needs(workload, threads)
    places = folder.resolve(), *folder.resolve().parents
    free = shutil.disk_usage(next(p for p in places if p.exists())).free
    remedy = "Make room, raise `save_every`, or save less."
    _check(workload, "disk", needed=disk - stored, there=free, remedy=remedy)


def _check(workload: Work, what: str, needed: float, there: float, remedy: str) -> None:
    if needed > there:
        raise RunError(
            f"{workload.experiment.name} needs about {in_units(needed)} of {what}, and "
            f"{in_units(there)} is there. {remedy}"
        )


def _seconds_per_path(workload: Work) -> float:
    """From the first steps of every run, without compilation."""
    is_looped = workload.experiment.problem.is_looped
    samples = range(min(workload.chunk_size, 1 if is_looped else 1024))
    total = 0.0
    for run in workload.ensemble.reported:
        _timed(workload, run, steps=1, samples=samples)
        steps = min(run.grid.steps, _PILOT_STEPS if not is_looped else _FIRST_STEPS_OF_SITES)
        seconds = _timed(workload, run, steps, samples)
        while is_looped and seconds < _PILOT_SECONDS and steps < run.grid.steps:
            steps = min(run.grid.steps, 4 * steps)
            seconds = _timed(workload, run, steps, samples)
        total += seconds * run.grid.steps / steps / len(samples)
    return total


def _timed(workload: Work, run: Run, steps: int, samples: range) -> float:
    grid = replace(run.grid, t_end=min(run.grid.t_end, run.grid.t0 + steps * run.grid.h))
    walk = Walk(workload.ensemble, [replace(run, grid=grid, is_reported=False, check=None)])
    compiling = tally.seconds
    start = time.perf_counter()
    walk.ends(samples)
    return time.perf_counter() - start - (tally.seconds - compiling)


def _seconds_for_flow(workload: Workload) -> float:
    """The exact flow is solved once, however many paths read it. Its start shows the pace."""
    lifetimes, start = workload.ensemble.lifetimes, time.perf_counter()
    if not (lifetimes.thorough and lifetimes.flow):
        return 0.0
    lifetimes.flow.search(*lifetimes.range)
    sides = zip(lifetimes.flow.sides, lifetimes.range, strict=True)
    further = max(1 if side.end else abs(end) / float(side.reach or 1) for side, end in sides)
    return (time.perf_counter() - start) * max(further, 1)


def _size_of_workload(workload: Workload, threads: int) -> _Size:
    n = workload.experiment.samples
    is_looped = workload.experiment.problem.is_looped
    once = _seconds_for_flow(workload)
    per_path = _seconds_per_path(workload) * workload.study.overhead
    paths = workload.study.extra_paths + (n * _LOOPS_OVERHEAD if is_looped else max(n, 16))
    return _Size(
        samples=n,
        path_steps=n * sum(run.grid.steps for run in workload.ensemble.reported),
        chunks=workload.chunks,
        seconds=once + per_path * paths / min(threads, workload.chunks),
    )


def _size_of_estimation(work: Estimation, threads: int) -> _Size:
    """From a short trial. Sobol's points often need far less than that suggests."""
    if work.integrals:
        return _Size(samples=0, path_steps=0, chunks=0, seconds=0.0)
    total = Summary()
    chunks = work.advance(total, until=lambda: work.spent(total) > _TRIAL_STEPS)
    growth = work.likely_work(total) / work.spent(total)
    per_step = _seconds_per_path(work) / work.ensemble.finest.steps
    return _Size(
        samples=round(growth * work.samples(total)),
        path_steps=round(growth * work.spent(total)),
        chunks=chunks,
        seconds=_ESTIMATE_OVERHEAD * per_step * growth * work.spent(total) / threads,
    )


def plan(work: Work, threads: int, start_seconds: float) -> dict[str, Any]:
    """`start_seconds` is what it took to start the program and to read the spec."""
    check_memory(work, threads)  # since even the trial may not fit
    compiled = tally.seconds
    memory, disk = needs(work, threads)
    if isinstance(work, Workload):
        size = _size_of_workload(work, threads)
    else:
        assert isinstance(work, Estimation)
        size = _size_of_estimation(work, threads)
    before_paths = start_seconds + _KERNELS * (tally.seconds - compiled)
    size = size._replace(seconds=before_paths + size.seconds)
    return {
        "study": work.experiment.spec.study,
        **size._asdict(),
        "workers": threads,
        "memory_bytes": int(memory),
        "disk_bytes": int(disk),
    }
