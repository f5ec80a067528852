"""Replacing a result folder in one step, under a lock, with the user's own files kept.

All work happens in a hidden folder beside it, which also holds the checkpoint.
"""

import contextlib
import ctypes
import fcntl
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from sdeint_cli.errors import RunError
from sdeint_cli.output import record


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """The work folder of `folder`, for this process alone. A lock ends with its process."""
    folder = folder.resolve()
    if folder.exists() and not folder.is_dir():
        raise RunError(f"{folder} is a file. Move it, or choose another place with -o.")
    work = folder.with_name(f".{folder.name}.work")
    with _lock(work, folder):
        try:
            if (work / "old").is_dir() and not folder.exists():  # killed between two renames
                (work / "old").rename(folder)
            yield work
        finally:
            if os.listdir(work) == ["lock"]:
                (work / "lock").unlink()
                with contextlib.suppress(OSError):
                    work.rmdir()


@contextlib.contextmanager
def _lock(work: Path, folder: Path) -> Iterator[None]:
    while True:
        work.mkdir(parents=True, exist_ok=True)
        try:
            file = (work / "lock").open("a")
        except FileNotFoundError:  # a run that just ended has removed the folder
            continue
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RunError(
                    f"another run is writing to {folder}. Wait for it to end, "
                    "or choose another place with -o."
                ) from None
            if os.fstat(file.fileno()).st_nlink:
                yield
                return


def remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)


@contextlib.contextmanager
def replacing(folder: Path, work: Path) -> Iterator[Path]:
    """An empty folder that takes the place of `folder` if the block ends well."""
    new, old = work / "new", work / "old"
    remove(new)
    remove(old)
    new.mkdir()
    try:
        yield new
        folder = folder.resolve()
        for name in record.files_in(new):
            with (new / name).open("rb") as file:
                os.fsync(file.fileno())
        if not folder.exists():
            new.rename(folder)
            return
        _keep_users_files(folder, new)
        shutil.copymode(folder, new)
        if not _exchange(new, folder):
            folder.rename(old)
            new.rename(folder)
        remove(old)
    finally:
        remove(new)


def link(source: Path, target: Path) -> None:
    """A second name for a file, or a copy where the file system has no links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def _keep_users_files(folder: Path, new: Path) -> None:
    summary = record.find_summary(folder) or {}
    ours = set(
        summary.get("files") or (record.read_json(folder / record.RUN) or {}).get("checksums", [])
    )
    if ours:
        ours |= {record.RUN, record.REPORT}
    for name in record.files_in(folder):
        if name not in ours or _is_edited_spec(folder / name):
            link(folder / name, _free_name(new, Path(name)))
    for path in folder.rglob("*"):
        if path.is_dir() and not path.is_symlink() and not any(path.iterdir()):
            _free_name(new, path.relative_to(folder)).mkdir(parents=True)


def _is_edited_spec(path: Path) -> bool:
    summary = path.name == record.SPEC and record.find_summary(path.parent)
    return bool(summary and record.checksum(path) != summary.get("spec_sha256"))


def _free_name(folder: Path, name: Path) -> Path:
    """Where a user's file goes: under its own name, unless a result has taken that."""
    if (folder / name.parts[0]).is_file() and len(name.parts) > 1:
        name = Path(f"{name.parts[0]}.kept", *name.parts[1:])
    others = (name.with_name(f"{name.stem}.kept{n}{name.suffix}") for n in itertools.count(1))
    return next(
        folder / x for x in itertools.chain([name], others) if not os.path.lexists(folder / x)
    )


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders atomically, where Linux and the file system allow it."""
    renameat2, at_cwd, exchange = getattr(ctypes.CDLL(None), "renameat2", None), -100, 2
    return bool(renameat2 and renameat2(at_cwd, bytes(a), at_cwd, bytes(b), exchange) == 0)
