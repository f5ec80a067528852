"""Formulas as SymPy expressions, for showing them. No text is ever given to SymPy."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Formula, nodes


def _choice(c: Any, a: Any, b: Any) -> Any:
    if c in (a - b, b - a):
        return (sympy.Max if c == a - b else sympy.Min)(a, b, evaluate=False)
    return sympy.Piecewise((a, c > 0), (b, True))


_SPECIAL = {
    **precise.ARITHMETIC,
    "pow": sympy.Pow,
    "if_positive": _choice,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
}


def symbols(names: Iterable[str]) -> list[Any]:
    return [sympy.Symbol(name, real=True) for name in names]


def to_sympy(formulas: Sequence[Formula], variables: Sequence[str]) -> list[Any]:
    found: dict[Formula, Any] = {}
    for x in nodes(formulas, constants_too=True):
        if x.op == "literal":
            exact = sympy.Rational(*x.value.as_integer_ratio())
            found[x] = exact if x.value.denominator < 10**6 else sympy.Float(exact, 15)
        elif not x.args:
            (found[x],) = symbols([variables[x.value] if x.varies else x.value])
        else:
            build: Any = _SPECIAL.get(x.op) or getattr(sympy, x.op)
            found[x] = build(*(found[arg] for arg in x.args))
    return [found[x] for x in formulas]


def stratonovich(
    a: Sequence[Formula],
    b: Sequence[Sequence[Formula]],
    correlation: Mapping[tuple[int, int], Formula],
    variables: Sequence[str],
) -> tuple[list[Any], list[list[Any]]]:
    """The drift a − ½ Σ ρ_jk b_j' b_k, and the columns b_j."""
    x, columns = symbols(variables), [to_sympy(column, variables) for column in b]
    rho = {(j, j): 1 for j in range(len(b))} | {
        k: to_sympy([r], ())[0] for k, r in correlation.items()
    }
    drift = to_sympy(a, variables)
    for i, ((j, k), r) in itertools.product(range(len(a)), rho.items()):
        drift[i] -= sum(
            r * columns[j][i].diff(y) * v / 2 for y, v in zip(x, columns[k], strict=True)
        )
    return list(map(_in_decimals, drift)), [list(map(_in_decimals, x)) for x in columns]


def _in_decimals(expression: Any) -> Any:
    """0.045 for 9/200. Exponents and simple fractions stay."""
    if expression.is_Rational:
        is_decimal = expression.q > 8 and 10**12 % expression.q == 0
        return sympy.Float(expression, 15) if is_decimal else expression
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_in_decimals, expression.args))
    return expression


def as_text(expression: Any) -> str:
    return (
        sympy.sstr(expression, full_prec=False)
        .replace("**", "^")
        .replace("Max(", "max(")
        .replace("Min(", "min(")
    )


def as_factor(expression: Any) -> str:
    """In brackets if it is a sum, so that a factor may follow."""
    return f"({as_text(expression)})" if expression.is_Add else as_text(expression)
