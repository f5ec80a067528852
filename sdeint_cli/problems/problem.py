"""The user's model, the ODE y' = f(y) on its variables, and the ODE of one piece of a step."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import slopes
from sdeint_cli.algebra.floats import Floats
from sdeint_cli.algebra.formula import Formula, constant_value, evaluate, lift, parameter, variable
from sdeint_cli.algebra.lattice import Lattice
from sdeint_cli.algebra.numbers import Scalar, Vector, vector
from sdeint_cli.algebra.site_floats import site_floats
from sdeint_cli.algebra.site_slopes import site_slopes
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.algebra.sparse import Sparse, sparse
from sdeint_cli.errors import Key
from sdeint_cli.problems.start import RandomStart

Field = tuple[Formula, ...]
Column = Sequence[Formula]  # a field that may be `Sparse`

_MANY_SITES = 50


@dataclass(frozen=True)
class Claim:
    """A sum of terms that the spec says is zero, for which no proof was found."""

    terms: tuple[Formula, ...]
    message: str  # if it is not
    key: Key
    on_level_set: bool = False  # it need only hold on the solution through x0


@dataclass(frozen=True, eq=False)
class Problem:
    """The variables, parameters and start of a model, and what is stated about it.

    It evaluates formulas in those. It has no field: an `Equation` or an `ODEProblem` adds that.

    A state has one *row* for each variable. But if the problem `is_looped`, a variable is a whole
    family, with a row for each site.
    """

    has_functions: ClassVar[bool] = False  # of Python, which have no formulas

    variables: tuple[str, ...]
    parameters: Mapping[str, Fraction]
    x0: tuple[Fraction, ...]
    H: Formula | None = None
    B: Mapping[tuple[int, int], Formula] = field(default_factory=dict)  # the entries that are not 0
    invariants: Mapping[str, Formula] = field(default_factory=dict)
    splitting: tuple[Field, ...] = ()
    claims: tuple[Claim, ...] = ()
    start: RandomStart | None = None  # if there is one, x0 is a typical value of it
    lattice: Lattice = field(default_factory=Lattice)
    layout: Layout = Layout()
    x0_sites: np.ndarray | None = None  # by row, if it is looped; x0 then has a site of each family

    @property
    def d(self) -> int:
        return len(self.variables)

    @property
    def rows(self) -> int:
        return self.layout.rows(self.d)

    @property
    def has_many_sites(self) -> bool:
        """So that a mean over them is known far better than one site's."""
        return self.is_looped or (bool(self.lattice.families) and self.rows >= _MANY_SITES)

    @property
    def is_looped(self) -> bool:
        return self.lattice.is_looped

    def with_field(self, f: Field) -> "ODEProblem":
        """y' = f(y) on these variables, for an f that calls no Python function."""
        return ODEProblem(**self.entries_of(Problem), f=f)

    def entries_of(self, kind: "type[Problem]") -> dict[str, Any]:
        """The entries that this base class has, from which a problem of another class is made."""
        return {entry.name: getattr(self, entry.name) for entry in fields(kind)}

    def as_formulas(self, formulas: Iterable[Formula]) -> list[Formula]:
        """With the formulas of traced Python functions in the place of those functions."""
        return list(formulas)

    @property
    def names(self) -> dict[str, Formula]:
        """What a formula may refer to."""
        names = {name: parameter(name) for name in self.parameters}
        return names | {
            name: variable(j) for j, name in enumerate(self.variables) if "[" not in name
        }

    @cached_property
    def grad_H(self) -> Field:
        assert self.H is not None
        return tuple(Sparse(self.d, self.slopes(self.H)))

    def slopes(self, formula: Formula) -> dict[int, Formula]:
        """The partial derivatives of one number, by variable."""
        return site_slopes(formula, self.layout) if self.is_looped else slopes(formula)

    def change(
        self, slopes: Mapping[int, Formula], field: Column, by_site: bool = False
    ) -> Formula:
        """Of the number with these slopes, along the field; or each site's share of that."""
        terms = ((i, slopes[i] * x) for i, x in sparse(field).entries.items() if i in slopes)
        return lift(sum(x if by_site else self.layout.total(i, x) for i, x in terms))

    @property
    def is_canonical(self) -> bool:
        return self.H is not None and self.d % 2 == 0 and canonical_structure(self.d) == self.B

    @cached_property
    def x0_parameters(self) -> Field:
        """As parameters, one kernel serves every x0."""
        return tuple(parameter(f"x0[{j}]") for j in range(self.d))

    @cached_property
    def x0_parts(self) -> np.ndarray:
        """(high and low, rows)"""
        parts = np.array(list(map(precise.split, self.x0))).T
        if self.x0_sites is None:
            return parts
        return np.hstack([[self.x0_sites, 0 * self.x0_sites], parts[:, len(self.layout.sizes) :]])

    @cached_property
    def per_path(self) -> dict[Formula, int]:
        """The parameters that differ from path to path, with the variables that they start."""
        is_read = self.start and not self.is_looped
        return {x: j for j, x in enumerate(self.x0_parameters)} if is_read else {}

    def at_x0(self, formula: Formula) -> Formula:
        return lift(evaluate([formula], self.x0_parameters, lift)[0])

    def other_starts(self, count: int = 10) -> list[tuple[Fraction, ...]]:
        """Up to so many values that a random start can take."""
        found = []
        for draws in self.start.examples(count) if self.start else ():
            assert self.start
            values = self.values(self.start.formulas.values(), list(map(Fraction, draws)))
            if all(x.is_finite() and abs(x) < 1e308 for x in values):
                own = dict(zip(self.start.formulas, map(Fraction, values), strict=True))
                found.append(tuple(own.get(j, x) for j, x in enumerate(self.x0)))
        return found

    def constant(self, formula: Formula) -> Decimal:
        if formula not in self._constants:
            self._constants[formula] = constant_value(formula, self._values)
        return self._constants[formula]

    def values(self, formulas: Iterable[Formula], y: Sequence | Vector | None = None) -> Vector:
        """The formulas at y (by default x0), to 50 digits."""
        with precise.context():
            point = [precise.to_decimal(x) for x in (self.x0 if y is None else y)]
            return evaluate(formulas, point, self.constant)

    def called(self, points: np.ndarray) -> Callable[[Formula, list], Floats] | None:
        """What gives the value of each Python function at these points."""
        return None

    def floats(self, formulas: Iterable[Formula], points: np.ndarray) -> np.ndarray:
        """The formulas at points (rows, n), in doubles. Each is one number."""
        if self.is_looped:
            found = [np.broadcast_to(x[0], points.shape[1]) for x in self.arrays(formulas, points)]
            return np.array(found).reshape(-1, points.shape[1])

        def constant(x: Formula) -> Floats:
            return Floats(np.full(points.shape[1], float(self.constant(x))))

        values = evaluate(formulas, list(map(Floats, points)), constant, self.called(points))
        return np.array([x.array for x in values]).reshape(-1, points.shape[1])

    def arrays(self, formulas: Iterable[Formula], points: np.ndarray) -> list[np.ndarray]:
        """The same for formulas over sites, each as (sites or 1, n or 1)."""
        return site_floats(
            formulas, lambda j: points[self.layout.span(j)], lambda x: float(self.constant(x))
        )

    def field_at(self, field: Column, points: np.ndarray) -> np.ndarray:
        """(rows, n)"""
        if not self.is_looped:
            return self.floats(field, points)
        found = np.empty((self.layout.rows(len(field)), points.shape[1]))
        for j, values in enumerate(self.arrays(field, points)):
            found[self.layout.span(j)] = values
        return found

    @cached_property
    def _constants(self) -> dict[Formula, Decimal]:
        return {}

    @cached_property
    def _values(self) -> dict[str, Fraction]:
        return {**self.parameters, **{f"x0[{j}]": x for j, x in enumerate(self.x0)}}


