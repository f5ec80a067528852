"""Formulas as SymPy expressions, for showing them. No text is ever given to SymPy."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Formula, nodes

_SPECIAL = {
    **precise.ARITHMETIC,
    "pow": sympy.Pow,
    "if_positive": lambda c, a, b: sympy.Piecewise((a, c > 0), (b, True)),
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


def as_text(expression: Any) -> str:
    return sympy.sstr(expression, full_prec=False).replace("**", "^")
