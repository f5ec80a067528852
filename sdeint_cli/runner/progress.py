"""One line on a terminal that shows how the work goes on."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sdeint_cli.jobs import Job
from sdeint_cli.runner.checkpoint import Checkpoint
from sdeint_cli.studies.work import Work
from sdeint_cli.studies.workload import Workload

Show = Callable[[Sequence[Job]], object]  # to be called with the jobs that are under way

_DELAY = 1  # second, so that a short run shows nothing
_PAUSE = 0.5  # seconds between two looks at the answers


@contextmanager
def progress(work: Work, checkpoint: Checkpoint, is_wanted: bool) -> Iterator[Show]:
    if not (is_wanted and sys.stderr.isatty()):
        yield lambda jobs: None
        return
    from tqdm import tqdm

    options: dict[str, Any] = {"delay": _DELAY, "leave": False, "desc": work.experiment.name}
    if isinstance(work, Workload):
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
        options |= {"total": float(work.chunks), "initial": checkpoint.chunks}
        with tqdm(bar_format=layout, **options) as bar:
            yield _share_done(work, checkpoint, bar)
    else:
        with tqdm(bar_format="{elapsed} {desc}", dynamic_ncols=True, **options) as line:
            yield _answers_so_far(work, checkpoint, line)


def _share_done(work: Workload, checkpoint: Checkpoint, bar: Any) -> Show:
    def show(jobs: Sequence[Job]) -> None:
        under_way = sum(min(job.steps / work.walk.steps_per_path, 1) for job in jobs)
        bar.update(max(0, min(checkpoint.chunks + under_way, work.chunks) - bar.n))

    return show


def _answers_so_far(work: Work, checkpoint: Checkpoint, line: Any) -> Show:
    due = time.monotonic() + _DELAY

    def show(jobs: Sequence[Job]) -> None:
        nonlocal due
        if time.monotonic() >= due:
            line.set_description_str(", ".join(work.status(checkpoint.total)), refresh=False)
            line.update()
            due = time.monotonic() + _PAUSE

    return show
