"""The nodes of f as rows of a table, and the Taylor recurrences that a kernel runs over them.

The kernel has code for each kind of node and not for each node, so a large f compiles at once.
All its lanes hold the same numbers.
"""

import math
from collections.abc import Iterator

import numpy as np

from sdeint_cli.algebra.formula import Formula, operation, variable
from sdeint_cli.algebra.numbers import Scalar, apply, power
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.series import plan
from sdeint_cli.jit.extended import Extended, two_product, two_sum
from sdeint_cli.jit.machine import Value, maximum, select
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Field

_KIND, _NODE, _ARGUMENTS, _SLOPES = 0, 1, 2, 5


class Tape:
    """The variables are the first nodes. A row has a kind, a node, its arguments and its slopes."""

    def __init__(self, f: Field) -> None:
        order, slopes = plan(tuple(f))
        places = {
            x: k for k, x in enumerate(dict.fromkeys([*map(variable, range(len(f))), *order]))
        }
        self.size, self.rates = len(places), np.array([places[x] for x in f])
        self.constants = {k: x for x, k in places.items() if not x.varies}
        kinds: dict[tuple, tuple[int, Formula]] = {}
        steps = [x for x in order if x.varies and x.args]
        self.rows = np.zeros((len(steps), 7), dtype=np.int64)
        for row, x in zip(self.rows, steps, strict=True):
            key = x.op, x.op == "pow" and x.args[1], x.op == "mul" and x.args[0].varies
            found = [places[y] for y in (*x.args, *[x] * (3 - len(x.args)), *slopes.get(x, ()))]
            row[: 2 + len(found)] = kinds.setdefault(key, (len(kinds), x))[0], places[x], *found
        self.examples = [x for _, x in kinds.values()]


class Series:
    """Traces work on `terms` (nodes, order + 2, high and low, lanes). The last column is spare."""

    def __init__(self, tape: Tape, tracer: Tracer, rows: Array, terms: Array) -> None:
        self._tape, self._tracer, self._rows, self._terms = tape, tracer, rows, terms.lanes(0)
        self._reals = Reals(tracer, Precision.EXTENDED)

    def __getitem__(self, index: tuple[Scalar, Scalar]) -> Extended:
        return Extended(*(self._terms[*index, part] for part in range(2)))

    def __setitem__(self, index: tuple[Scalar, Scalar], x: Scalar) -> None:
        for part, value in enumerate(self._reals.parts(x)):
            self._terms[*index, part] = value

    def _nodes(self) -> Iterator[tuple[Formula, Value, list[Value], list[Value]]]:
        """A node like each, with its place, those of its arguments and those of its slopes."""
        for n in self._tracer.range(0, self._rows.shape[0]):
            row = self._rows.part(n)
            for kind, x in enumerate(self._tape.examples):
                for _ in self._tracer.when(row.shared(_KIND).equals(kind)):
                    args = [row.shared(_ARGUMENTS + k) for k in range(len(x.args))]
                    yield x, row.shared(_NODE), args, [row.shared(_SLOPES + k) for k in range(2)]

    def evaluate(self, column: Scalar) -> None:
        """All nodes from the variables in this column."""
        for x, r, args, _ in self._nodes():
            self[r, column] = operation(x, [self[a, column] for a in args])

    def recur(self, k: Value) -> None:
        """Term k > 0 of all nodes."""
        for x, r, args, slopes in self._nodes():
            a, b = args[0], args[-1]
            if x.op == "add":
                term = self[a, k] + self[b, k]
            elif x.op == "mul":
                term = self._product(a, b, k, 0) if x.args[0].varies else self[a, 0] * self[b, k]
            elif x.op == "div":
                term = (self[a, k] - self._product(b, r, k, 1)) / self[b, 0]
            elif x.op == "if_positive":
                term = apply(x.op, self[a, 0], self[args[1], k], self[b, k])
            else:
                pairs = zip(args[: 1 + (x.op == "atan2")], slopes, strict=False)
                term = sum(self._product(u, g, k, 1, weighted=True) for u, g in pairs) / self.real(
                    k
                )
            self[r, k] = term

    def real(self, k: Value) -> Value:
        return apply("to_real", self._tracer.constant(k, "bits"))

    def _product(
        self, a: Value, b: Value, k: Value, first: int, weighted: bool = False
    ) -> Extended:
        """Σ a_j b_(k−j), or Σ j a_j b_(k−j). The errors are summed apart, which is quicker."""
        high, low = (self._tracer.cell(self._tracer.constant(0)) for _ in range(2))
        for j in self._tracer.range(first, k + 1):
            u, v = self[a, j] * self.real(j) if weighted else self[a, j], self[b, k - j]
            product, error = two_product(u.high, v.high)
            total, lost = two_sum(high.get(), product)
            high.set(total)
            low.set(low.get() + (lost + (error + u.high * v.low + u.low * v.high)))
        return Extended(*two_sum(high.get(), low.get()))

    def bound(self, radii: Array) -> None:
        """From the radii of the variables' discs to those of all nodes, as discs.py finds them.

        These are plainer, and infinite wherever a disc holds a kink or a singularity.
        """
        for x, r, args, slopes in self._nodes():
            centres, spreads = [self[a, 0].high for a in args], [radii[a] for a in args]
            radius = _radius(
                x, abs(self[r, 0].high), abs(self[slopes[0], 0].high), centres, spreads
            )
            if x.op != "if_positive":
                radius = select((spreads[0] + spreads[-1]).equals(0), 0, radius)
            radii[r] = select(radius >= 0, radius, math.inf)


def _radius(
    x: Formula, size: Value, slope: Value, centres: list[Value], spreads: list[Value]
) -> Scalar:
    op, (c, b), (r, s) = x.op, map(abs, (centres[0], centres[-1])), (spreads[0], spreads[-1])

    def inside(q: Value, bound: Scalar) -> Scalar:
        return select(q < 1, bound, math.inf)

    if op == "add":
        return r + s
    if op == "mul":
        return (c + r) * s + b * r
    if op == "div":
        return inside(s / b, (r + size * s) / (b - s))
    if op in ("abs", "if_positive"):
        own = r if op == "abs" else select(centres[0] > 0, spreads[1], s)
        return select((r < c) | r.equals(0), own, math.inf)
    if op in ("sqrt", "pow"):
        n = math.ceil(abs(x.args[1].value)) if op == "pow" else 1
        return inside(r / c, size * n * (r / c) / power(1 - r / c, n))
    if op in ("exp", "expm1", "sin", "cos", "sinh", "cosh"):  # the derivatives repeat
        return maximum(slope, size if op != "expm1" else slope) * apply("expm1", r)
    if op in ("tan", "tanh"):
        t = 1.6 * r
        return inside(maximum(r, t * size), t * (1 + size * size) / (1 - t * size))
    if op == "atan2":
        return inside(q := 2 * (r + s) / maximum(c, b), q / (1 - q))
    # The share of the way to the nearest point at which the slope is singular.
    q = r * slope if op in ("log", "log1p") else r / abs(1 - c)
    q = r / maximum(c, 1) if op in ("atan", "asinh") else q
    return inside(q, r * slope / ((1 - q) * (1 - q)))
