"""Whether formulas over sites vanish, from their values at a few random states."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.algebra.calculus import derivative_along, rounding_scales, variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, lift, table
from sdeint_cli.algebra.sparse import combination, movers, nonzero
from sdeint_cli.problems.kinds import Kind, is_additive
from sdeint_cli.problems.looped.channels import Channels
from sdeint_cli.problems.problem import Column, Field, Problem

_ROUNDING = 2.0**-42
_REACHES = (0.5, 1e-3, 1e3, 1e-9, 1e9)  # of the states from x0, as shares of it
_INWARDS = 1e-3


def _states(problem: Problem) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    x0 = problem.x0_parts[0]
    for reach in _REACHES:
        yield (x0 + reach * rng.uniform(-0.5, 1, len(x0)) * np.where(x0, x0, 1))[:, None]
    # At an edge, such as that of a root, one site beyond it leaves a sum over all undefined.
    for side in (1, -1):
        shares = side * _INWARDS * rng.uniform(0.1, 1, len(x0))
        yield (x0 + shares * np.where(x0, x0, 1))[:, None]


def vanishes(problem: Problem, formulas: Sequence[Formula]) -> bool:
    """To round-off, wherever they are defined. One that is never defined does not."""
    formulas = [x for x in formulas if x is not ZERO]
    both = [*formulas, *rounding_scales(formulas)]
    was_defined = np.zeros(len(formulas), dtype=bool)
    for state in _states(problem) if formulas else ():
        values = problem.arrays(both, state)
        pairs = zip(values[: len(formulas)], values[len(formulas) :], strict=True)
        if any((abs(value) > _ROUNDING * scale).any() for value, scale in pairs):
            return False
        was_defined |= [np.isfinite(value).any() for value in values[: len(formulas)]]
    return bool(was_defined.all())


def random_kick(columns: Sequence[Column], channels: Channels, seed: int) -> Field:
    """Σ z_j b_j for random z. What holds along it holds along each process."""
    z = np.random.default_rng(seed).uniform(1, 2, channels.wieners)
    weights = [table(z[channel.places]) for channel in channels.each]
    return combination(zip(weights, columns, strict=True), len(columns[0]))


def kind_of(problem: Problem, fields: Sequence[Column], channels: Channels, d: int) -> Kind:
    drift, *columns = fields
    if not nonzero(columns):
        return Kind.NONE

    def commute(a: Column, b: Column) -> bool:
        pairs = zip(derivative_along(a, b), derivative_along(b, a), strict=True)
        return vanishes(problem, [lift(x - y) for x, y in pairs])

    kick = random_kick(columns, channels, seed=1)
    if is_additive(fields, d):
        by_site = [x for c, x in enumerate(columns) if channels.layout.size(c) > 1]
        is_felt = movers(by_site).keys() & variables_in(drift)  # which spares a look at all pairs
        return Kind.ADDITIVE if is_felt or not commute(drift, kick) else Kind.COMMUTING
    if channels.wieners > 1 and not commute(kick, random_kick(columns, channels, seed=2)):
        return Kind.GENERAL
    return Kind.COMMUTING if commute(drift, kick) else Kind.COMMUTATIVE
