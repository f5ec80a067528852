"""A method of a spec, with its options."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.bseries.tableau import rounding_remarks, tableau_method, typed_precisions
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.integrators.integrator import Integrator, integrator
from sdeint_cli.methods import registry
from sdeint_cli.methods.base import Method
from sdeint_cli.methods.composition import compose
from sdeint_cli.methods.projection import project
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import Problem
from sdeint_cli.schemes.catalogue import scheme_files
from sdeint_cli.spec import schemes
from sdeint_cli.spec.models import MethodSpec, TableauSpec

_SCHEME_KEYS = ("calculus", "noise", "order", "order_for")


def build(spec: MethodSpec, equation: Equation | None) -> Method:
    """Without an equation, nothing is checked against one."""
    problem = equation.problem if equation else None
    if [spec.name, spec.tableau, spec.scheme].count(None) != 2:
        raise InputError(
            "needs either a `name`, a `tableau` or a `scheme`. Give one; rename with `label`."
        )
    file = schemes.file_of(spec.name or "")
    for key in _SCHEME_KEYS if spec.scheme is None else ():
        if getattr(spec, key):
            raise InputError("belongs to a `scheme` of your own. Remove it.", key)
    if file or spec.scheme is not None:
        for key in ("path", "compose", "project", "symmetric"):
            if getattr(spec, key) not in (None, [], False, "auto"):
                raise InputError("is for ODE methods, such as rk4. Remove it.", key)
        return schemes.built_in(file) if file else schemes.typed(spec, spec.label or "scheme")
    try:
        method = (
            from_tableau(spec.tableau)
            if spec.tableau
            else registry.find(str(spec.name), scheme_files())
        )
    except InputError as error:
        raise InputError(str(error), *["tableau"] * bool(spec.tableau), *error.key) from None
    if spec.compose is not None:
        method = compose(method, spec.compose)
    remarks = rounding_remarks(method, noisy=bool(equation and equation.is_noisy))
    if spec.symmetric and not spec.project:
        raise InputError("chooses the symmetric projection. Add `project`.", "symmetric")
    if spec.project:
        for name in spec.project:
            check_invariant(problem, name, "project")
        method = project(method, tuple(spec.project), spec.symmetric)
    return replace(method, remarks=remarks)


def integrator_of(spec: MethodSpec, equation: Equation, has_area: bool) -> Integrator:
    return integrator(equation, build(spec, equation), spec.path or "auto", has_area)


def check_invariant(problem: Problem | None, name: str, *key: str) -> None:
    if problem and name not in problem.invariants:
        remedy = suggest(name, problem.invariants)
        if name == "H" and problem.H is not None:
            remedy = "The noise or the time changes H; list it under `observables`."
        raise InputError(f"the problem has no invariant {quote(name)}. {remedy}", *key)


def from_tableau(spec: TableauSpec) -> Method:
    if not spec.b or spec.A is None:
        raise InputError("needs `A` and `b`. Give both.")
    s = len(spec.b)
    if s > limits.TABLEAU_STAGES:
        raise InputError(f"has more than {limits.TABLEAU_STAGES} stages. Use fewer.")
    lengths = [len(row) for row in spec.A]
    if lengths != [s] * s and lengths != list(range(s)):
        message = f"does not match b. Give {s} rows of {s} entries, with zeros written out."
        raise InputError(message, "A")
    rows = [[*map(parse_number, row), *[Fraction(0)] * (s - len(row))] for row in [*spec.A, spec.b]]
    A, b = np.array(rows[:s], dtype=object), np.array(rows[s], dtype=object)
    texts = [text for row in [*spec.A, spec.b] for text in [*row, *["0"] * (s - len(row))]]
    precisions = np.reshape(typed_precisions(texts), (s + 1, s))
    if spec.c is not None:
        slack = (
            (max([precisions.max(), *typed_precisions(spec.c)]) + 1e-14) * 2 * abs(A).sum(axis=1)
        )
        c = np.array([parse_number(text) for text in spec.c], dtype=object)
        if len(c) != s or (abs(c - A.sum(axis=1)) > slack).any():
            raise InputError("differs from the row sums of A. Check both.", "c")
    return tableau_method(A, b, precisions)
