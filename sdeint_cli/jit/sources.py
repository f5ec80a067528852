"""Stamps of source files, which change whenever a file does."""

import hashlib
import os
import time
from collections.abc import Iterator

PACKAGE = __name__.partition(".")[0]

_FOLDER = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
# A file that was written after this time may differ from what Python has read of it. The margin
# is for the modules imported before this one, and for file systems with coarse clocks.
_SETTLED = time.time() - 2


def file_stamp(path: str) -> str | None:
    """None if the file is missing, or too new to be surely the code that is running."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    if status.st_mtime > _SETTLED:
        return None
    return f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _python_files(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            yield entry.path
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _python_files(entry.path)


def package_stamp() -> str | None:
    """Of all the package's modules. None if one has no stamp, or they are not plain files."""
    try:
        stamps = [file_stamp(path) for path in sorted(_python_files(_FOLDER))]
    except OSError:
        return None
    if not stamps or None in stamps:
        return None
    return hashlib.sha256(ascii(stamps).encode()).hexdigest()


AT_IMPORT = package_stamp()
