"""How to run, as opposed to what to run. Nothing here changes a number."""

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    output: Path = Path("results")
    workers: int | None = None
    scheduler: str | None = None
    force: bool = False
    plots: bool = True
    progress: bool = False

    @property
    def threads(self) -> int:
        allowed = getattr(os, "sched_getaffinity", None)
        return self.workers or (len(allowed(0)) if allowed else os.cpu_count() or 1)
