"""A method or a problem alone, as the analysis commands take them."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

from sdeint_cli.errors import Findings, InputError
from sdeint_cli.flow import claims
from sdeint_cli.methods.base import Method
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import ODEProblem
from sdeint_cli.schemes.scheme import Scheme
from sdeint_cli.spec import document, method
from sdeint_cli.spec.built_in import completed
from sdeint_cli.spec.data_files import DataFiles
from sdeint_cli.spec.formulas import Form, FormulaReader, typed_key
from sdeint_cli.spec.models import MethodSpec, ProblemSpec, Section, TableauSpec
from sdeint_cli.spec.problem import EquationBuilder
from sdeint_cli.spec.shapes import tidy, validate

T = TypeVar("T")


def _document(source: str) -> document.Document:
    """A file, or else the text itself: a name, or a mapping in braces."""
    if source.lower().endswith((".yaml", ".yml")) or (len(source) < 250 and Path(source).is_file()):
        return document.read(Path(source))
    given = document.parse(source, "argument", Path())
    given.lines.clear()
    return given


def _build(
    given: document.Document, data: Any, model: type[Section], build: Callable[[Any], T], *key: str
) -> T:
    findings = given.findings
    spec = validate(tidy(data, model, findings, key), model, findings, key)
    if not findings:
        with findings.at(*key):
            built = build(spec)
    if findings:
        raise given.fail(findings)
    return built


def _keys(data: Any) -> dict[str, Any]:
    return (
        {document.fold(key): value for key, value in data.items()} if isinstance(data, dict) else {}
    )


def load_method(source: str) -> Method:
    given = _document(source)
    if _keys(given.data).keys() & {"a", "b"}:
        return _build(given, given.data, TableauSpec, method.from_tableau)
    return _build(given, given.data, MethodSpec, _ode_method)


def _ode_method(spec: MethodSpec) -> Method:
    if isinstance(built := method.build(spec, None), Scheme):
        raise InputError("is a scheme, which has no B-series in f. Run a convergence study.")
    return built


def load_problem(source: str) -> ODEProblem:
    """From a built-in problem's name, a problem's file, or a whole spec: its one field."""
    given, findings = _document(source), Findings()
    key = ("problem",) if "problem" in _keys(given.data) else ()

    def build(spec: ProblemSpec) -> Equation:
        reader = FormulaReader(completed(spec, findings), findings, Form(DataFiles(Path())))
        equation = EquationBuilder(reader, Fraction(0), span=0).build(guards_roots=False).equation
        if not (findings or equation.is_single_integrand):
            findings.add("is not single-integrand, so it has no B-series in one field. Give `f`.")
        if not findings:
            claims.check(equation.typical_ode, 0, 0, findings)
        for error in findings:
            given.findings.add(str(error), *key, *typed_key(spec, error.key))
        return equation

    data = _keys(given.data)["problem"] if key else given.data
    return _build(given, data, ProblemSpec, build, *key).typical_ode
