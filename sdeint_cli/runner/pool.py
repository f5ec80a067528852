"""Chunks on threads, and the loop that takes their results in order from any kind of worker."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from sdeint_cli.jobs import Job, worker
from sdeint_cli.runner.checkpoint import Checkpoint
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk.chunk import Part


class Task(Protocol):
    job: Job

    def result(self, timeout: float) -> list[Part]:
        """Raises TimeoutError while the work goes on."""

    def cancel(self) -> None: ...


class Pool(Protocol):
    @property
    def window(self) -> int:
        """How many tasks may be open: enough to keep all workers busy, few enough for memory."""

    def chunks_per_task(self, workload: Workload) -> int: ...

    def submit(self, workload: Workload, chunks: range, scratch: Path | None) -> Task: ...


def compute(workload: Workload, chunks: range, scratch: Path | None, job: Job) -> list[Part]:
    worker.job, parts = job, [Part(scratch=scratch) for _ in chunks]
    for chunk, part in zip(chunks, parts, strict=True):
        workload.compute(chunk, part)
    return parts


class _ThreadTask:
    def __init__(self, future: Future[list[Part]], job: Job) -> None:
        self.future, self.job = future, job

    def result(self, timeout: float) -> list[Part]:
        return self.future.result(timeout)

    def cancel(self) -> None:
        self.job.cancelled = True
        self.future.cancel()


class Threads:
    def __init__(self, count: int) -> None:
        self.window, self._executor = 2 * count, ThreadPoolExecutor(count)

    def chunks_per_task(self, workload: Workload) -> int:
        return 1

    def submit(self, workload: Workload, chunks: range, scratch: Path | None) -> Task:
        job = Job()
        return _ThreadTask(self._executor.submit(compute, workload, chunks, scratch, job), job)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


@contextmanager
def _progress(workload: Workload, first: int, shown: bool) -> Iterator[Callable[[float], object]]:
    if not (shown and sys.stderr.isatty()):
        yield lambda chunks: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    options = {"delay": 1, "leave": False, "bar_format": layout, "desc": workload.experiment.name}
    with tqdm(total=float(workload.chunks), initial=first, **options) as bar:  # type: ignore[call-overload]
        yield lambda chunks: bar.update(max(0, min(chunks, workload.chunks) - bar.n))


def run_chunks(workload: Workload, pool: Pool, checkpoint: Checkpoint, progress: bool) -> None:
    """Merge all remaining chunks into the checkpoint."""
    tasks: deque[Task] = deque()
    submitted, total, size = checkpoint.chunks, workload.chunks, pool.chunks_per_task(workload)
    try:
        with _progress(workload, submitted, progress) as show:
            while checkpoint.chunks < total:
                while submitted < total and len(tasks) < pool.window:
                    chunks = range(submitted, min(submitted + size, total))
                    tasks.append(pool.submit(workload, chunks, checkpoint.work))
                    submitted = chunks.stop
                try:
                    parts = tasks[0].result(timeout=0.2)
                    tasks.popleft()
                except TimeoutError:
                    parts = []
                for part in parts:
                    checkpoint.add(part)
                checkpoint.save_if_due()
                under_way = sum(
                    min(task.job.steps / workload.walk.steps_per_path, 1) for task in tasks
                )
                show(checkpoint.chunks + under_way)
    finally:
        for task in tasks:
            task.cancel()
