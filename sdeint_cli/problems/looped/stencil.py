"""One site of a lattice as a small equation of its own.

What the site reads from elsewhere, such as x[i + 1] or a sum, is a further variable that nothing
moves. The checks for jumps, roots and poles then need to know nothing of lattices: each site of
each state is one point for them.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.calculus import is_over_sites
from sdeint_cli.algebra.formula import ZERO, Formula, lift, nodes, replaced, variable
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.looped.channels import Channels
from sdeint_cli.problems.problem import Column, Field, Problem

_BOUNDED_DOMAINS = ("sqrt", "pow", "log")


class Stencil:
    """Its variables are the equation's, then the `reads`, and then the time if there is one."""

    def __init__(self, whole: Equation, channels: Channels) -> None:
        self._whole = whole
        self._channels = channels
        self._sites = max(whole.problem.layout.sizes)
        typed = [*(whole.ito_drift or whole.fields[0]), *nonzero(whole.fields[1:])]
        parts = nodes(typed, is_leaf=is_over_sites)
        self._reads = [x for x in parts if is_over_sites(x) or x.op == "table"]

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.nan_to_num(self.points(self._whole.problem.x0_parts[0][:, None]))

    @property
    def middle(self) -> int:
        return self._sites // 2

    def extreme_sites(self) -> list[int]:
        """Those where a variable, or what a site reads, starts lowest or highest."""
        rows = (row for row in self._starts if row.min() < row.max())
        sites = (int(site) for row in rows for site in (row.argmin(), row.argmax()))
        return list(dict.fromkeys(sites))

    def equation(self, site: int, tables_vary: bool) -> Equation:
        """It starts as this site does. Unless `tables_vary`, it has that site's constants."""
        whole = self._whole
        d = whole.d
        x0 = tuple(map(Fraction, self._starts[:, site]))
        parts = {variable(d): variable(d + len(self._reads))}
        for j, x in enumerate(self._reads, start=d):
            parts[x] = variable(j) if tables_vary or x.op != "table" else lift(x0[j])

        def of_site(field: Column) -> Field:
            own = replaced(field, parts)
            return (*own[:d], *[ZERO] * len(self._reads), *own[d:])

        names = whole.problem.variables
        drift = of_site(whole.ito_drift or whole.fields[0])
        return Equation(
            problem=Problem(
                variables=(*names[:d], *map(_name, self._reads), *names[d:]),
                parameters=whole.problem.parameters,
                x0=x0,
            ),
            fields=(drift, *map(of_site, whole.fields[1:])),
            ito_drift=drift if whole.ito_drift else (),
            is_clocked=whole.is_clocked,
            span=whole.span,
        )

    def points(self, states: np.ndarray) -> np.ndarray:
        """From (rows, n) to (variables, sites × n). A smaller family repeats its sites."""
        problem = self._whole.problem
        own = list(map(variable, range(problem.d)))
        d = self._whole.d
        values = problem.arrays([*own[:d], *self._reads, *own[d:]], states)
        return np.array([self._spread(x, states.shape[1]) for x in values])

    def noise(self, dW: np.ndarray) -> np.ndarray:
        """The same from (processes, n) to (channels, sites × n)."""
        return np.array([self._spread(dW[x.places], dW.shape[1]) for x in self._channels.each])

    def _spread(self, x: np.ndarray, n: int) -> np.ndarray:
        sites = np.arange(self._sites) * len(x) // self._sites
        return np.broadcast_to(x, (len(x), n))[sites].ravel()


def _name(x: Formula) -> str:
    if x.op == "gather" and x.value.label:
        return x.value.label
    return "a constant of the site" if x.op == "table" else "a sum over the sites"


@dataclass(frozen=True, eq=False, kw_only=True)
class StencilForm(TypedForm):
    stencil: Stencil

    def points(self, states: np.ndarray) -> np.ndarray:
        return self.stencil.points(states)

    def noise_at_points(self, dW: np.ndarray) -> np.ndarray:
        return self.stencil.noise(dW)

    def worst_points(self, states: np.ndarray) -> np.ndarray:
        """The site that is beyond the edge of a domain or nearest to one, or else furthest out."""
        return np.column_stack([self._worst(self.points(state[:, None])) for state in states.T])

    def _worst(self, points: np.ndarray) -> np.ndarray:
        parts = nodes([*self.a, *self.diffusion])
        edges = [x.args[0] for x in parts if x.varies and x.op in _BOUNDED_DOMAINS]
        moved = [j for j, rate in enumerate(self.a) if rate.varies] or [0]
        size = abs(points[moved]).max(axis=0)
        if edges and size.max() < 1e30:
            return points[:, np.nan_to_num(self.problem.floats(edges, points)).min(axis=0).argmin()]
        return points[:, size.argmax()]
