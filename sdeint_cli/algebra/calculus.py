"""Derivatives and other properties of formulas, each in one pass over the graph."""

import math
from collections.abc import Iterable, Sequence

from sdeint_cli.algebra.dual import Dual, tangent
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, operation
from sdeint_cli.algebra.numbers import Scalar, apply, partials
from sdeint_cli.algebra.sites import BY_SITE, SiteOp
from sdeint_cli.algebra.sparse import Sparse, sparse


def slopes(formula: Formula) -> dict[int, Formula]:
    """All partial derivatives in reverse mode, so together no larger than a few copies."""
    assert not formula.reads & BY_SITE, "this needs `Problem.slopes`"
    return {x.value: slope for x, slope in adjoints(formula).items() if x.op == "variable"}


def adjoints(formula: Formula) -> dict[Formula, Formula]:
    """The derivative by each part. An operation over sites is not looked into."""
    adjoint = {formula: ONE}
    for x in reversed(nodes([formula], is_leaf=is_over_sites)):
        if x.varies and x.args and not is_over_sites(x):
            for arg, slope in zip(x.args, partials(x.op, x.args, x), strict=True):
                if arg.varies:
                    adjoint[arg] = lift(adjoint.get(arg, ZERO) + adjoint[x] * slope)
    return adjoint


def changes_by_jumps_alone(formula: Formula) -> bool:
    """As a comparison does, whose slope is 0 wherever it has one."""
    is_flat: dict[Formula, bool] = {}
    for x in nodes([formula]):
        args = x.args[1:] if x.op == "if_positive" else x.args
        is_flat[x] = not x.varies or (x.op != "variable" and all(is_flat[arg] for arg in args))
    return formula.varies and is_flat[formula]


def is_over_sites(x: Formula) -> bool:
    return isinstance(x.value, SiteOp)


def gradient(formula: Formula, dimension: int) -> tuple[Formula, ...]:
    return tuple(Sparse(dimension, slopes(formula)))


def derivative_along(formulas: Iterable[Formula], v: Sequence[Formula]) -> tuple[Formula, ...]:
    """g'v for each formula g, in forward mode. Parts that v does not move are not visited."""
    formulas, v, found = list(formulas), sparse(v), dict[Formula, Scalar]()
    moves = v.moves
    for x in nodes(formulas, is_leaf=lambda x: not x.reads & moves):
        if not x.reads & moves:
            found[x] = x
        elif x.op == "variable":
            found[x] = Dual(x, v[x.value])
        else:
            found[x] = operation(x, [found[arg] for arg in x.args])
    return tuple(lift(tangent(found[x])) for x in formulas)


def ito_correction(b: Iterable[Formula], along: Sequence[Formula]) -> tuple[Formula, ...]:
    """b'v. A term is 0 if its v is, even where the slope of b is infinite, as √x's is at 0."""
    b, along = list(b), sparse(along)
    moved = nodes(b, is_leaf=lambda x: not x.reads & along.moves)
    if not any(x.op in ("sqrt", "pow") for x in moved if x.reads & along.moves):
        return derivative_along(b, along)
    total = [ZERO] * len(b)
    for k in sorted({x.value for x in moved if x.op == "variable"} & along.entries.keys()):
        for i, term in enumerate(derivative_along(b, Sparse(len(along), {k: along[k]}))):
            steep = term is not ZERO and any(x.op == "if_positive" for x in nodes([term]))
            total[i] = lift(
                total[i] + (apply("if_positive", abs(along[k]), term, 0) if steep else term)
            )
    return tuple(total)


def rounding_scales(formulas: Iterable[Formula]) -> list[Formula]:
    """First-order bounds on the rounding errors of the formulas, in units of round-off."""
    formulas, bound = list(formulas), dict[Formula, Formula]()
    for x in nodes(formulas):
        bound[x] = abs(x)
        if is_over_sites(x):
            bound[x] = lift(x.value(bound[x.args[0]])) if x.op != "peak" else ZERO
        elif x.varies and x.args:
            pairs = zip(x.args, partials(x.op, x.args, x), strict=True)
            passed_on = sum(abs(slope) * bound[arg] for arg, slope in pairs)
            bound[x] = lift(passed_on if x.op in ("add", "mul") else bound[x] + passed_on)
    return [bound[x] for x in formulas]


def degree(formulas: Iterable[Formula]) -> float:
    """The highest polynomial degree, or infinity if one formula is no polynomial."""
    found: dict[Formula, float] = {}
    for x in nodes(formulas):
        if not x.varies or x.op in ("variable", "table"):
            found[x] = int(x.op == "variable")
        elif is_over_sites(x) and x.value.is_linear:
            found[x] = found[x.args[0]]
        elif x.op in ("add", "mul"):
            a, b = (found[arg] for arg in x.args)
            found[x] = max(a, b) if x.op == "add" else a + b
        else:
            return math.inf
    return max(found.values(), default=0)


def divisors(formulas: Iterable[Formula]) -> list[Formula]:
    """The factors of denominators. Where one changes its sign, the formulas may have a pole."""
    varying = [x for x in nodes(formulas) if x.varies]
    left = [x.args[1] for x in varying if x.op == "div"]
    left += [apply("cos", x.args[0]) for x in varying if x.op == "tan"]
    parts = nodes(left, is_leaf=lambda x: x.op not in ("mul", "abs"))
    of_one_sign = ("mul", "abs", "sqrt", "pow", "exp", "cosh")
    return [x for x in parts if x.reads & ~BY_SITE and x.op not in of_one_sign]


def variables_in(formulas: Iterable[Formula]) -> set[int]:
    return {x.value for x in nodes(formulas) if x.op == "variable"}
