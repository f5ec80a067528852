"""Chunks on threads, and the loop that takes their results in order from any kind of worker."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from sdeint_cli.jobs import Job, worker
from sdeint_cli.runner.checkpoint import Checkpoint
from sdeint_cli.runner.progress import Show, progress
from sdeint_cli.studies.work import Work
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

    def chunks_per_task(self, work: Work, chunks: Sequence[int]) -> int: ...

    def submit(self, work: Work, chunks: Sequence[int], scratch: Path | None) -> Task: ...


def compute(work: Work, chunks: Sequence[int], scratch: Path | None, job: Job) -> list[Part]:
    worker.job, parts = job, [Part(scratch=scratch) for _ in chunks]
    for chunk, part in zip(chunks, parts, strict=True):
        work.compute(chunk, part)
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
        self.window = 2 * count
        self._count = count
        self._executor = ThreadPoolExecutor(count)
        self._threads_per_chunk = 1

    def chunks_per_task(self, work: Work, chunks: Sequence[int]) -> int:
        """With fewer chunks than threads in this round, each may use several."""
        self._threads_per_chunk = max(1, self._count // len(chunks))
        return 1

    def submit(self, work: Work, chunks: Sequence[int], scratch: Path | None) -> Task:
        job = Job(helpers=self._executor, threads=self._threads_per_chunk)
        return _ThreadTask(self._executor.submit(compute, work, chunks, scratch, job), job)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


def run_chunks(work: Work, pool: Pool, checkpoint: Checkpoint, shows_progress: bool) -> None:
    """Merge all remaining chunks into the checkpoint."""
    with progress(work, checkpoint, shows_progress) as show:
        while numbers := work.next_round(checkpoint.total, checkpoint.chunks):
            _run_round(work, numbers, pool, checkpoint, show)


def _run_round(
    work: Work, numbers: Sequence[int], pool: Pool, checkpoint: Checkpoint, show: Show
) -> None:
    tasks: deque[tuple[Sequence[int], Task]] = deque()
    size = pool.chunks_per_task(work, numbers)
    submitted = 0
    try:
        while tasks or submitted < len(numbers):
            while submitted < len(numbers) and len(tasks) < pool.window:
                some = numbers[submitted : submitted + size]
                tasks.append((some, pool.submit(work, some, checkpoint.work)))
                submitted += len(some)
            some, task = tasks[0]
            try:
                parts = task.result(timeout=0.2)
            except TimeoutError:
                pass
            else:
                tasks.popleft()
                for number, part in zip(some, parts, strict=True):
                    checkpoint.add(number, part)
            checkpoint.save_if_due()
            show([task.job for _, task in tasks])
    finally:
        for _, task in tasks:
            task.cancel()
