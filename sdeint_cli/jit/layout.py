"""Arrays as kernels like them: padded to whole vectors, and starting on a cache line."""

import math

import numpy as np

from sdeint_cli.jit.allocator import doubles

PADDING = 32  # rows of paths are padded to a multiple of every vector width in use


def rows(*shape: int, is_padded: bool = True) -> np.ndarray:
    """An unset array whose last axis, the paths, is padded and starts on a cache line.

    A kernel that takes one path at a time needs no padding.
    """
    if not is_padded:
        return aligned(*shape)
    *outer, paths = shape
    length = -(-paths // PADDING) * PADDING
    if length and length % 512 == 0:  # rows 4 kB apart would fight for the same cache lines
        length += PADDING
    return aligned(*outer, length)


def aligned(*shape: int) -> np.ndarray:
    """An unset array that starts on a cache line."""
    size = math.prod(shape)
    raw = doubles(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def padded(array: np.ndarray, is_padded: bool = True) -> np.ndarray:
    """A copy as `rows` lays it out; the spare lanes repeat the last path."""
    result = rows(*array.shape, is_padded=is_padded).view(array.dtype)
    result[..., : array.shape[-1]] = array
    result[..., array.shape[-1] :] = array[..., -1:]
    return result
