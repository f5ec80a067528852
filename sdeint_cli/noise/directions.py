"""The direction numbers of Sobol's sequence, from the table of Joe and Kuo that SciPy ships."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

BITS = 32


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Each dimension's primitive polynomial and first numbers.

    The file is read directly, as importing scipy.stats takes longer than most estimates do.
    """
    scipy = find_spec("scipy")
    assert scipy and scipy.origin
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"], file["vinit"]


@cache
def _odd_numbers(dimension: int) -> list[int]:
    """m_1, m_2, ..., by Sobol's recurrence. Direction k is the fraction m_k/2^k."""
    if dimension == 0:
        return [1] * BITS
    polynomials, first_numbers = _table()
    polynomial = int(polynomials[dimension])
    degree = polynomial.bit_length() - 1
    lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
    m = first_numbers[dimension, :degree].tolist()
    while len(m) < BITS:
        following = m[-degree]
        for lag in lags:
            following ^= m[-lag] << lag
        m.append(following)
    return m


@cache
def _mirrored(dimension: int) -> list[int]:
    numbered = enumerate(_odd_numbers(dimension), start=1)
    return [int(f"{m:0{k}b}"[::-1], 2) for k, m in numbered]


def directions(dimensions: int) -> np.ndarray:
    """(dimensions, BITS), mirrored: the lowest bit is a fraction's first binary digit."""
    rows = [_mirrored(dimension) for dimension in range(dimensions)]
    return np.array(rows, dtype=np.int64).reshape(dimensions, BITS)
