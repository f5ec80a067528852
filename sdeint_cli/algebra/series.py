"""Taylor coefficients of the solution of y' = f(y), by recurrences over the formulas.

Order p costs O(p²) operations per node; repeated symbolic differentiation would swell.
"""

from collections.abc import Sequence
from functools import lru_cache

from sdeint_cli.algebra.calculus import is_over_sites
from sdeint_cli.algebra.formula import ZERO, Constants, Formula, lift, nodes, operation
from sdeint_cli.algebra.numbers import Scalar, Vector, apply, dot, partials, vector

_OWN_RECURRENCE = ("variable", "table", "add", "mul", "div", "if_positive")


@lru_cache(maxsize=64)
def plan(formulas: tuple[Formula, ...]) -> tuple[list[Formula], dict[Formula, list[Formula]]]:
    """The nodes to expand, and for each function r(x) the formulas g in r' = Σ g x'."""
    slopes: dict[Formula, list[Formula]] = {}
    while True:
        order = nodes([*formulas, *(g for found in slopes.values() for g in found)])
        functions = (x for x in order if x.varies and x.op not in _OWN_RECURRENCE)
        new = [x for x in functions if x not in slopes and not is_over_sites(x)]
        if not new:
            return order, slopes
        for x in new:
            if x.op == "pow":  # a·r/x, since a·x^(a-1) would ask for ever more powers
                slopes[x] = [lift(x.args[1] * x / x.args[0]), ZERO]
            else:
                slopes[x] = [lift(g) for g in partials(x.op, x.args, x)]
            if x.op in ("pow", "sqrt") and any(y.op == "if_positive" for y in nodes(x.args)):
                # max(q, 0) rests at 0, and so does its root, though the root's slope is infinite.
                slopes[x][0] = lift(apply("if_positive", x.args[0], slopes[x][0], 0))


def _moves(x: Formula) -> bool:
    return x.varies and x.op != "table"


def operation_count(f: Sequence[Formula], p: int) -> int:
    """Roughly: p for each linear node, and p² for each that takes a convolution."""
    order = [x for x in plan(tuple(f))[0] if _moves(x)]
    linear = sum(x.op in ("variable", "add") or not x.args[0].varies for x in order)
    return linear * p + (len(order) - linear) * p * p


def taylor_coefficients(
    f: Sequence[Formula], y: Sequence | Vector, p: int, constant: Constants
) -> list[Vector]:
    """y_0, ..., y_p such that the flow is φ_μ(y) = Σ y_k μ^k + O(μ^(p+1))."""
    return expand(f, y, p, constant)[0]


def expand(
    f: Sequence[Formula], y: Sequence | Vector, p: int, constant: Constants
) -> tuple[list[Vector], dict[Formula, list[Scalar]]]:
    """The Taylor coefficients of the solution, and of every node along it."""
    order, slopes = plan(tuple(f))
    zero = constant(ZERO)
    series: dict[Formula, list[Scalar]] = {
        x: [] if _moves(x) else [constant(x)] + [zero] * p for x in order
    }
    varying = [(x, series[x], [series[arg] for arg in x.args]) for x in order if _moves(x)]
    solution = [vector(y)]
    for k in range(p):
        for x, r, args in varying:
            if x.op == "variable":
                r.append(solution[k][x.value])
            elif k == 0:
                r.append(operation(x, [a[0] for a in args]))
            elif is_over_sites(x):
                r.append(x.value.tangent(args[0][0], r[0], args[0][k]))
            elif x in slopes:
                total = zero
                for a, g in zip(args, slopes[x], strict=True):
                    total += dot([j * a[j] for j in range(1, k + 1)], series[g][k - 1 :: -1])
                r.append(total / k)
            else:
                r.append(_arithmetic(x, args, r, k))
        solution.append(vector(series[x][k] / (k + 1) for x in f))
    return solution, series


def _arithmetic(x: Formula, args: list[list[Scalar]], r: list[Scalar], k: int) -> Scalar:
    """Coefficient k of the node x, whose earlier coefficients are r."""
    a, b = args[:2]
    if x.op == "add":
        return a[k] + b[k]
    if x.op == "mul":
        return dot(a, b[k::-1]) if x.args[0].varies else a[0] * b[k]
    if x.op == "div":
        return (a[k] - dot(r, b[k::-1])) / b[0]
    return apply("if_positive", a[0], b[k], args[2][k])
