"""Keeps freed arrays in the process, so that the next block need not fault their pages in anew."""

import ctypes
import sys
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_M_TRIM_THRESHOLD = -1  # the names and numbers of glibc's malloc.h
_M_MMAP_THRESHOLD = -3
_LARGEST_REUSED = 31 << 20  # bytes; glibc allows up to 32 MB
_MOST_SPARE = 3  # larger ones: W, its areas, and the scratch space of a kernel

_thread = threading.local()


def keep_freed_memory() -> None:
    """Set the thresholds that glibc would choose itself after freeing one large array.

    It never does so if MALLOC_TRIM_THRESHOLD_ is set, as Dask sets it for its workers.
    Other C libraries are left as they are.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


@contextmanager
def recycling() -> Iterator[None]:
    """Meanwhile this thread uses its very large arrays again, which glibc would give back."""
    outer = getattr(_thread, "spare", None)
    _thread.spare = deque(maxlen=_MOST_SPARE) if outer is None else outer
    try:
        yield
    finally:
        _thread.spare = outer


def doubles(count: int) -> np.ndarray:
    """An unset array."""
    spare: deque[np.ndarray] | None = getattr(_thread, "spare", None)
    if spare is None or 8 * count <= _LARGEST_REUSED:
        return np.empty(count)
    place = next((k for k, x in enumerate(list(spare)) if count <= len(x) < 2 * count), None)
    memory = np.empty(count) if place is None else spare[place]
    if place is not None:
        del spare[place]
    # NumPy makes this array the base of all views of it, so it lives as long as any of them.
    lent = np.frombuffer(memory.data, count=count)
    weakref.finalize(lent, spare.append, memory)
    return lent
