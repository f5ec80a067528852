"""Compiled kernels on disk. The cache only ever saves time: any trouble with it is a miss."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

_MOST_FILES = 2000


def _folder() -> Path | None:
    chosen = os.environ.get("SDEINT_CLI_CACHE")
    if chosen:
        return None if chosen == "off" else Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sdeint-cli"


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def load(key: str) -> bytes | None:
    with contextlib.suppress(OSError):
        if folder := _folder():
            stored = (folder / f"{key}.kernel").read_bytes()
            if stored[:32] == _checksum(key, stored[32:]):
                return stored[32:]
    return None


def _write_whole(path: Path, content: bytes) -> None:
    """Renamed into place, so a concurrent run sees all of the file or none."""
    # With this suffix, even the draft of a killed run is cleared out in its turn.
    descriptor, draft = tempfile.mkstemp(dir=path.parent, suffix=".kernel")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


def store(key: str, code: bytes) -> None:
    with contextlib.suppress(OSError):
        if folder := _folder():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            _write_whole(folder / f"{key}.kernel", _checksum(key, code) + code)
            files = list(folder.glob("*.kernel"))
            if len(files) > _MOST_FILES:
                for old in sorted(files, key=os.path.getmtime)[: _MOST_FILES // 4]:
                    old.unlink()
