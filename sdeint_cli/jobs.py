"""How a thread reports its progress, and learns that its work is no longer wanted."""

import threading
from dataclasses import dataclass


class Cancelled(Exception):
    """The run is over, and the chunk is no longer wanted."""


@dataclass
class Job:
    """A thread's link to whoever waits for it."""

    steps: float = 0
    cancelled: bool = False

    def is_wanted(self) -> bool:
        return not self.cancelled


worker = threading.local()  # a thread of a pool keeps its current `job` here


def report(steps: float = 0) -> None:
    """To be called often during long work, with the steps taken since the last call."""
    if job := getattr(worker, "job", None):
        job.steps += steps
        if not job.is_wanted():
            raise Cancelled