@dataclass(frozen=True, eq=False, kw_only=True)
class ODEProblem(Problem):
    """y' = f(y), which is what a method is given."""

    f: Field

    @property
    def typical(self) -> "ODEProblem":
        """The ODE whose scales and poles stand for those of this one."""
        return self

    def piece(self, f: Field) -> "PieceODE":
        """The ODE with this field, for a piece of a step of the equation that this one typifies."""
        return PieceODE(**self.entries_of(Problem), f=f, whole=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class PieceODE(ODEProblem):
    """The ODE of one piece of a step. Its field may hold parameters that the step's noise sets."""

    whole: ODEProblem  # the `typical_ode` of the equation that it serves

    @property
    def typical(self) -> ODEProblem:
        return self.whole


def canonical_structure(d: int) -> dict[tuple[int, int], Formula]:
    """B for x = (q, p), so that q' = ∂H/∂p and p' = −∂H/∂q."""
    n = d // 2
    return {(i, n + i): lift(1) for i in range(n)} | {(n + i, i): lift(-1) for i in range(n)}


def sparse_product(
    entries: Iterable[tuple[tuple[int, int], Scalar]], g: Sequence | Vector
) -> Vector:
    """B g, for B given by its entries."""
    result = vector(0 for _ in g)
    for (i, j), entry in entries:
        result[i] = result[i] + entry * g[j]
    return result
