"""Chunks on a Dask cluster. A worker gets the spec and compiles it for its own CPU."""

import contextlib
import copy
import io
import json
import logging
import math
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from functools import lru_cache
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from sdeint_cli.errors import RunError, SpecError, quote
from sdeint_cli.jobs import Job
from sdeint_cli.runner import provenance
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Task, compute
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import load
from sdeint_cli.studies.work import Work
from sdeint_cli.studies.workload import work_of
from sdeint_cli.walk.chunk import Part

_log = logging.getLogger(__name__)
_CONNECT_SECONDS = 5
# Dask gives a task up when four workers have died with it, whoever is to blame. It is handed in
# this many times, which pre-emption hardly outlasts, but a task that kills every worker does.
_MOST_ATTEMPTS = 5
_TASK_NANOSECONDS = 1e9  # by the study's own guess; far above the scheduler's time for a task
_MOST_CHUNKS = 64
# A local cluster shares its cores with Dask's own monitoring, which nobody here looks at.
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "1s",
}


Digests = Sequence[tuple[str, str]]  # of each file that a spec names, after its path


def _digests(experiment: Experiment) -> Digests:
    files = [(x.paths[key], x.digests[key]) for x in experiment.files for key in x.paths]
    if experiment.increments:
        files.append((experiment.increments.path, experiment.increments.digest))
    return [(str(path), digest) for path, digest in files]


@lru_cache(maxsize=2)
def _workload(spec: str, digests: str) -> Work:
    """The digests are part of the key, as a file may change between two runs."""
    experiment = load(json.loads(spec))
    assert isinstance(experiment, Experiment)
    return work_of(experiment)


