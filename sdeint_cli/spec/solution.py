"""The `solution` of a problem."""

import re
from collections.abc import Sequence
from fractions import Fraction

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, lift, variable
from sdeint_cli.algebra.noises import Noise, processes
from sdeint_cli.algebra.parser import Parser, reading
from sdeint_cli.errors import InputError
from sdeint_cli.problems.equation import Equation, TypedSolution
from sdeint_cli.problems.solution import checked_solution, start_parameters
from sdeint_cli.spec.formulas import FormulaReader


class _SolutionParser(Parser):
    """Also reads integral(g), for ∫ g dt from t0 to t."""

    integrands: list[Formula]
    first: int

    def atom(self) -> Formula:
        if self.tokens[-2:] != ["(", "integral"]:
            return super().atom()
        self.tokens.pop()
        integrand = super().atom()
        if variables_in([integrand]) & {*range(self.first, self.first + len(self.integrands))}:
            raise InputError("an integral stands inside another. Leave out `solution`.")
        self.integrands.append(integrand)
        return variable(self.first + len(self.integrands) - 1)


def solution(
    formulas: FormulaReader, equation: Equation, noises: Sequence[Noise], t0: Fraction, span: float
) -> TypedSolution | None:
    if formulas.lattice.ranges:
        raise InputError(
            "is not read with `indices`. Leave it out; a finer grid serves.", "solution"
        )
    texts, m = formulas.sized(formulas.spec.solution, "solution"), equation.noises
    k = sum(len(re.findall(r"\bintegral\s*\(", text)) for text in texts)
    names = {"t": variable(m + k), "t0": lift(t0)}
    names |= {name: variable(j) for name, j in processes(noises).items()}
    starts = start_parameters(equation.problem)
    for j, (name, x0) in enumerate(zip(formulas.variables, equation.problem.x0, strict=False)):
        names |= dict.fromkeys([f"{name}0", f"{name}_0"], starts.get(j, lift(x0)))
    names = {name: x for name, x in names.items() if name not in formulas.variables}
    names |= {name: x for name, x in formulas.names.items() if not x.varies}
    found, integrands, findings = [], list[Formula](), formulas.findings
    for i, text in enumerate(texts):
        with findings.at("solution", i), reading(text):
            parser = _SolutionParser(text, names, formulas.values, variable(m + k))
            parser.integrands, parser.first = integrands, m
            found.append(parser.whole())
    with findings.at("solution"):
        if not findings:
            padded = (*integrands, *[ZERO] * (k - len(integrands)))
            return checked_solution(equation, tuple(found), padded, t0, span)
    return None
