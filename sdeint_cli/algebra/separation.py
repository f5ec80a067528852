"""A formula as Σ outer × inner, where only the inner factors hold certain variables.

Products of sums are not multiplied out: the terms of (a − b)² could cancel to nothing.
"""

from collections.abc import Callable, Set
from functools import partial

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ONE, Formula, lift
from sdeint_cli.algebra.numbers import apply


class Inseparable(Exception):
    pass


def _variables(x: Formula) -> Set[int]:
    return variables_in([x])


def separated(
    x: Formula, inner: Set, held_in: Callable[[Formula], Set] = _variables
) -> list[tuple[Formula, Formula]]:
    """`held_in` gives the variables of a formula, or whatever else `inner` names."""
    pairs_of = partial(separated, inner=inner, held_in=held_in)

    def is_inner(y: Formula) -> bool:
        return held_in(y) <= inner

    def is_outer(y: Formula) -> bool:
        return not held_in(y) & inner

    if is_outer(x):
        return [(x, ONE)]
    if x.op == "add":
        return [term for arg in x.args for term in pairs_of(arg)]
    orders = [x.args, x.args[::-1]] if x.op == "mul" else [x.args] if x.op == "div" else []
    for rest, factor in sorted(orders, key=lambda pair: not is_outer(pair[1])):
        if is_outer(factor):
            return [(lift(apply(x.op, a, factor)), b) for a, b in pairs_of(rest)]
        if is_inner(factor) and not is_inner(x):
            return [(a, lift(apply(x.op, b, factor))) for a, b in pairs_of(rest)]
    if x.op in ("sin", "cos"):
        terms = pairs_of(x.args[0])
        a = lift(sum(u for u, v in terms if v is ONE))
        b = lift(sum(u * v for u, v in terms if v is not ONE))
        if is_inner(b):
            sine, cosine = lift(apply("sin", a)), lift(apply("cos", a))
            first, second = (sine, cosine) if x.op == "sin" else (cosine, -sine)
            return [(first, apply("cos", b)), (second, apply("sin", b))]
    if is_inner(x):
        return [(ONE, x)]
    raise Inseparable
