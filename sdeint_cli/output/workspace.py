"""Putting new results into a folder, with the folder and all of the user's files left in place.

Results are made in a hidden work folder, which also holds the checkpoint. Once they are whole, a
journal is written and they move in. If that is interrupted, the next command finishes it.
"""

import contextlib
import errno
import filecmp
import itertools
import json
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from sdeint_cli.errors import RunError
from sdeint_cli.output import lock, record

_log = logging.getLogger(__name__)


def _work_folder(folder: Path) -> Path:
    """Beside the folder; but inside one that is a volume of its own or our only writable place."""
    beside = folder.parent / f".{folder.name}.work"
    alone = os.path.ismount(folder) or not os.access(folder.parent, os.W_OK)
    inside = folder / record.WORK
    return (
        inside if inside.is_dir() or (folder.is_dir() and alone and not beside.is_dir()) else beside
    )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """The work folder of `folder`, for this process alone."""
    folder = folder.resolve()
    if folder.exists() and not folder.is_dir():
        raise RunError(f"{folder} is a file. Move it, or choose another place with -o.")
    work = _work_folder(folder)
    with lock.hold(work, folder):
        if (work / "old").is_dir() and not folder.exists():  # release 0.1.0, killed in a swap
            (work / "old").rename(folder)
        _follow_journal(folder, work)
        yield work


def remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)


def sync(path: Path) -> None:
    """Put a file on the disk, or a folder's list of names: a rename lasts only after that."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # it cannot do that
            raise
    finally:
        os.close(descriptor)


def write_whole(path: Path, *pieces: bytes | memoryview) -> None:
    """After a crash the file has its old content or its new one."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.writelines(pieces)
    sync(draft)
    draft.replace(path)
    sync(path.parent)


def link(source: Path, target: Path) -> None:
    """A second name for a file, or a copy where the file system has no links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


@contextlib.contextmanager
def replacing(folder: Path, work: Path) -> Iterator[Path]:
    """An empty folder whose files replace the results in `folder` if the block ends well."""
    new, folder = work / "new", folder.resolve()
    remove(new)
    new.mkdir()
    try:
        yield new
        files = [new / name for name in record.files_in(new)]
        for path in [*files, *{file.parent for file in files}]:
            sync(path)
        lock.confirm(work, folder)
    except BaseException:
        remove(new)
        raise
    if not folder.exists():
        new.rename(folder)
        sync(folder.parent)
        return
    write_whole(work / "journal", json.dumps(_plan(folder, new)).encode())
    try:
        _follow_journal(folder, work)
    except KeyboardInterrupt:  # it is a matter of moments, and leaves the folder whole
        _follow_journal(folder, work)
        raise


def _plan(folder: Path, new: Path) -> dict:
    """Which old results go, and which new names the user's files get if theirs are needed."""
    ours, coming, kept = record.untouched_files(folder), list(record.files_in(new)), {}
    for name in coming:
        *parents, _ = parts = Path(name).parts
        for depth in range(1, len(parts) + 1):
            there = folder.joinpath(*parts[:depth])
            is_folder = there.is_dir() and not there.is_symlink()
            if depth <= len(parents) and is_folder:
                continue
            old = "/".join(parts[:depth])
            if os.path.lexists(there) and old not in ours and not _same(there, new / old):
                kept[old] = _free_name(there).name
            break
    return {"kept": kept, "stale": sorted(ours - {*coming})}


def _same(a: Path, b: Path) -> bool:
    return a.is_file() and b.is_file() and (a.samefile(b) or filecmp.cmp(a, b, shallow=False))


def _free_name(path: Path) -> Path:
    others = (path.with_name(f"{path.stem}.kept{n}{path.suffix}") for n in itertools.count(1))
    return next(other for other in others if not os.path.lexists(other))


def _follow_journal(folder: Path, work: Path) -> None:
    """May be repeated. The records go first and come last, so a mix never passes for a result."""
    if not (work / "journal").exists():
        return
    plan, new = json.loads((work / "journal").read_bytes()), work / "new"
    for name, other in plan["kept"].items():
        target = (folder / name).with_name(other)
        if os.path.lexists(folder / name) and not os.path.lexists(target):
            (folder / name).rename(target)
            _log.warning(f"{folder / name} was yours or edited by you; it is kept as {other}.")
    coming = list(record.files_in(new))
    records = [name for name in coming if Path(name).name in (record.RUN, record.SUMMARY)]
    coming.sort(key=lambda name: (name in records, -name.count("/")))
    for name in records:
        (folder / name).unlink(missing_ok=True)
    for stale in (folder / name for name in plan["stale"]):
        if stale.is_file():
            stale.unlink()
        with contextlib.suppress(OSError):  # only a folder that this has emptied goes with it
            for parent in stale.relative_to(folder).parents[:-1]:
                if not (new / parent).is_dir():
                    (folder / parent).rmdir()
    for name in coming:
        _move(new / name, folder / name)
    for path in {folder, *((folder / name).parent for name in coming)}:
        sync(path)
    (work / "journal").unlink()
    sync(work)
    remove(new)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_file():
        with contextlib.suppress(OSError):
            shutil.copymode(target, source)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno not in (errno.EXDEV, errno.EBUSY):  # a mount lies between them
            raise
        shutil.copyfile(source, target)
        sync(target)
        source.unlink()
