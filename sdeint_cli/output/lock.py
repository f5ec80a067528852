"""One writer for each work folder, also on file systems that have no flock."""

import contextlib
import errno
import fcntl
import hashlib
import os
import socket
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

from sdeint_cli.errors import RunError

_NO_FLOCK = {errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOLCK, errno.EINVAL}
_BEAT_SECONDS, _STALE_SECONDS = 5, 90
_CLAIMS: dict[Path, Path] = {}  # of this process, by work folder


def _taken(folder: Path, hint: str = "") -> RunError:
    return RunError(
        f"another run is writing to {folder}. Wait for it to end{hint}, "
        "or choose another place with -o."
    )


@contextlib.contextmanager
def hold(work: Path, folder: Path) -> Iterator[None]:
    """The folder `work` for this process alone. It is removed afterwards if it is empty."""
    with _flock(work, folder) as granted:
        try:
            with contextlib.nullcontext() if granted else _claim(work, folder):
                yield
        finally:
            if os.listdir(work) == ["lock"]:
                (work / "lock").unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    work.rmdir()


def confirm(work: Path, folder: Path) -> None:
    """A process that was suspended for long may have lost its claim to another."""
    if work in _CLAIMS and not _CLAIMS[work].exists():
        raise _taken(folder)


@contextlib.contextmanager
def _flock(work: Path, folder: Path) -> Iterator[bool]:
    """A lock that ends with its process; False where the file system has none."""
    while True:
        work.mkdir(parents=True, exist_ok=True)
        try:
            file = (work / "lock").open("a")
        except FileNotFoundError:  # a run that just ended has removed the folder
            continue
        with file:
            granted = True
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _taken(folder) from None
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
                granted = False
            if os.fstat(file.fileno()).st_nlink:
                yield granted
                return


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text()]
        parts += [os.readlink("/proc/self/ns/pid")]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _is_alive(claim: Path, now: float) -> bool:
    try:
        _, machine, process, _ = claim.name.split("-")
        if machine != _machine():
            return now - claim.stat().st_mtime < _STALE_SECONDS
        os.kill(int(process), 0)
    except (ProcessLookupError, FileNotFoundError, ValueError):
        return False
    except PermissionError:  # another user's process
        pass
    return True


@contextlib.contextmanager
def _claim(work: Path, folder: Path) -> Iterator[None]:
    """Each writes its own file first and looks for others second, so two can never both go on."""
    mine, ended = work / f"claim-{_machine()}-{os.getpid()}-{uuid.uuid4().hex}", threading.Event()

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(mine)

    mine.touch()
    try:
        for other in set(work.glob("claim-*")) - {mine}:
            if _is_alive(other, mine.stat().st_mtime):  # by the file server's clock
                raise _taken(folder, f" ({_STALE_SECONDS} s, if it was killed on another machine)")
            other.unlink(missing_ok=True)
        threading.Thread(target=beat, daemon=True).start()
        _CLAIMS[work] = mine
        yield
    finally:
        ended.set()
        if _CLAIMS.get(work) == mine:
            del _CLAIMS[work]
        mine.unlink(missing_ok=True)
