"""Keeps freed arrays in the process, so that the next block need not fault their pages in anew."""

import ctypes
import sys

_M_TRIM_THRESHOLD = -1  # the names and numbers of glibc's malloc.h
_M_MMAP_THRESHOLD = -3
_LARGEST_REUSED = 31 << 20  # bytes; glibc allows up to 32 MB


def keep_freed_memory() -> None:
    """Set the thresholds that glibc would choose itself after freeing one large array.

    It never does so if MALLOC_TRIM_THRESHOLD_ is set, as Dask sets it for its workers.
    Other C libraries are left as they are.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)
