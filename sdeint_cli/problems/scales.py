"""A problem's own scales, which follow its units and do not depend on where the origin is.

The size of x0 will not do: it is 0 at an equilibrium, and arbitrary after a shift. What counts is
how far a variable must move for f' to change. Products of f' around closed loops of variables,
such as ∂f1/∂x2 · ∂f2/∂x1, are free of the variables' units, and so can be compared.
"""

from functools import lru_cache

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import gradient, slopes
from sdeint_cli.algebra.formula import ZERO
from sdeint_cli.problems.problem import Column, ODEProblem, Problem

_LENGTHS = 2.0 ** np.arange(-160, 161)
_BOTH_WAYS = np.concatenate([_LENGTHS, -_LENGTHS])
_AT_ONCE = 4


def _loops(entries: list[tuple[int, int]], d: int) -> list[tuple[int, ...]]:
    """The shortest loop through each entry (i, j) that lies on one, as the entries' numbers."""
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(d)]
    for k, (i, j) in enumerate(entries):
        leaving[i].append((j, k))
    loops = set()
    for start in range(d):
        ways: dict[int, tuple[int, ...]] = {start: ()}
        for i in (queue := [start]):
            for j, k in leaving[i]:
                if j == start:
                    loops.add(tuple(sorted((*ways[i], k))))
                elif j not in ways:
                    ways[j] = (*ways[i], k)
                    queue.append(j)
    return sorted(loops)


class _Jacobian:
    def __init__(self, problem: ODEProblem) -> None:
        rows = (gradient(x, problem.d) for x in problem.f)
        self.problem, self.x0 = problem, np.array([float(x) for x in problem.x0])
        self.entries = {
            (i, j): x for i, r in enumerate(rows) for j, x in enumerate(r) if x is not ZERO
        }
        loops = _loops(list(self.entries), problem.d)
        self._members = np.array([k for loop in loops for k in loop], dtype=int)
        self._lengths = np.array([len(loop) for loop in loops], dtype=int)
        self.start = np.nan_to_num(self.at(self.x0[:, None]), posinf=0, neginf=0)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.problem.floats(self.entries.values(), points)

    def rates(self, entries: np.ndarray) -> np.ndarray:
        """The geometric mean around each loop."""
        logs, starts = np.log(abs(entries))[self._members], self._lengths.cumsum() - self._lengths
        return np.exp(np.add.reduceat(logs, starts) / self._lengths[:, None])


def _first(reached: np.ndarray) -> float:
    """The shortest length at which something is reached in either direction, or 0."""
    return _LENGTHS[reached.reshape(2, -1).any(axis=0).argmax()] if reached.any() else 0.0


def _curved(jacobian: _Jacobian, time: float) -> np.ndarray:
    """How far each variable moves until f' has changed by a good part; 0 where it never does."""
    d, start, units = len(jacobian.x0), jacobian.start, []
    for first in range(0, d, _AT_ONCE):
        moves = np.kron(np.eye(d)[:, first : first + _AT_ONCE], _BOTH_WAYS)
        entries = abs(start) + abs(jacobian.at(jacobian.x0[:, None] + moves) - start)
        changes = time * (jacobian.rates(entries) - jacobian.rates(start)).max(axis=0, initial=0)
        for change in np.nan_to_num(changes, nan=np.inf).reshape(-1, len(_BOTH_WAYS)):
            units.append(_first(change > min(1, change.max()) / 2) * (change.max() > 1e-9))
    return np.array(units)


def fastest_rate(problem: Problem, field: Column) -> float:
    """The largest |eigenvalue| of the field's Jacobian at x0, or of a large one its bound."""
    entries = {(i, j): x for i, row in enumerate(field) for j, x in slopes(row).items()}
    values = problem.floats(entries.values(), problem.x0_parts[0][:, None])[:, 0]
    values[~np.isfinite(values)] = 0
    if problem.d > limits.DENSE_DIMENSION:  # Gershgorin's
        return float(np.bincount([i for i, _ in entries], abs(values), minlength=1).max())
    jacobian = np.zeros((problem.d, problem.d))
    for index, value in zip(entries, values, strict=True):
        jacobian[index] = value
    return float(abs(np.linalg.eigvals(jacobian)).max())


def is_full_rank(matrix: np.ndarray, tolerance: float = 1e-13) -> bool:
    """Whether the rows are independent, whatever the units of rows and columns."""
    if not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        return False
    for _ in range(20):  # Ruiz's equilibration
        rows, columns = (np.sqrt(abs(matrix).max(axis=k, keepdims=True)) for k in (1, 0))
        matrix = matrix / rows / np.where(columns > 0, columns, 1)
    return np.linalg.matrix_rank(matrix, tolerance) == len(matrix)


@lru_cache(maxsize=4)
def scales(problem: ODEProblem) -> np.ndarray:
    """For each variable, a power of two."""
    if problem.typical is not problem:
        return scales(problem.typical)
    with np.errstate(all="ignore"):
        jacobian = _Jacobian(problem)
        x0, f0 = jacobian.x0, problem.floats(problem.f, jacobian.x0[:, None])[:, 0]
        ahead = jacobian.rates(jacobian.at(x0[:, None] + np.outer(f0, _BOTH_WAYS)))
        rate = ahead.max(axis=0, initial=jacobian.rates(jacobian.start).max(initial=0))
        # A step this long changes the solution thoroughly.
        time = float(_first(~(rate * abs(_BOTH_WAYS) < 1))) or 1.0
        curved = _curved(jacobian, time)
        # From a flat place the time may have missed what lies ahead; the way there bounds it.
        time = min(time, *(8 * np.where(curved > 0, curved / abs(f0), np.inf)))
        # The others get the distance that they cover in that time.
        gain, explains = np.zeros((problem.d, problem.d)), abs(x0)
        for (i, j), entry in zip(jacobian.entries, jacobian.start[:, 0], strict=True):
            gain[i, j] = abs(entry) * time / 2
            explains[j] = np.fmin(explains[j], abs(f0[i] / entry))
        # Or as much of x0 as shows in f, such as a speed.
        driving = gain.any(axis=0)
        units = np.where(curved > 0, curved, np.maximum(abs(f0) * time / 2, explains * driving / 2))
        while True:
            for _ in range(min(problem.d, 12)):
                units = np.where(curved > 0, curved, np.maximum(units, (gain * units).max(axis=1)))
            if units.all():
                break
            j = int(units.argmin())  # nothing drives it, so take what moves the others that far
            effects = (units / gain[:, j])[(units > 0) & (gain[:, j] > 0)]
            units[j] = effects.min() if len(effects) else abs(x0[j]) or 1.0
        if not curved.any():  # any multiple will do, and a large one beats the rounding of x
            units = units * max(1, (abs(x0) / units).max())
        return 2.0 ** np.round(np.log2(units)).clip(-900, 900)
