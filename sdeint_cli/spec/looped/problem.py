"""The `problem` of a spec as a looped lattice, built and checked."""

from dataclasses import replace

import numpy as np

from sdeint_cli.algebra.calculus import derivative_along
from sdeint_cli.algebra.formula import Formula, lift, nodes
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.errors import InputError
from sdeint_cli.problems import textbook
from sdeint_cli.problems.edges import has_jump
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.looped import trials
from sdeint_cli.problems.looped.equation import LoopedEquation
from sdeint_cli.problems.problem import Problem, canonical_structure
from sdeint_cli.spec import document
from sdeint_cli.spec.coefficients import TypedTerms
from sdeint_cli.spec.looped import terms
from sdeint_cli.spec.looped.reader import LoopReader
from sdeint_cli.spec.looped.start import started
from sdeint_cli.spec.problem import Built, EquationBuilder


class LoopedBuilder(EquationBuilder):
    formulas: LoopReader

    def build(self, guards_roots: bool) -> Built:
        spec = self.spec
        for key in ("noise_hamiltonians", "correlation", "splitting", "solution"):
            if getattr(spec, key):
                raise InputError(str(needs_writing_out("it")), key)
        if document.fold(spec.cutoff) not in ("false", "no", "off"):
            raise InputError(str(needs_writing_out("it")), "cutoff")
        return super().build(guards_roots)

    def started(self) -> Problem:
        return started(self.formulas)

    def structure(self) -> dict[tuple[int, int], Formula]:
        rows = self.spec.structure or []
        sizes = self.formulas.layout.sizes
        half = len(sizes) // 2
        is_canonical = len(rows) == 1 and list(map(document.fold, rows[0])) == ["canonical"]
        if not is_canonical or sizes[:half] != sizes[half:]:
            error = needs_writing_out("any but the canonical one for families such as q[i], p[i]")
            raise InputError(str(error), "structure")
        return canonical_structure(self.d)

    def coefficients(self, problem: Problem) -> TypedTerms:
        if self.form == "equations":
            return terms.from_equations(self.formulas)
        if self.form == "drift":
            return terms.from_drift_and_diffusion(self.formulas)
        return super().coefficients(problem)._replace(channels=terms.shared_noise())

    def classified(self, problem: Problem, typed: TypedTerms) -> Equation:
        """Fields that are multiples of one are found to commute, which gives the same steps."""
        if self.spec.has_flat_diffusion and not self.spec.noise:
            raise self.unsaid_noise()
        is_clocked = self.is_clocked(problem, typed)
        if problem.H is not None and (is_clocked or not self.hamiltonians):
            error = needs_writing_out("one with t in it, or beside other equations,")
            raise InputError(str(error), "hamiltonian")
        if is_clocked:
            problem, typed = self.with_clock(problem, typed)
        assert typed.channels
        equation = LoopedEquation(
            problem=problem,
            fields=(typed.drift, *typed.columns),
            channels=typed.channels,
            hamiltonians=self.hamiltonians,
            is_clocked=is_clocked,
            span=self.span,
        )
        if typed.calculus is None and _calculi_differ(equation):
            raise textbook.missing_calculus()
        if typed.calculus != "ito":
            return equation
        f0 = tuple(lift(x - y) for x, y in zip(typed.drift, equation.correction, strict=True))
        return replace(equation, fields=(f0, *typed.columns), ito_drift=typed.drift)

    def checked(self, equation: Equation) -> Equation:
        assert isinstance(equation, LoopedEquation)
        problem = equation.problem
        drift = equation.ito_drift if equation.needs_ito_form else equation.fields[0]
        invariants = dict(problem.invariants)
        if problem.H is not None:
            invariants = {"H": problem.H, **invariants}
        everything = {"the equation": [*drift, *nonzero(equation.fields[1:])]}
        for name, formulas in (everything | {k: [x] for k, x in invariants.items()}).items():
            values = problem.arrays(formulas, problem.x0_parts[0][:, None])
            least = 0.5 if problem.start else 1  # a random start may have some bad draws
            if any(np.isfinite(x).mean() < least for x in values):
                message = f"{name} is not finite and real here. Check x0 and the parameters."
                if any(x.op == "across" for x in nodes(formulas)):
                    message += " A sum over j includes j = i, unless it is sum(j != i, ...)."
                raise InputError(message, "x0")
        kick = trials.random_kick(equation.fields[1:], equation.channels, seed=1)
        for name, quantity in problem.invariants.items():
            changes = [derivative_along([quantity], f)[0] for f in (equation.fields[0], kick)]
            if not trials.vanishes(problem, changes):
                raise InputError(self.not_conserved(equation), "invariants", name)
        return equation.with_problem(replace(problem, invariants=invariants))

    def completed(self, equation: Equation, typed: TypedTerms) -> Equation:
        return equation


def _calculi_differ(equation: LoopedEquation) -> bool:
    if not trials.vanishes(equation.problem, equation.correction):
        return True
    site = equation.one_site
    return has_jump(site.problem, nonzero(site.fields[1:]), site.d)