class _RemoteJob(Job):
    """Dask cannot stop a running thread, so the thread asks whether its task is still wanted."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks.get(worker.get_current_task())

    def is_wanted(self) -> bool:
        return self._task is not None and self._task.state != "cancelled"


def remote_chunks(
    spec: str, numerics: str, digests: Digests, size: int, chunks: Sequence[int]
) -> list:
    """Runs on a worker. It checks itself, since a worker may join at any time."""
    _check_worker("a worker", provenance.numerics_of_machine(), numerics)
    try:
        work = _workload(spec, json.dumps(digests))
    except SpecError as error:
        raise RunError(f"a worker cannot load the spec; do all share its files? {error}") from None
    for (path, own), (_, wanted) in zip(_digests(work.experiment), digests, strict=True):
        if own != wanted:
            raise RunError(f"{path} differs on a worker. Give all workers the same file.")
    work = copy.copy(work)
    work.chunk_size = size  # that of a checkpoint may differ from today's
    return packed(compute(work, chunks, None, _RemoteJob()))


def packed(parts: list[Part]) -> list:
    results = []
    for part in parts:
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
    def __init__(self, cluster: "Cluster", arguments: tuple) -> None:
        self.cluster = cluster
        self.arguments = arguments
        self.job = Job()
        self._given_up = 0  # how often by Dask
        self._submit()

    def _submit(self) -> None:
        self.future = self.cluster.start(self.arguments)
        self._fetched: Future[list] | None = None

    def _fetch(self, fetched: Future[list]) -> None:
        try:
            fetched.set_result(self.future.result())
        except BaseException as error:
            fetched.set_exception(error)

    def result(self, timeout: float) -> list[Part]:
        from distributed import KilledWorker

        # On a thread, as Dask's own timeout would cut off the transfer of a large result.
        if self._fetched is None:
            self._fetched = Future()
            threading.Thread(target=self._fetch, args=[self._fetched], daemon=True).start()
        if not wait([self._fetched], timeout).done:
            self.cluster.check_alive()
            if self.future.key in self.cluster.stranded:  # Dask would leave it there for ever
                self.cancel()
                self._submit()
            raise TimeoutError
        error = self._fetched.exception()
        if isinstance(error, KilledWorker):
            self._given_up += 1
            if self._given_up == _MOST_ATTEMPTS:
                raise _lost("every worker dies on one task, perhaps for lack of memory")
            self._submit()
            raise TimeoutError
        if error:  # lost connections come in many types
            raise error if isinstance(error, RunError) else _lost(error)
        return [
            Part(summary, {name: io.BytesIO(x) for name, x in data.items()})
            for summary, data in self._fetched.result()
        ]

    def cancel(self) -> None:
        with contextlib.suppress(Exception):
            self.future.release()


def _lost(cause: object) -> RunError:
    return RunError(
        f"the cluster failed: {quote(' '.join(str(cause).split()), 300)}. "
        "Mend it; the same command goes on from here."
    )


class Cluster:
    """A pool of Dask workers, which may join, leave or be paused for lack of memory."""

    def __init__(self, client: Any, patience: float) -> None:
        self._client = client
        self._patience = patience
        self._threads = 1
        self._looked = -math.inf
        self._stalled_since: float | None = None
        self._told_of_pause = False
        self.stranded: set[str] = set()  # the keys of tasks that wait on a paused worker

    @property
    def window(self) -> int:
        return 3 * self._threads

    def _ask(self, question: str) -> Any:
        try:
            return self._client.sync(getattr(self._client.scheduler, question), callback_timeout=10)
        except Exception as error:
            raise _lost(error) from None

    def _paused(self) -> dict[str, bool]:
        """For each paused worker, whether it is still finishing a task."""
        return {
            address: bool(worker["metrics"].get("task_counts", {}).get("executing"))
            for address, worker in self._ask("identity")["workers"].items()
            if worker["status"] == "paused"
        }

    def check_alive(self) -> None:
        """Follows a cluster that grows or shrinks, and gives up on one that cannot work."""
        if monotonic() - self._looked < 2:
            return
        self._looked = monotonic()
        running = self._ask("ncores_running")
        paused = self._paused() if running != self._ask("ncores") else {}
        self._threads = sum(running.values()) or self._threads
        self.stranded = self._waiting_on(paused) if running and paused else set()
        if paused and not running and not self._told_of_pause:
            self._told_of_pause = True
            _log.warning("Dask has paused every worker for lack of memory. Waiting for one.")
        # The end of a task may free the memory that its worker was paused for.
        if running or any(paused.values()):
            self._stalled_since = None
            return
        self._stalled_since = self._stalled_since or self._looked
        if self._looked - self._stalled_since >= self._patience:
            raise self._stalled(is_paused=bool(paused))

    def _waiting_on(self, paused: dict[str, bool]) -> set[str]:
        idle = {address for address, is_busy in paused.items() if not is_busy}
        held = self._ask("processing")
        return {key for address in idle for key in held.get(address, ())}

    def _stalled(self, is_paused: bool) -> RunError:
        if is_paused:
            return _lost(
                f"every worker has been paused for lack of memory for {self._patience:g} s; "
                "restart them with a higher --memory-limit, or give a local cluster fewer --workers"
            )
        return _lost(f"no worker for {self._patience:g} s; start some, or raise --wait")

    def chunks_per_task(self, work: Work, chunks: Sequence[int]) -> int:
        self.check_alive()
        if work.experiment.spec.save == "paths":
            return 1
        enough = _TASK_NANOSECONDS / work.nanoseconds(chunks[0])
        return int(max(1, min(enough, _MOST_CHUNKS, len(chunks) / self.window)))

    def submit(self, work: Work, chunks: Sequence[int], scratch: Path | None) -> Task:
        self.check_alive()
        experiment = work.experiment
        data = experiment.with_files(experiment.data(), lambda x, key: str(x.paths[key].resolve()))
        file = experiment.increments
        if file:
            data["increments"] = {"file": str(file.path.resolve())}
        arguments = json.dumps(data), provenance.numerics_of_machine(), _digests(experiment)
        return _DaskTask(self, (*arguments, work.chunk_size, chunks))

    def start(self, arguments: tuple) -> Any:
        try:
            return self._client.submit(remote_chunks, *arguments, key=f"sdeint-{uuid.uuid4().hex}")
        except Exception as error:
            raise _lost(error) from None


def _check_workers(client: Any) -> None:
    def version() -> str:  # nested, so that it travels whole to a worker without this package
        try:
            from sdeint_cli.runner.provenance import numerics_of_machine
        except ImportError:
            return "no sdeint-cli"
        return numerics_of_machine()

    try:
        versions = client.run(version, on_error="return")
    except Exception as error:
        raise RunError(
            f"the workers cannot run our code ({quote(error, 200)}). "
            "Install the same Python and sdeint-cli[cluster] on all of them."
        ) from None
    for address, theirs in versions.items():
        if isinstance(theirs, str):  # one that has just died is no reason to stop
            _check_worker(f"the worker {address}", theirs, provenance.numerics_of_machine())


def _address_in(file: Path, patience: float) -> str:
    """A job script starts the scheduler and us together, so the file may be on its way."""
    end = monotonic() + patience
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if monotonic() >= end:
                raise RunError(
                    f"{file} holds no scheduler's address after {patience:g} s. "
                    "Write it with `dask scheduler --scheduler-file`, or raise --wait."
                ) from None
            sleep(0.1)


@contextlib.contextmanager
def connect(options: Options) -> Iterator[Cluster]:
    try:
        import dask.config
        import distributed
    except ImportError:
        raise SpecError.about(
            "--scheduler", "needs Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None
    for name in ("distributed", "distributed.client"):  # their errors reach us as exceptions
        logging.getLogger(name).setLevel(logging.CRITICAL)
    scheduler, file = options.scheduler or "", options.scheduler_file
    if file or (scheduler != "local" and os.path.isfile(scheduler)):
        scheduler = _address_in(file or Path(scheduler), options.wait)
    with contextlib.ExitStack() as stack:
        target: Any = scheduler
        try:
            if scheduler == "local":
                stack.enter_context(dask.config.set(_LOCAL))
                # After Ctrl-C, Python would report the semaphores that it cleans up for us.
                os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
                target = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=options.threads,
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
                "Check the address, that `dask scheduler` is running, and any TLS settings."
            ) from None
        stack.enter_context(client)
        _check_workers(client)
        try:
            yield Cluster(client, options.wait)
        except KeyboardInterrupt:
            stack.pop_all()  # shutting down takes seconds; local workers end with this process
            if scheduler != "local":
                with contextlib.suppress(Exception):
                    client.close(timeout=2)  # the scheduler then drops all our tasks
            raise
