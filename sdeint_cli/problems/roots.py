"""Roots at whose edge the noise dies away, as in dv = ... + √v dW.

The true process stays where the root is real, but a step may overshoot. With the root taken as 0
there, the steps go on and converge to that process.
"""

from collections.abc import Iterable, Sequence

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, is_square, lift, nodes, operation
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.sparse import sparse
from sdeint_cli.problems.problem import Column


def _is_root(x: Formula) -> bool:
    return x.varies and (x.op == "sqrt" or (x.op == "pow" and x.args[1].value > 0))


def edges_of(columns: Sequence[Column]) -> set[Formula]:
    """What stands under such roots, unless it is kept from being negative already."""
    found = set()
    for column in map(sparse, columns):
        for i, entry in column.entries.items():
            under = (x.args[0] for x in nodes([entry]) if _is_root(x))
            found |= {x for x in under if i in variables_in([x]) and not _is_guarded(x)}
    return found


def _is_guarded(x: Formula) -> bool:
    """Or plainly positive, as 1 + x² is."""
    if x.op in ("abs", "if_positive", "exp", "cosh", "sqrt") or not x.varies:
        return x.op != "literal" or x.value >= 0
    return is_square(x) or (x.op in ("add", "mul") and all(map(_is_guarded, x.args)))


def guarded(formulas: Iterable[Formula], edges: set[Formula]) -> tuple[Formula, ...]:
    """With max(u, 0) under each root of these u."""
    formulas = list(formulas)
    found: dict[Formula, Formula] = {}
    for x in nodes(formulas):
        args = [found[arg] for arg in x.args] if x.varies else []
        if _is_root(x) and x.args[0] in edges:
            args[0] = lift(apply("if_positive", args[0], args[0], ZERO))
        found[x] = lift(operation(x, args)) if args and tuple(args) != x.args else x
    return tuple(found[x] for x in formulas)
