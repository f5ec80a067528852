"""The `problem` of a spec, built and checked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import gradient
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
    checked,
    constant_value,
    lift,
    parameter,
    variable,
)
from sdeint_cli.algebra.numbers import vector
from sdeint_cli.algebra.parser import normal_name, parse
from sdeint_cli.errors import Findings, InputError, quote, suggest
from sdeint_cli.problems.catalogue import problem_files
from sdeint_cli.problems.cutoff import with_cutoff
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.identities import unproved
from sdeint_cli.problems.problem import Claim, Field, Problem, canonical_structure, sparse_product
from sdeint_cli.problems.textbook import single_integrand
from sdeint_cli.spec import document
from sdeint_cli.spec.models import ProblemSpec
from sdeint_cli.spec.shapes import tidy, validate

_FIELD_KEYS = {"f", "hamiltonian", "structure", "drift", "diffusion", "calculus", "splitting"}


def built_in(name: str) -> ProblemSpec:
    files = problem_files()
    if document.fold(name) not in files:
        raise InputError(
            f"unknown problem {quote(name)}. {suggest(name, files)} "
            "A problem of your own needs `variables`."
        )
    data, findings = document.read(files[document.fold(name)]).data, Findings()
    spec = validate(tidy(data, ProblemSpec, findings), ProblemSpec, findings)
    assert not findings, findings
    return spec.model_copy(update={"name": document.fold(name)})


def completed(spec: ProblemSpec, findings: Findings) -> ProblemSpec:
    """The spec with what it leaves out taken from the catalogue, or from the defaults."""
    if spec.name is not None and spec.variables is None:
        base = built_in(spec.name)
        changes = {key: getattr(spec, key) for key in spec.model_fields_set - {"name"}}
        if changes.keys() & {"f", "hamiltonian", "drift"}:
            kept = {"structure"} if "hamiltonian" in changes else set()
            changes = dict.fromkeys(_FIELD_KEYS - kept) | {"description": None} | changes
        else:
            for name in spec.parameters.keys() - base.parameters.keys():
                remedy = suggest(name, base.parameters)
                findings.add(f"{base.name} has no such parameter. {remedy}", "parameters", name)
        changes["parameters"] = base.parameters | spec.parameters
        changes["invariants"] = base.invariants | spec.invariants
        spec = base.model_copy(update=changes)
    defaults: dict[str, object] = {}
    if spec.hamiltonian is not None and spec.structure is None:
        defaults["structure"] = [["canonical"]]
    if spec.lam is None and spec.drift is None and spec.diffusion is None:
        defaults["lam"] = "1"
    return spec.model_copy(update=defaults)


def build(spec: ProblemSpec, findings: Findings) -> Equation:
    """The equation of a completed spec. If there are findings, only its names can be trusted."""
    return _Builder(spec, findings).build()


class _Builder:
    def __init__(self, spec: ProblemSpec, findings: Findings) -> None:
        self.spec, self.findings = spec, findings
        self.values: dict[str, Fraction] = {}
        self.names: dict[str, Formula] = {}

    def build(self) -> Equation:
        spec = self.spec
        variables = self.declare()
        x0 = tuple(self.constant(text, "x0", i) for i, text in enumerate(self.sized(spec.x0, "x0")))
        equation = self.with_field(Problem(variables, self.values, x0))
        problem = equation.problem
        invariants = {} if problem.H is None else {"H": problem.H}
        for name, text in spec.invariants.items():
            formula = self.formula(text, "invariants", name)
            if invariants.setdefault(name, formula) is not formula:
                self.findings.add("H names the Hamiltonian. Rename this one.", "invariants", name)
        parts = [self.field(part, "splitting", i) for i, part in enumerate(spec.splitting or [])]
        problem = replace(problem, invariants=invariants, splitting=tuple(parts))
        if not self.findings:
            self.check_start(problem)
        if not self.findings:
            problem = replace(problem, claims=(*problem.claims, *self.claims(problem)))
        with self.findings.at("cutoff"):
            if not self.findings:
                problem = self.cut_off(problem)
        return equation.with_problem(problem)

    def declare(self) -> tuple[str, ...]:
        spec = self.spec
        if not spec.variables:
            raise InputError("has no `variables`. List them, or give a built-in problem's `name`.")
        if len(spec.variables) > limits.DIMENSION:
            raise InputError(f"more than {limits.DIMENSION} variables. Use fewer.", "variables")
        if len(spec.model_dump_json()) > limits.PROBLEM_CHARACTERS:
            most = limits.PROBLEM_CHARACTERS
            raise InputError(f"its formulas have more than {most:,} characters. Shorten them.")
        self.d = len(spec.variables)
        for text, value in spec.parameters.items():
            with self.findings.at("parameters", text):
                name = self.new_name(text)
                self.values[name] = self.constant(value, "parameters", text)
                self.names[name] = parameter(name)
        for j, text in enumerate(spec.variables):
            with self.findings.at("variables", j):
                self.names[self.new_name(text)] = variable(j)
        return tuple(name for name, x in self.names.items() if x.varies)

    def new_name(self, text: str) -> str:
        if (name := normal_name(text)) in self.names:
            raise InputError(f"the name {quote(name)} is used twice. Rename one.")
        return name

    def formula(self, text: str, *key: str | int) -> Formula:
        with self.findings.at(*key):
            return parse(text, self.names, self.values)
        return ZERO

    def constant(self, text: str, *key: str | int) -> Fraction:
        with self.findings.at(*key):
            formula = parse(text, self.names, self.values)
            if formula.varies:
                raise InputError(f"{quote(text)} depends on the state. Give a constant.")
            if formula.op == "literal":
                return formula.value
            return checked(constant_value(formula, self.values))
        return Fraction(1)

    def sized(self, items: Sequence | None, *key: str | int) -> Sequence:
        if items is None or len(items) != self.d:
            cause = "missing" if items is None else f"has {len(items)} entries"
            self.findings.add(f"{cause}. Give one for each of the {self.d} variables.", *key)
        return items or []

    def field(self, texts: Sequence[str] | None, *key: str | int) -> Field:
        return tuple(self.formula(text, *key, i) for i, text in enumerate(self.sized(texts, *key)))

    def with_field(self, problem: Problem) -> Equation:
        spec = self.spec
        if spec.structure is not None and spec.hamiltonian is None:
            self.findings.add("needs a `hamiltonian`. Give one, or remove it.", "structure")
        if spec.hamiltonian is not None:
            H = self.formula(spec.hamiltonian, "hamiltonian")
            problem = replace(problem, H=H, B=self.structure())
            if spec.f is not None:
                self.findings.add(
                    "`hamiltonian` already gives the field. Remove one of the two; "
                    "a conserved quantity of f goes under `invariants`.",
                    "f",
                )
            if not self.findings:
                f = sparse_product(problem.B.items(), problem.grad_H)
                problem = replace(problem, f=tuple(map(lift, f)))
        if spec.drift is not None or spec.diffusion is not None:
            return self.from_textbook(problem)
        if spec.calculus is not None:
            self.findings.add(
                "goes with `drift` and `diffusion`; f(X)(λ dt + σ∘dW) is always Stratonovich. "
                "Remove it, or write the SDE with those keys.",
                "calculus",
            )
        if spec.f is not None:
            problem = replace(problem, f=self.field(spec.f, "f"))
        elif spec.hamiltonian is None:
            self.findings.add("has no field. Give `f`, `hamiltonian`, or `drift` and `diffusion`.")
        if spec.sigma is None:
            self.findings.add("missing. Give the noise's strength, or 0 for an ODE.", "sigma")
            return Equation(problem=problem, fields=())
        lam, sigma = self.constant(str(spec.lam), "lambda"), self.constant(spec.sigma, "sigma")
        return SingleIntegrand(problem=problem, lam=lam, sigmas=(sigma,))

    def structure(self) -> dict[tuple[int, int], Formula]:
        rows = self.spec.structure or []
        if len(rows) == 1 and len(rows[0]) == 1 and rows[0][0] != "0":
            if document.fold(rows[0][0]) != "canonical":
                message = "unknown structure. Write `canonical`, or the rows of the matrix B."
                self.findings.add(message, "structure")
            elif self.d % 2:
                message = "`canonical` needs an even number of variables (q, p). Give the matrix B."
                self.findings.add(message, "structure")
            return canonical_structure(self.d)
        B = [self.field(row, "structure", i) for i, row in enumerate(self.sized(rows, "structure"))]
        return {(i, j): x for i, row in enumerate(B) for j, x in enumerate(row) if x is not ZERO}

    def from_textbook(self, problem: Problem) -> Equation:
        spec = self.spec
        for key, value in (("f", spec.f), ("lambda", spec.lam), ("sigma", spec.sigma)):
            if value is not None:
                message = "is worked out from `drift` and `diffusion`. Remove it; a constant of"
                self.findings.add(f"{message} theirs goes under `parameters`.", key)
        if spec.calculus is None:
            self.findings.add(
                "missing. The same formulas are different equations in the two calculi: "
                "write `calculus: ito` or `calculus: stratonovich`.",
                "calculus",
            )
        rows = spec.diffusion
        if rows and (any(len(row) > 1 for row in rows) or (self.d == 1 and len(rows) > 1)):
            raise InputError(
                "has several columns, so several Wiener processes. A single-integrand SDE has one: "
                "give one formula for each variable, or use a general SDE solver.",
                "diffusion",
            )
        drift = self.field(spec.drift, "drift")
        diffusion = self.field(
            None if rows is None else ["".join(row) for row in rows], "diffusion"
        )
        if not self.findings:
            with self.findings.at("drift"):
                return single_integrand(problem, drift, diffusion, spec.calculus == "ito")
        return Equation(problem=problem, fields=())

    def check_start(self, problem: Problem) -> None:
        for name, formulas in {
            "f": problem.f,
            **{k: [v] for k, v in problem.invariants.items()},
        }.items():
            if not all(x.is_finite() and abs(x) < 1e308 for x in problem.values(formulas)):
                message = f"{name} is not finite and real here. Check x0 and the parameters."
                self.findings.add(message, "x0")
                return

    def claims(self, problem: Problem) -> Iterator[Claim]:
        """What the spec states about B, the invariants and the splitting, unless it is proved."""
        entries = list(problem.B)
        sums = [(problem.B[i, j], problem.B.get((j, i), ZERO)) for i, j in entries]
        for k, terms in unproved(problem, sums).items():
            i, j = entries[k]
            message = (
                f"B is not skew-symmetric: entry ({i + 1}, {j + 1}) is not minus entry "
                f"({j + 1}, {i + 1}). Check the signs."
            )
            if i <= j or (j, i) not in problem.B:
                yield Claim(terms, message, ("structure", i))
        names = list(self.spec.invariants)
        changes = (vector(gradient(problem.invariants[x], problem.d)) * problem.f for x in names)
        for k, terms in unproved(problem, changes).items():
            message = (
                "is not conserved: its gradient is not orthogonal to f. "
                "Check the formula, or list it under `observables`."
            )
            yield Claim(terms, message, ("invariants", names[k]), on_level_set=True)
        rest = zip((-x for x in problem.f), *problem.splitting, strict=True)
        for k, terms in unproved(problem, rest if problem.splitting else []).items():
            message = (
                f"the parts do not sum to f in the component {problem.variables[k]}. "
                "Correct them, or remove `splitting` and use a method such as gauss1 or rk4."
            )
            yield Claim(terms, message, ("splitting",))

    def cut_off(self, problem: Problem) -> Problem:
        choice = self.spec.cutoff
        if choice in problem.invariants:
            return with_cutoff(problem, problem.invariants[choice])
        if document.fold(choice) in ("true", "yes", "on"):
            return with_cutoff(problem, lift(sum(variable(j) * variable(j) for j in range(self.d))))
        if document.fold(choice) not in ("false", "no", "off"):
            choices = ["true", "false", *problem.invariants]
            raise InputError(f"{quote(choice)} is no invariant. {suggest(choice, choices)}")
        return problem
