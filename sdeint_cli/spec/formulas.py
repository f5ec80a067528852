"""The names that a problem declares, and its formulas with every mistake noted."""

from collections.abc import Sequence
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.differentials import left_side
from sdeint_cli.algebra.formula import ZERO, Formula, checked, constant_value, parameter, variable
from sdeint_cli.algebra.parser import normal_name, parse
from sdeint_cli.errors import Findings, InputError, quote, suggest
from sdeint_cli.problems.problem import Field
from sdeint_cli.spec.models import ProblemSpec


class Formulas:
    """The time is the variable after the last, unless the user has taken the name t."""

    def __init__(self, spec: ProblemSpec, findings: Findings) -> None:
        self.spec, self.findings = spec, findings
        self.values: dict[str, Fraction] = {}
        self.names: dict[str, Formula] = {}
        key, texts = (
            ("equations", spec.equations) if spec.equations else ("variables", spec.variables)
        )
        if not texts:
            raise InputError(
                "has no `equations` or `variables`. Give them, or a built-in problem's `name`."
            )
        if len(texts) > limits.DIMENSION:
            raise InputError(f"more than {limits.DIMENSION} variables. Use fewer.", key)
        if len(spec.model_dump_json()) > limits.PROBLEM_CHARACTERS:
            most = limits.PROBLEM_CHARACTERS
            raise InputError(f"its formulas have more than {most:,} characters. Shorten them.")
        self.d, self.time = len(texts), None
        for text, value in spec.parameters.items():
            with findings.at("parameters", text):
                name = self._new_name(text)
                self.values[name] = self.constant(value, "parameters", text)
                self.names[name] = parameter(name)
        for j, text in enumerate(texts):
            with findings.at(key, j):
                name = left_side(text) if spec.equations else text
                self.names[self._new_name(name)] = variable(j)
        self.variables = tuple(name for name, x in self.names.items() if x.varies)
        if "t" not in self.names:
            self.time = self.names["t"] = variable(self.d)

    def _new_name(self, text: str) -> str:
        if (name := normal_name(text)) in self.names:
            raise InputError(f"the name {quote(name)} is used twice. Rename one.")
        return name

    def formula(self, text: str, *key: str | int) -> Formula:
        with self.findings.at(*key):
            return parse(text, self.names, self.values, self.time)
        return ZERO

    def fixed(self, text: str, *key: str | int) -> Formula:
        """A formula of parameters alone."""
        if (formula := self.formula(text, *key)).varies:
            self.findings.add(
                f"{quote(text)} depends on the state or the time. Give a constant.", *key
            )
            return ZERO
        return formula

    def constant(self, text: str, *key: str | int) -> Fraction:
        count, formula = len(self.findings), self.fixed(text, *key)
        with self.findings.at(*key):
            if len(self.findings) == count:
                is_literal = formula.op == "literal"
                return (
                    formula.value if is_literal else checked(constant_value(formula, self.values))
                )
        return Fraction(1)

    def sized(self, items: Sequence | None, *key: str | int) -> Sequence:
        if items is None or len(items) != self.d:
            cause = "missing" if items is None else f"has {len(items)} entries"
            self.findings.add(f"{cause}. Give one for each of the {self.d} variables.", *key)
        return items or []

    def field(self, texts: Sequence[str] | None, *key: str | int) -> Field:
        return tuple(self.formula(text, *key, i) for i, text in enumerate(self.sized(texts, *key)))

    def x0(self) -> tuple[Fraction, ...]:
        if not isinstance(given := self.spec.x0, dict):
            return tuple(self.constant(x, "x0", i) for i, x in enumerate(self.sized(given, "x0")))
        if len(self.variables) < self.d:  # a mistake that is already noted
            return (Fraction(1),) * len(self.variables)
        found = {}
        for text, value in given.items():
            with self.findings.at("x0", text):
                if (name := normal_name(text)) not in self.variables:
                    raise InputError(f"is no variable. {suggest(name, self.variables)}")
                found[name] = self.constant(value, "x0", text)
        if len(found) == len(given) and (missing := [x for x in self.variables if x not in found]):
            self.findings.add(f"has no value for {quote(missing[0])}. Give one.", "x0")
        return tuple(found.get(name, Fraction(1)) for name in self.variables)
