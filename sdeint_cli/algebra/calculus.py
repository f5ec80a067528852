"""Derivatives and other properties of formulas, each in one pass over the graph."""

import math
from collections.abc import Iterable, Sequence

from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, evaluate, lift, nodes, variable
from sdeint_cli.algebra.numbers import apply, partials


def gradient(formula: Formula, dimension: int) -> tuple[Formula, ...]:
    """All partial derivatives in reverse mode, so together no larger than a few copies."""
    adjoint = {formula: ONE}
    for x in reversed(nodes([formula])):
        if x.varies and x.args:
            for arg, slope in zip(x.args, partials(x.op, x.args, x), strict=True):
                if arg.varies:
                    adjoint[arg] = lift(adjoint.get(arg, ZERO) + adjoint[x] * slope)
    return tuple(adjoint.get(variable(j), ZERO) for j in range(dimension))


def derivative_along(formulas: Iterable[Formula], v: Sequence[Formula]) -> tuple[Formula, ...]:
    """g'v for each formula g, in forward mode."""
    point = [Dual(variable(j), x) for j, x in enumerate(v)]
    return tuple(lift(tangent(x)) for x in evaluate(formulas, point, lift))


def ito_correction(b: Sequence[Formula], along: Sequence[Formula]) -> tuple[Formula, ...]:
    """b'v. A term is 0 if its v is, even where the slope of b is infinite, as √x's is at 0."""
    if not any(x.op in ("sqrt", "pow") for x in nodes(b) if x.varies):
        return derivative_along(b, along)
    total = [ZERO] * len(b)
    for k in sorted(variables_in(b)):
        if along[k] is not ZERO:
            slopes = derivative_along(b, [x if j == k else ZERO for j, x in enumerate(along)])
            for i, term in enumerate(slopes):
                steep = term is not ZERO and any(x.op == "if_positive" for x in nodes([term]))
                total[i] = lift(
                    total[i] + (apply("if_positive", abs(along[k]), term, 0) if steep else term)
                )
    return tuple(total)


def rounding_scale(formula: Formula) -> Formula:
    """A first-order bound on the rounding error of the formula, in units of round-off."""
    bound: dict[Formula, Formula] = {}
    for x in nodes([formula]):
        bound[x] = abs(x)
        if x.varies and x.args:
            slopes = partials(x.op, x.args, x)
            passed_on = sum(abs(s) * bound[arg] for arg, s in zip(x.args, slopes, strict=True))
            bound[x] = lift(passed_on if x.op in ("add", "mul") else bound[x] + passed_on)
    return bound[formula]


def degree(formulas: Iterable[Formula]) -> float:
    """The highest polynomial degree, or infinity if one formula is no polynomial."""
    found: dict[Formula, float] = {}
    for x in nodes(formulas):
        if not x.varies or x.op == "variable":
            found[x] = int(x.varies)
        elif x.op in ("add", "mul"):
            a, b = (found[arg] for arg in x.args)
            found[x] = max(a, b) if x.op == "add" else a + b
        else:
            return math.inf
    return max(found.values(), default=0)


def variables_in(formulas: Iterable[Formula]) -> set[int]:
    return {x.value for x in nodes(formulas) if x.op == "variable"}
