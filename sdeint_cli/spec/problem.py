"""The `problem` of a spec, built and checked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from sdeint_cli.algebra.calculus import slopes, variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, variable
from sdeint_cli.algebra.sparse import Sparse, nonzero, sparse
from sdeint_cli.errors import Findings, InputError, quote, suggest
from sdeint_cli.flow import claims
from sdeint_cli.problems import roots, textbook
from sdeint_cli.problems.correlation import mixing
from sdeint_cli.problems.cutoff import with_cutoff
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.identities import unproved, vanishes
from sdeint_cli.problems.problem import (
    Claim,
    Column,
    Field,
    ODEProblem,
    Problem,
    canonical_structure,
)
from sdeint_cli.spec import coefficients, document
from sdeint_cli.spec.coefficients import TypedTerms
from sdeint_cli.spec.formulas import FormulaReader
from sdeint_cli.spec.solution import solution
from sdeint_cli.spec.start import started

_DERIVED = "is worked out from the equation. Remove it; a constant goes under `parameters`."
# For each way to give the equation, the keys that it leaves no room for.
_CONFLICTS = {
    "equations": dict.fromkeys(
        ["variables", "drift", "diffusion", "noise", "noise_hamiltonians", "f", "lam", "sigma"],
        _DERIVED,
    ),
    "drift": dict.fromkeys(["noise_hamiltonians", "f", "lam", "sigma"], _DERIVED),
    "noise_hamiltonians": dict.fromkeys(["noise", "f", "lam", "sigma"], _DERIVED),
    "f": dict.fromkeys(
        ["calculus", "noise", "correlation"],
        "goes with `equations`, or `drift` and `diffusion`; f(X)(λ dt + σ∘dW) is always "
        "Stratonovich, with one W. Remove it, or write the SDE with those keys.",
    ),
}


class Built(NamedTuple):
    """The equation that is solved, and its parts as they were read, before any conversion."""

    equation: Equation
    coefficients: TypedTerms
    f: Field  # without a cutoff; empty unless `f` or `hamiltonian` is given
    guarded_edges: set[Formula]  # what stands under the roots that were guarded


class EquationBuilder:
    """For a completed spec."""

    def __init__(self, formulas: FormulaReader, t0: Fraction, span: float) -> None:
        self.formulas = formulas
        self.spec = spec = formulas.spec
        self.findings = formulas.findings
        self.t0 = t0
        self.span = span
        self.d = self.formulas.d
        has_coefficients = spec.drift is not None or spec.diffusion is not None
        forms = {
            "equations": spec.equations,
            "drift": has_coefficients,
            "noise_hamiltonians": spec.noise_hamiltonians,
        }
        self.form = next((form for form, given in forms.items() if given), "f")
        self.f: Field = ()  # if `f` or `hamiltonian` is typed
        self.hamiltonians: tuple[Formula, ...] = ()
        self.ratios = Fraction(1), Fraction(0)  # λ and σ, if they are typed

    def build(self, guards_roots: bool) -> Built:
        """If there are findings, only the equation's names can be trusted.

        If it `guards_roots`, those at whose edge an Itô equation's noise dies away are 0 beyond it.
        """
        spec, formulas, findings = self.spec, self.formulas, self.findings
        for key, message in _CONFLICTS[self.form].items():
            if getattr(spec, key) is not None:
                findings.add(message, "lambda" if key == "lam" else key)
        problem = self.read_field(self.started())
        typed = self.coefficients(problem)
        invariants = {
            name: formulas.formula(x, "invariants", name) for name, x in spec.invariants.items()
        }
        if problem.H is not None and invariants.get("H", problem.H) is not problem.H:
            findings.add("H names the Hamiltonian. Rename this one.", "invariants", "H")
        parts = [
            formulas.field(part, "splitting", i) for i, part in enumerate(spec.splitting or [])
        ]
        problem = replace(problem, invariants=invariants, splitting=tuple(parts))
        edges = set[Formula]()
        if guards_roots and typed.calculus == "ito" and not findings:
            edges = roots.edges_of(typed.columns)
            typed = typed._replace(
                drift=roots.guarded(typed.drift, edges),
                columns=[
                    sparse(x).mapped(partial(roots.guarded, edges=edges)) for x in typed.columns
                ],
            )
        equation = Equation(problem=problem, fields=())
        for stage in (
            lambda _: self.classified(problem, typed),
            self.checked,
            lambda checked: self.completed(checked, typed),
        ):
            with findings.at():
                equation = equation if findings else stage(equation)
        return Built(equation=equation, coefficients=typed, f=self.f, guarded_edges=edges)

    def started(self) -> Problem:
        return started(self.formulas)

    def read_field(self, problem: Problem) -> Problem:
        """Sets f. The problem gains H and B, if f is made from those."""
        spec = self.spec
        if spec.hamiltonian is None:
            for key in ("structure", "noise_hamiltonians"):
                if getattr(spec, key) is not None:
                    self.findings.add("needs a `hamiltonian`. Give one, or remove it.", key)
            if spec.f is not None:
                self.f = self.formulas.field(spec.f, "f")
            return problem
        H = self.formulas.formula(spec.hamiltonian, "hamiltonian")
        problem = replace(problem, H=H, B=self.structure())
        if spec.f is not None:
            self.findings.add(
                "`hamiltonian` already gives the field. Remove one of the two; "
                "a conserved quantity of f goes under `invariants`.",
                "f",
            )
        self.f = tuple(self.fields_of(problem, [H])[0])
        return problem

    def fields_of(self, problem: Problem, hamiltonians: list[Formula]) -> list[Sparse]:
        """B∇H for each."""
        columns: dict[int, list[tuple[int, Formula]]] = {}
        for (i, j), entry in [] if self.findings else problem.B.items():
            columns.setdefault(j, []).append((i, entry))
        fields = []
        for H in hamiltonians:
            rows: dict[int, Formula] = {}
            for j, slope in sorted(problem.slopes(H).items()):
                for i, entry in columns.get(j, ()):
                    rows[i] = lift(rows.get(i, ZERO) + entry * slope)
            fields.append(Sparse(self.d, dict(sorted(rows.items()))))
        return fields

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
        B = [
            self.formulas.field(row, "structure", i)
            for i, row in enumerate(self.formulas.sized(rows, "structure"))
        ]
        return {(i, j): x for i, row in enumerate(B) for j, x in enumerate(row) if x is not ZERO}

    def coefficients(self, problem: Problem) -> TypedTerms:
        spec, formulas = self.spec, self.formulas
        if self.form == "equations":
            return coefficients.from_equations(formulas)
        if self.form == "drift":
            return coefficients.from_drift_and_diffusion(formulas)
        if self.form == "noise_hamiltonians":
            if spec.calculus == "ito":
                self.findings.add("Hamiltonian noise is Stratonovich's. Remove it.", "calculus")
            noises = [
                H
                for j, x in enumerate(spec.noise_hamiltonians or [])
                for H in formulas.instances(x, self.form, j)
            ]
            self.hamiltonians = (problem.H or ZERO, *noises)
            return TypedTerms(self.f, self.fields_of(problem, noises), "stratonovich")
        if spec.f is None and spec.hamiltonian is None:
            self.findings.add(
                "has no field. Give `equations`, `f`, `hamiltonian`, or `drift` and `diffusion`."
            )
        if spec.sigma is None:
            self.findings.add("missing. Give the noise's strength, or 0 for an ODE.", "sigma")
        self.ratios = (
            formulas.constant(str(spec.lam), "lambda"),
            formulas.constant(spec.sigma or "0", "sigma"),
        )
        if problem.H is not None:
            self.hamiltonians = tuple(lift(c * problem.H) for c in self.ratios)
        drift, noise = (tuple(lift(c * x) for x in self.f) for c in self.ratios)
        return TypedTerms(drift, [noise], "stratonovich")

    def classified(self, problem: Problem, typed: TypedTerms) -> Equation:
        """Single-integrand if that is certain. In doubt, the general way is always right."""
        calculus = typed.calculus
        lam, sigma = self.ratios
        is_clocked = self.is_clocked(problem, typed)
        if self.form == "f" and not is_clocked:
            ode = problem.with_field(self.f)
            return SingleIntegrand(problem=ode, lam=lam, sigmas=(sigma,), span=self.span)
        correlation = coefficients.correlation(self.formulas, len(typed.columns))
        with self.findings.at("correlation"):
            mixing(problem, correlation, len(typed.columns) * bool(correlation))
        if is_clocked:
            problem, typed = self.with_clock(problem, typed)
        equation = textbook.general(
            problem, typed.drift, typed.columns, calculus, correlation, self.d
        )
        equation = replace(equation, is_clocked=is_clocked, span=self.span)
        single = (
            None if is_clocked or self.findings else textbook.single_integrand(equation, self.f)
        )
        if single:
            doubts = Findings()
            claims.check(single.problem, *single.mu_range(self.span), doubts)
            single = None if doubts else single
        is_unsaid = self.spec.has_flat_diffusion and self.d > 1 and not self.spec.noise
        if is_unsaid and not (single and calculus):
            raise self.unsaid_noise()
        return single or self.general(equation)

    def is_clocked(self, problem: Problem, typed: TypedTerms) -> bool:
        fields = [*typed.drift, *nonzero(typed.columns), *sum(problem.splitting, ())]
        return self.d in variables_in([*fields, *problem.invariants.values(), *self.hamiltonians])

    def with_clock(self, problem: Problem, typed: TypedTerms) -> tuple[Problem, TypedTerms]:
        """The time as one more variable, which the drift moves."""
        clocked = replace(problem, variables=(*problem.variables, "t"), x0=(*problem.x0, self.t0))
        columns = [Sparse(self.d + 1, sparse(x).entries) for x in typed.columns]
        return clocked, typed._replace(drift=(*typed.drift, ONE), columns=columns)

    def unsaid_noise(self) -> InputError:
        return InputError(
            "missing. Say whether all variables share one W, `noise: shared`, or each has its "
            "own, `noise: diagonal`.",
            "noise",
        )

    def not_conserved(self, equation: Equation) -> str:
        fields = "f" if equation.is_single_integrand else "the drift and each noise"
        return (
            f"is not conserved: its gradient is not orthogonal to {fields}. "
            "Check the formula, or list it under `observables`."
        )

    def general(self, equation: Equation) -> Equation:
        problem = equation.problem
        f0 = equation.fields[0]
        if problem.H is not None and not self.hamiltonians:
            raise InputError(
                "goes with a drift and a diffusion only if both are constant multiples of B∇H. "
                "Give `noise_hamiltonians` in their place, or remove it.",
                "hamiltonian",
            )
        scale = self.ratios[0]
        parts = [
            (*(lift(scale * x) for x in part), ZERO)[: problem.d] for part in problem.splitting
        ]
        rest = tuple(lift(x - sum(row)) for x, *row in zip(f0, *parts, strict=True))
        if parts and unproved(problem, zip(rest)):
            parts.append(rest)  # such as the time, or Itô's correction
        problem = replace(problem, splitting=tuple(parts))
        return replace(equation, problem=problem, hamiltonians=self.hamiltonians)

    def checked(self, equation: Equation) -> Equation:
        problem = equation.problem
        is_single = equation.is_single_integrand
        for name, formulas in {
            "f": equation.typical_ode.f,
            **{k: [v] for k, v in problem.invariants.items()},
        }.items():
            if not all(x.is_finite() and abs(x) < 1e308 for x in problem.values(formulas)):
                typed = [*equation.ito_drift, *nonzero(equation.fields[1:])]
                if equation.ito_drift and all(x.is_finite() for x in problem.values(typed)):
                    if equation.rough_edge:  # then the form that was typed is the one solved
                        continue
                    raise InputError(
                        "is where the diffusion is infinitely steep. Keep what stands under its "
                        "root from falling below 0, as in sqrt(max(x, 0)).",
                        "x0",
                    )
                name = "the equation" if name == "f" and not is_single else name
                raise InputError(
                    f"{name} is not finite and real here. Check x0 and the parameters.", "x0"
                )
        fields = equation.spanning_fields
        invariants, H = problem.invariants, problem.H
        if H is not None and (is_single or vanishes(problem, _changes(H, fields))):
            if not all(x.is_finite() for x in problem.values([H])):
                raise InputError(
                    "H is not finite and real here. Check x0 and the parameters.", "x0"
                )
            invariants = {"H": H, **invariants}
        stated = (*problem.claims, *self.claims(equation))
        return equation.with_problem(replace(problem, invariants=invariants, claims=stated))

    def completed(self, equation: Equation, typed: TypedTerms) -> Equation:
        with self.findings.at("cutoff"):
            if (problem := self.cut_off(equation.typical_ode)) is not equation.typical_ode:
                if not equation.is_single_integrand:
                    raise InputError("is for single-integrand equations. Remove it.")
                equation = equation.with_problem(problem)
        if self.spec.solution is None:
            return equation
        exact = solution(self.formulas, equation, typed.noises, self.t0, self.span)
        return replace(equation, solution=exact)

    def claims(self, equation: Equation) -> Iterator[Claim]:
        """What the spec states about B, the invariants and the splitting, unless it is proved."""
        problem = equation.problem
        fields = equation.spanning_fields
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
        for name in self.spec.invariants:
            message = self.not_conserved(equation)
            for terms in unproved(problem, _changes(problem.invariants[name], fields)).values():
                yield Claim(terms, message, ("invariants", name), on_level_set=True)
        if not (problem.splitting and equation.is_single_integrand):
            return
        (f,) = fields
        rest = zip((-x for x in f), *problem.splitting, strict=True)
        for k, terms in unproved(problem, rest).items():
            message = (
                f"the parts do not sum to f in the component {problem.variables[k]}. "
                "Correct them, or remove `splitting` and use a method such as gauss1 or rk4."
            )
            yield Claim(terms, message, ("splitting",))

    def cut_off(self, problem: ODEProblem) -> ODEProblem:
        choice = self.spec.cutoff
        if choice in problem.invariants:
            return with_cutoff(problem, problem.invariants[choice])
        if document.fold(choice) in ("true", "yes", "on"):
            return with_cutoff(problem, lift(sum(variable(j) * variable(j) for j in range(self.d))))
        if document.fold(choice) not in ("false", "no", "off"):
            choices = ["true", "false", *problem.invariants]
            raise InputError(f"{quote(choice)} is no invariant. {suggest(choice, choices)}")
        return problem


def _changes(quantity: Formula, fields: Sequence[Column]) -> list[list[Formula]]:
    """Its derivative along each field, term by term."""
    known = slopes(quantity)
    return [[known.get(i, ZERO) * x for i, x in sparse(f).entries.items()] for f in fields]
