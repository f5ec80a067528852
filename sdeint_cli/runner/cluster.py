"""Chunks on a Dask cluster. A worker gets the spec and compiles it for its own CPU."""

import contextlib
import io
import json
import logging
import math
import os
import uuid
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from time import monotonic
from typing import Any

from sdeint_cli.engine.batch import Job
from sdeint_cli.errors import RunError, SpecError, quote
from sdeint_cli.runner import provenance
from sdeint_cli.runner.pool import Task, compute
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import load
from sdeint_cli.studies.base import Part, Study
from sdeint_cli.studies.registry import study_of

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30
_TASK_NANOSECONDS = 1e9  # by the study's own guess; far above the scheduler's time for a task
_MOST_CHUNKS = 64
# A local cluster shares its cores with Dask's own monitoring, which nobody here looks at.
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "1s",
}


@lru_cache(maxsize=2)
def _study(spec: str, digest: str | None) -> Study:
    """The digest is part of the key, as a file of increments may change between two runs."""
    experiment = load(json.loads(spec))
    assert isinstance(experiment, Experiment)
    return study_of(experiment)


def remote_chunks(spec: str, numerics: str, digest: str | None, start: int, stop: int) -> list:
    """Runs on a worker. It checks itself, since a worker may join at any time."""
    _check_worker("a worker", provenance.numerics_of_machine(), numerics)
    try:
        study = _study(spec, digest)
    except SpecError as error:
        raise RunError(f"a worker cannot load the spec; do all share its files? {error}") from None
    if (file := study.experiment.increments) and file.digest != digest:
        raise RunError(f"{file.path} differs on a worker. Give all workers the same file.")
    results = []
    for part in compute(study, range(start, stop), None, Job()):
        for stream in part.streams.values():
            stream.seek(0)
        results.append((part.summary, {name: x.read() for name, x in part.streams.items()}))
    return results


def _check_worker(name: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise RunError(
            f"{name} has {theirs}, and this machine has {ours}, so their numbers could differ. "
            "Install the same versions on all workers."
        )


class _DaskTask:
    def __init__(self, cluster: "Cluster", future: Any) -> None:
        self.cluster, self.future, self.job = cluster, future, Job()

    def result(self, timeout: float) -> list[Part]:
        try:
            results = self.future.result(timeout)
        except TimeoutError:
            self.cluster.check_alive()
            raise
        except RunError:
            raise
        except Exception as error:  # lost connections and killed workers come in many types
            raise _lost(error) from None
        return [
            Part(summary, {k: io.BytesIO(x) for k, x in data.items()}) for summary, data in results
        ]

    def cancel(self) -> None:
        with contextlib.suppress(Exception):
            self.future.release()


def _lost(cause: object) -> RunError:
    return RunError(
        f"the cluster failed: {quote(cause, 300)}. Mend it; the same command goes on from here."
    )


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._threads = client, 1
        self._looked, self._last_worker = -math.inf, monotonic()

    @property
    def window(self) -> int:
        return 3 * self._threads

    def check_alive(self) -> None:
        """Follows a cluster that grows or shrinks, and gives up on one without workers."""
        if monotonic() - self._looked < 2:
            return
        self._looked = monotonic()
        try:
            threads = sum(
                self._client.sync(self._client.scheduler.ncores, callback_timeout=10).values()
            )
        except Exception as error:
            raise _lost(error) from None
        if threads:
            self._threads, self._last_worker = threads, self._looked
        elif self._looked - self._last_worker > _WORKER_SECONDS:
            raise _lost(f"no worker for {_WORKER_SECONDS} s; start some with `dask worker`")

    def chunks_per_task(self, study: Study) -> int:
        self.check_alive()
        if study.experiment.spec.save == "paths":
            return 1
        enough = _TASK_NANOSECONDS / (study.nanoseconds_per_path * study.chunk_size)
        return int(max(1, min(enough, _MOST_CHUNKS, study.chunks / self.window)))

    def submit(self, study: Study, chunks: range, scratch: Path | None) -> Task:
        self.check_alive()
        data, file = study.experiment.data(), study.experiment.increments
        if file:
            data["increments"] = {"file": str(file.path.resolve())}
        arguments = json.dumps(data), provenance.numerics_of_machine(), file and file.digest
        try:
            key = f"sdeint-{uuid.uuid4().hex}"
            future = self._client.submit(
                remote_chunks, *arguments, chunks.start, chunks.stop, key=key
            )
        except Exception as error:
            raise _lost(error) from None
        return _DaskTask(self, future)


def _check_workers(client: Any) -> None:
    def version() -> str:  # nested, so that it travels whole to a worker without this package
        try:
            from sdeint_cli.runner.provenance import numerics_of_machine
        except ImportError:
            return "no sdeint-cli"
        return numerics_of_machine()

    try:
        versions = client.run(version)
    except Exception as error:
        raise RunError(
            f"the workers cannot run our code ({quote(error, 200)}). "
            "Install the same Python and sdeint-cli[cluster] on all of them."
        ) from None
    for address, theirs in versions.items():
        _check_worker(f"the worker {address}", theirs, provenance.numerics_of_machine())


@contextlib.contextmanager
def connect(scheduler: str, workers: int) -> Iterator[Cluster]:
    try:
        import dask.config
        import distributed
    except ImportError:
        raise SpecError.about(
            "--scheduler", "needs Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors reach us as exceptions
    with contextlib.ExitStack() as stack:
        target: Any = scheduler
        try:
            if scheduler == "local":
                stack.enter_context(dask.config.set(_LOCAL))
                # After Ctrl-C, Python would report the semaphores that it cleans up for us.
                os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
                target = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=workers,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                        silence_logs=logging.CRITICAL,
                    )
                )
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise RunError(
                f"cannot reach the scheduler {quote(scheduler)}: {str(error).rstrip('.')}. "
                "Check the address, and that `dask scheduler` is running."
            ) from None
        stack.enter_context(client)
        _check_workers(client)
        try:
            yield Cluster(client)
        except KeyboardInterrupt:
            stack.pop_all()  # shutting down takes seconds; local workers end with this process
            raise
