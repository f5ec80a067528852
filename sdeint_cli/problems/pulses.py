"""Coefficients that change in time faster than the steps can see.

A method looks at a few times in each step, so it can miss a pulse without a trace.
"""

import numpy as np

from sdeint_cli.algebra.formula import Formula, has_opaque, nodes
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.memories import Integral, Maximum, Memories

_TIMES, _MOST_FORMULAS, _MOST_ZEROS, _SHARE = 1 << 15, 200, 64, 0.05
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, inside a step


def _parts_in_time(roots: list[Formula], time: int) -> tuple[list[Formula], list[Formula]]:
    """The parts of these formulas that depend on the time alone: the largest ones, and all."""
    of_state, timed, largest = set[Formula](), dict[Formula, None](), list(roots)
    for x in nodes(roots):
        is_other_leaf = x.op == "table" or (x.op == "variable" and x.value != time)
        if is_other_leaf or not of_state.isdisjoint(x.args):
            of_state.add(x)
            largest += x.args
        elif x.varies:
            timed[x] = None
    largest = [x for x in dict.fromkeys(largest) if x in timed]
    return largest[:_MOST_FORMULAS], list(timed)[:_MOST_FORMULAS]


def first_unresolved_time(equation: Equation, memories: Memories, grid: Grid) -> float | None:
    """Where a coefficient is far from the cubic through four of its values in that step.

    What is integrated or maximised along the paths counts as a coefficient too.
    """
    roots = nonzero(equation.fields) if equation.is_clocked else []
    roots += [x.f for x in memories.numbers if isinstance(x, Integral | Maximum)]
    largest, parts = _parts_in_time(roots, equation.d)
    if not (largest := [x for x in largest if not has_opaque([x])]):
        return None
    t0, h, span = float(grid.t0), float(grid.h), float(grid.span)

    def at(formulas: list[Formula], s: np.ndarray) -> np.ndarray:
        points = np.broadcast_to(t0 + s, (equation.rows + 1, len(s)))
        return equation.problem.floats(formulas, points)

    with np.errstate(all="ignore"):
        # The golden ratio keeps these times out of step with anything periodic.
        k = np.arange(_TIMES)
        s = span * (k + (k + 1) * 0.6180339887498949 % 1) / _TIMES
        # A pulse too narrow for them still sits where some part, such as t − 0.37, is 0.
        found = [s]
        for values in at(parts, s):
            j = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))[:_MOST_ZEROS]
            found.append(s[j] + (s[j + 1] - s[j]) * values[j] / (values[j] - values[j + 1]))
        s = np.concatenate(found)
        start = np.minimum(s // h, grid.steps - 1) * h
        length = np.minimum(h, span - start)
        u, values, cubic = (s - start) / length, at(largest, s), 0.0
        for c in _NODES:
            weight = np.prod([(u - other) / (c - other) for other in _NODES if other != c], axis=0)
            cubic = cubic + weight * at(largest, start + c * length)
        size = np.where(np.isfinite(values), abs(values), 0).max(axis=1, keepdims=True)
        # A jump at the end of a step is where it should be.
        bad = (abs(values - cubic) > _SHARE * size).any(axis=0) & (abs(u - 0.5) < 0.5 - 1e-9)
    return t0 + float(s[bad].min()) if bad.any() else None
