"""Formulas over sites on NumPy arrays, for what is looked at only a few times.

A value has the shape (sites, points), or (partners, sites, points). An axis of length 1 stands for
equal values.
"""

from collections.abc import Callable, Iterable

import numpy as np

from sdeint_cli.algebra.floats import Floats
from sdeint_cli.algebra.formula import Formula, nodes, operation
from sdeint_cli.algebra.sites import BY_PARTNER, BY_SITE, Across, Gather, Peak, Scatter, SiteOp

_PAIRS_AT_ONCE = 1 << 17  # so that memory follows the sites, and not their pairs
_CANCELLED = 2.0**-50


def site_floats(
    formulas: Iterable[Formula],
    variable: Callable[[int], np.ndarray],
    constant: Callable[[Formula], float],
) -> list[np.ndarray]:
    formulas = list(formulas)
    values: dict[Formula, np.ndarray] = {}
    with np.errstate(all="ignore"):
        for x in nodes(formulas):
            if not x.varies:
                values[x] = np.full((1, 1), constant(x))
            elif x.op == "variable":
                values[x] = np.atleast_2d(variable(x.value))
            elif x.op == "table":
                values[x] = x.value.array[:, None]
            elif isinstance(x.value, Across):
                values[x] = _across(x, values)
            elif not x.reads & BY_PARTNER:
                values[x] = _operated(x, [values[arg] for arg in x.args])
    return [values[x] for x in formulas]


def _operated(x: Formula, args: list[np.ndarray]) -> np.ndarray:
    if isinstance(x.value, SiteOp):
        return _over_sites(x.value, args[0])
    result = operation(x, list(map(Floats, args))).array
    if x.op == "add" and x.reads == BY_SITE:
        # Constants that are written out have 50 digits, and i/N − 1 is then 0 at the last site.
        return np.where(abs(result) < _CANCELLED * abs(args[0]), 0.0, result)
    return result


def _over_sites(op: SiteOp, x: np.ndarray) -> np.ndarray:
    x = np.broadcast_to(x, (op.size, x.shape[1]))
    if isinstance(op, Gather):
        return x[op.places.array]
    if isinstance(op, Scatter):
        return np.column_stack([np.bincount(op.places.array, own, op.sites) for own in x.T])
    if isinstance(op, Peak):
        return 1.0 * (np.arange(op.size)[:, None] == x.argmax(axis=0))
    by_point = np.ascontiguousarray(x.T)  # along which NumPy adds in pairs
    return (by_point.sum(axis=1) if op.is_linear else by_point.max(axis=1))[None]


def _across(x: Formula, known: dict[Formula, np.ndarray]) -> np.ndarray:
    """A few partners at a time."""
    op: Across = x.value
    join = np.maximum if op.is_max else np.add
    inside = nodes(x.args, is_leaf=known.__contains__)
    total = None
    first, count = 0, 1
    while first < op.size:
        partners = slice(first, min(first + count, op.size))
        values = dict(known)
        for y in (y for y in inside if y not in known):
            args = [values[arg] for arg in y.args]
            if isinstance(y.value, Gather):
                values[y] = _of_partners(y.value, args[0], partners)
            else:
                values[y] = _operated(y, args)
        terms = values[x.args[0]]
        part = join.reduce(terms, axis=0)
        total = part if total is None else join(total, part)
        first, count = partners.stop, max(1, _PAIRS_AT_ONCE // part.size)
    assert total is not None
    return total


def _of_partners(op: Gather, x: np.ndarray, partners: slice) -> np.ndarray:
    assert op.shifts
    x = np.broadcast_to(x, (op.size, x.shape[1]))
    return x[op.shifts.array[partners, None] + op.places.array]
