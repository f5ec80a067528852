"""The memory and cores that this process may use, within its container or batch job."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _lines(name: str) -> list[str]:
    with contextlib.suppress(OSError):
        return (_PROCESS / name).read_text(errors="replace").splitlines()
    return []


def _groups(controller: str) -> Iterator[Path]:
    """The process's cgroup and all above it, in v1 and v2: each of them sets limits."""
    memberships = [line.split(":", 2) for line in _lines("cgroup")]
    for line in _lines("mountinfo"):
        head, _, tail = line.partition(" - ")
        root, mount = (
            re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), x) for x in head.split()[3:5]
        )
        kind, options = tail.split()[0], tail.split()[-1].split(",")
        for _, controllers, group in memberships:
            v1 = kind == "cgroup" and controller in options and controller in controllers.split(",")
            if v1 or (kind == "cgroup2" and not controllers):
                # A container may be shown only its own part of the hierarchy.
                path = PurePosixPath(group)
                own = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (Path(mount, part) for part in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty where there is no such limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for file in files for word in file.read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def memory() -> float:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    limits = [len(allowed(0)) if allowed else os.cpu_count() or 1]
    for group in _groups("cpu"):
        v1 = _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(share := _numbers(group / "cpu.max") or v1) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return min(limits)
