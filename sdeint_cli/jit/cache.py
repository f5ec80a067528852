"""Files by key and suffix. The cache only ever saves time: any trouble with it is a miss."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

_MOST_FILES = 2000  # of each suffix


def _folder() -> Path | None:
    chosen = os.environ.get("SDEINT_CLI_CACHE")
    if chosen:
        return None if chosen == "off" else Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sdeint-cli"


def is_on() -> bool:
    return _folder() is not None


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(key: str, suffix: str = ".kernel") -> bytes | None:
    with contextlib.suppress(OSError):
        if folder := _folder():
            stored = (folder / f"{key}{suffix}").read_bytes()
            if stored[:32] == _checksum(key, stored[32:]):
                return stored[32:]
    return None


def _write_whole(path: Path, content: bytes) -> None:
    """Renamed into place, so a concurrent run sees all of the file or none."""
    # With this suffix, even the draft of a killed run is cleared out in its turn.
    descriptor, draft = tempfile.mkstemp(dir=path.parent, suffix=path.suffix)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


def store(key: str, content: bytes, suffix: str = ".kernel") -> None:
    with contextlib.suppress(OSError):
        if folder := _folder():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            _write_whole(folder / f"{key}{suffix}", _checksum(key, content) + content)
            _clear_out(folder, suffix)


def _clear_out(folder: Path, suffix: str) -> None:
    """Delete the oldest quarter if there are too many."""
    names = [name for name in os.listdir(folder) if name.endswith(suffix)]
    if len(names) > _MOST_FILES:
        by_age = sorted((folder / name for name in names), key=os.path.getmtime)
        for old in by_age[: _MOST_FILES // 4]:
            old.unlink()
