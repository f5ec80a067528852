"""How a thread reports its progress, and learns that its work is no longer wanted."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass


class Cancelled(Exception):
    """The run is over, and the chunk is no longer wanted."""


@dataclass
class Job:
    """A thread's link to whoever waits for it."""

    steps: float = 0
    cancelled: bool = False
    helpers: Executor | None = None  # which has threads to spare
    threads: int = 1  # that it may keep busy, with its own

    def is_wanted(self) -> bool:
        return not self.cancelled


worker = threading.local()  # a thread of a pool keeps its current `job` here


def report(steps: float = 0) -> None:
    """To be called often during long work, with the steps taken since the last call."""
    if job := getattr(worker, "job", None):
        job.steps += steps
        if not job.is_wanted():
            raise Cancelled


def in_parts(count: int, unit: int, work: Callable[[slice], None]) -> None:
    """Share so many items among the spare threads, if there are any, in multiples of `unit`."""
    job = getattr(worker, "job", None)
    parts = min(job.threads, count // unit) if job and job.helpers else 1
    if not job or parts < 2:
        work(slice(0, count))
        return
    size = -(-count // (parts * unit)) * unit
    own, *others = (slice(first, min(first + size, count)) for first in range(0, count, size))
    try:
        futures = [job.helpers.submit(work, part) for part in others]
    except RuntimeError:  # the pool has been shut down
        raise Cancelled from None
    work(own)
    for future in futures:
        future.result()
