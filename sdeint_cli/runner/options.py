"""How to run, as opposed to what to run. Nothing here changes a number."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sdeint_cli.runner import resources


@dataclass(frozen=True)
class Options:
    output: Path = Path("results")
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: Path | None = None
    wait: float = 30  # seconds, for a scheduler's file and for workers
    force: bool = False
    plots: bool = True
    progress: bool = False

    @cached_property
    def threads(self) -> int:
        return self.workers or resources.cores()
