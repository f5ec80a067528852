"""The `x0` of a problem."""

from dataclasses import replace
from fractions import Fraction

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import (
    Formula,
    Substitution,
    checked,
    constant_value,
    evaluate,
    lift,
    variable,
)
from sdeint_cli.algebra.indexed import IndexedParser, Scope
from sdeint_cli.algebra.lattice import Indices
from sdeint_cli.algebra.parser import reading
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.start import Draw, RandomStart
from sdeint_cli.spec.formulas import FormulaReader, TypedEntry

_LAWS = {"normal": "mean, sd", "uniform": "low, high"}
FIRST_DRAW = 1 << 18  # while they are parsed, draws are variables from this index on


class StartParser(IndexedParser):
    is_pure = False

    def __init__(self, text: str, scope: Scope, at: Indices, j: int, draws: list[Draw]) -> None:
        super().__init__(text, scope, at)
        self._j, self._draws, self._before = j, draws, len(draws)

    def atom(self) -> Formula:
        law = self.ahead.casefold()
        if law not in _LAWS or self.ahead in self.names or self.tokens[-2] != "(":
            return super().atom()
        del self.tokens[-2:]
        a = self.sum()
        if not self.take(","):
            raise InputError(f"{law} takes two arguments. Write {law}({_LAWS[law]}).")
        b = self.sum()
        self.close("(")
        width = b if law == "normal" else lift(b - a)
        if not width.varies and checked(constant_value(width, self.values)) < 0:
            cause = "sd is negative" if law == "normal" else "low is above high"
            raise InputError(f"{cause}. Write {law}({_LAWS[law]}).")
        self._draws.append(Draw(law == "normal", self._j, len(self._draws) - self._before))
        return lift(a + width * variable(FIRST_DRAW + len(self._draws) - 1))

    def unknown(self, name: str) -> str:
        if self.ahead == "(" and name.casefold() in ("n", "u", "rand", "randn", "random", "gauss"):
            return f"unknown function {quote(name)}. Write normal(mean, sd) or uniform(low, high)."
        return super().unknown(name)


def _entries(formulas: FormulaReader) -> dict[int, TypedEntry]:
    if not isinstance(given := formulas.spec.x0, dict):
        return dict(enumerate(formulas.each(given, "x0")))
    if len(formulas.variables) < formulas.d:  # a mistake that is already noted
        return {}
    places, before = {x: j for j, x in enumerate(formulas.variables)}, len(formulas.findings)
    found = {}
    for name, (text, _, at) in formulas.named(list(given), "x0", by_text=True, exist=True).items():
        if name not in places:
            message = f"is no variable. {suggest(name, places)}"
            formulas.findings.add(message, "x0", text)
            return {}
        found[places[name]] = TypedEntry(given[text], text, at)
    if len(formulas.findings) == before and len(found) < len(places):
        missing = next(x for x, j in places.items() if j not in found)
        formulas.findings.add(f"has no value for {quote(missing)}. Give one.", "x0")
    return found


def started(formulas: FormulaReader) -> Problem:
    """The variables and their start. If that is random, x0 is a typical one."""
    x0, draws = [Fraction(1)] * len(formulas.variables), list[Draw]()
    random, failed = dict[int, Formula](), set[str | int]()
    entries = _entries(formulas)
    for j, (text, key, at) in sorted(entries.items()):
        if key in failed or j >= len(x0):
            continue
        if isinstance(text, dict):
            x0[j] = formulas.in_file(text, formulas.variables[j], "x0", key)
            continue
        failed.add(key)
        with formulas.findings.at("x0", key), reading(text):
            x = StartParser(text, formulas.scope, at, j, draws).whole()
            if min(variables_in([x]), default=FIRST_DRAW) < FIRST_DRAW:
                raise InputError("it depends on the state or the time. Give a constant.")
            if x.varies:
                random[j] = x
            else:
                x0[j] = formulas.value(x)
            failed.remove(key)
    problem = Problem(formulas.variables, formulas.values, tuple(x0), lattice=formulas.lattice)
    if not random:
        return problem
    renumbered = Substitution({FIRST_DRAW + k: variable(k) for k in range(len(draws))})
    found = map(lift, evaluate(random.values(), renumbered, lift))
    problem = replace(
        problem, start=RandomStart(dict(zip(random, found, strict=True)), tuple(draws))
    )
    if not (typical := problem.other_starts(8)):
        formulas.findings.add(
            "is not a real number for most draws. Check roots and logarithms.", "x0"
        )
    return replace(problem, x0=typical[0] if typical else problem.x0)
