"""An SDE, dX = f_0 dt + Σ f_j∘dW_j, and the special case in which all fields are one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import derivative_along
from sdeint_cli.algebra.formula import Formula, lift, nodes, variable
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.algebra.sparse import combination, nonzero, sparse
from sdeint_cli.problems import pilot, roughness
from sdeint_cli.problems.correlation import Correlation, mixing
from sdeint_cli.problems.edges import has_jump, reachable_root
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.kinds import Kind, kind_of
from sdeint_cli.problems.problem import Column, Field, ODEProblem, Problem
from sdeint_cli.problems.roughness import RoughPlace
from sdeint_cli.problems.scales import fastest_rate


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    is_single_integrand: ClassVar[bool] = False

    problem: Problem
    fields: tuple[Column, ...]  # f_0, ..., f_m in Stratonovich's form; there is at least one noise
    ito_drift: Field = ()  # if it was typed in Itô's form
    correlation: Correlation = field(default_factory=dict)
    hamiltonians: tuple[Formula, ...] = ()  # H_0, ..., H_m, if f_j = B∇H_j
    is_clocked: bool = False  # the problem's last variable is the time, which f_0 moves
    span: float = 0.0  # of the run's times
    solution: "TypedSolution | None" = None

    @property
    def d(self) -> int:
        return self.problem.d - self.is_clocked

    @property
    def rows(self) -> int:
        """Of a state, without the time."""
        return self.problem.rows - self.is_clocked

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.problem, self.fields, self.d)

    @cached_property
    def typical_ode(self) -> ODEProblem:
        """An ODE that moves in the way of all fields at once. Its f is not the drift.

        No path solves it. It shows the equation's scales, poles and cost, and follows level sets.
        """
        # Uneven weights, so that nothing cancels in the sum.
        weights = [1, *(Fraction(7, 10 + j) for j in range(self.noises))]
        f = combination(zip(weights, self.fields, strict=True), self.problem.d)
        return self.problem.with_field(f)

    @cached_property
    def mixing(self) -> np.ndarray:
        return (
            mixing(self.problem, self.correlation, self.noises)
            if self.correlation
            else np.eye(self.noises)
        )

    @cached_property
    def typed_form(self) -> TypedForm:
        return TypedForm(
            problem=self.problem,
            a=self.problem.as_formulas(self.ito_drift or self.fields[0]),
            b=[sparse(x).mapped(self.problem.as_formulas) for x in self.fields[1:]],
            is_ito=bool(self.ito_drift),
            mixing=self.mixing if self.correlation else None,
            is_clocked=self.is_clocked,
        )

    @cached_property
    def pilot_places(self) -> list[RoughPlace]:
        """The jumps and roots of the diffusion that a few trial paths meet."""
        return pilot.rough_places(self.typed_form, self.span)

    @property
    def may_have_poles(self) -> bool:
        return self.typed_form.may_have_poles

    def crossed_poles(self, before: np.ndarray, after: np.ndarray) -> list[RoughPlace]:
        """One of the drift that lies between the two ends of one of these steps."""
        form = self.typed_form
        return roughness.pole_of_drift(form, form.points(before), form.points(after))

    @property
    def may_cross_a_pole(self) -> bool:
        """Whether a few trial paths step over a pole of the drift, or some pair is bound to."""
        has_pairs = self.is_noisy and pilot.has_poles_between_pairs(self.typed_form)
        return has_pairs or pilot.crosses_a_pole(self.typed_form, self.span)

    @property
    def kind_text(self) -> str:
        return self.kind.value

    @cached_property
    def fastest_rate(self) -> float:
        """At which the drift relaxes or turns, as seen from x0."""
        return fastest_rate(self.problem, self.typed_form.a)

    @cached_property
    def operations(self) -> int:
        """In one evaluation of all fields."""
        return len(nodes(self.typical_ode.f))

    @property
    def states_in_a_moment(self) -> int:
        """At so many, the checks can look at the coefficients."""
        return roughness.most_points(self.typed_form)

    @cached_property
    def rough_edge(self) -> str | None:
        """Why Stratonovich's form may not be the same process as the Itô equation typed.

        This guess chooses the default path. Each run checks it on the paths that it walks.
        """
        if not self.ito_drift:
            return None
        if self.edge_near_x0:
            return self.edge_near_x0
        return next((place.text(self.problem) for place in self.pilot_places), None)

    @property
    def may_reach_an_edge(self) -> bool:
        return bool(self.rough_edge)

    @cached_property
    def edge_near_x0(self) -> str | None:
        """What the formulas of an Itô equation show along each variable, without any paths."""
        problem, b = self.problem, self.fields[1:]
        if has_jump(problem, nonzero(b), self.d):
            return "the diffusion or its slope has a jump"
        times = float(problem.x0[-1]) + np.linspace(0, self.span, 9) if self.is_clocked else ()
        name = reachable_root(problem, self.ito_drift, b, list(times))
        return name and f"{name} can reach an edge where the diffusion is infinitely steep"

    @property
    def remedy_for_a_jump(self) -> str:
        """Of the diffusion, in Stratonovich's calculus."""
        if self.has_one_curve and not self.problem.has_functions:
            return "Use the method `flow`, which follows the jump."
        return "Smooth the jump, as with tanh(x/0.1) for sign(x), and use steps that resolve that."

    @property
    def names(self) -> dict[str, Formula]:
        """What an observable may refer to."""
        energy = {"H": self.problem.H} if self.hamiltonians and self.problem.H else {}
        return {"t": variable(self.d), **energy, **self.problem.invariants, **self.problem.names}

    @property
    def noises(self) -> int:
        return len(self.fields) - 1

    # In a looped lattice, one of those noises may be a Wiener process at each site.

    @property
    def wieners(self) -> int:
        return self.noises

    @property
    def noise_layout(self) -> Layout:
        return Layout()

    def by_noise(self, w: Scalar, j: int) -> Scalar:
        """That of noise j, from one number that has a site for each Wiener process."""
        raise NotImplementedError

    def acts_site_by_site(self, j: int, formulas: Sequence[Formula]) -> bool:
        """Whether each site of these formulas feels only its own process of noise j."""
        return True

    def covariances(self, along: Sequence[Formula]) -> list[Formula]:
        """Of Σ along_k dW_k with each dW_j, for a unit of time."""
        weights = list(along)
        for (j, k), rho in self.correlation.items():
            weights[k] = lift(weights[k] + rho * along[j])
        return weights

    @cached_property
    def is_noisy(self) -> bool:
        return bool(nonzero(self.fields[1:]))

    @property
    def spanning_fields(self) -> tuple[Column, ...]:
        """Every field is a multiple of one of these, so what they all keep, the equation keeps."""
        return self.fields

    @property
    def ratios(self) -> tuple[Fraction, ...]:
        """λ, σ_1, ..., σ_m, if the fields are these multiples of one field."""
        return ()

    @property
    def needs_ito_form(self) -> bool:
        """Whether steps in Stratonovich's form may lead to another process, at a `rough_edge`."""
        return bool(self.rough_edge)

    @property
    def has_curves(self) -> bool:
        """Whether each path lies on a solution of one ODE, which is small enough to be solved."""
        return False

    @property
    def has_one_curve(self) -> bool:
        """Whether it `has_curves`, and all paths lie on the same one."""
        return self.has_curves and not self.problem.start

    @property
    def has_exact_flow(self) -> bool:
        """Whether the method `flow` solves it."""
        return False

    def step_sizes(self, h: float, dW: np.ndarray) -> np.ndarray:
        """What to call the size of steps with these increments (noises, n)."""
        return np.full(dW.shape[1], h)

    def with_problem(self, problem: Problem) -> "Equation":
        return replace(self, problem=problem)

    def cautions(self) -> Iterator[str]:
        for name, quantity in self.problem.invariants.items():
            if has_jump(self.problem, [quantity]):
                yield f"{name} has a jump, which f does not see, so it is kept only between jumps."
        is_fixed_start = not self.problem.start
        if is_fixed_start and self.is_noisy and not self.ito_drift:
            x0 = self.problem.x0_parts[0]
            if roughness.rests_on_a_root(self.typed_form, x0, self.d):
                yield (
                    "x0 lies on a root of the diffusion, where Stratonovich's form has several "
                    "solutions. These paths stay there, and others leave. Type Itô's form to "
                    "say which you mean."
                )


@dataclass(frozen=True, eq=False)
class TypedSolution:
    """A closed form for X(t), in t, the Wiener processes, and integrals of formulas in those."""

    formulas: Field  # in the variables of `arguments`
    arguments: Equation  # the SDE of W_1, ..., W_m, the integrals and t

    @property
    def has_integrals(self) -> bool:
        return self.arguments.d > self.arguments.noises


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleIntegrand(Equation):
    """dX = f(X)∘dμ with μ = λt + Σ σ_j W_j, where f is the problem's field."""

    is_single_integrand = True

    problem: ODEProblem
    lam: Fraction
    sigmas: tuple[Fraction, ...]
    fields: tuple[Column, ...] = field(init=False)

    def __post_init__(self) -> None:
        fields = {c: sparse([lift(c * x) for x in self.problem.f]) for c in {*self.ratios}}
        drift, *others = (fields[c] for c in self.ratios)
        object.__setattr__(self, "fields", (tuple(drift), *others))

    @cached_property
    def typical_ode(self) -> ODEProblem:
        return self.problem

    @property
    def spanning_fields(self) -> tuple[Column, ...]:
        return (self.problem.f,)

    @property
    def ratios(self) -> tuple[Fraction, ...]:
        return self.lam, *self.sigmas

    @property
    def needs_ito_form(self) -> bool:
        return False

    @property
    def has_curves(self) -> bool:
        return self.d <= limits.DENSE_DIMENSION

    @property
    def has_exact_flow(self) -> bool:
        return not self.problem.has_functions

    @property
    def sigma(self) -> float:
        """The standard deviation of μ(1)."""
        sigmas = np.array(self.sigmas, dtype=float)
        return math.hypot(
            *(sigmas[:, None] * self.mixing).sum(axis=0) if self.correlation else sigmas
        )

    @cached_property
    def kind(self) -> Kind:
        return Kind.SINGLE if self.is_noisy else Kind.NONE

    def with_problem(self, problem: Problem) -> "SingleIntegrand":
        assert isinstance(problem, ODEProblem)
        changed = replace(self, problem=problem)
        if problem.f == self.problem.f or not self.ito_drift:
            return changed
        slopes, half = derivative_along(problem.f, problem.f), Fraction(self.sigma) ** 2 / 2
        pairs = zip(changed.fields[0], slopes, strict=True)
        return replace(changed, ito_drift=tuple(lift(x + half * slope) for x, slope in pairs))

    def step_sizes(self, h: float, dW: np.ndarray) -> np.ndarray:
        sigmas = np.array(self.sigmas, dtype=float)[:, None]
        return float(self.lam) * h + (sigmas * dW).sum(axis=0)

    def mu_range(self, span: float, largest_w: float = 0) -> tuple[float, float]:
        """Where μ can go. W leaves 8 standard deviations with a chance below 1e-14."""
        drift = float(self.lam) * span
        spread = max(
            8 * self.sigma * math.sqrt(span), largest_w * float(sum(map(abs, self.sigmas)))
        )
        return min(drift, 0) - spread, max(drift, 0) + spread

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        for name, rate in zip(self.problem.variables, self.problem.f, strict=True):
            is_clock = name.casefold() in ("t", "time", "tau", "τ") and not rate.varies
            if is_clock and self.is_noisy and self.problem.constant(rate):
                yield (
                    f"the variable {name} is not the time: the noise drives it too, as "
                    f"d{name} = f·(λ dt + σ∘dW). For the time, remove that variable and use t "
                    "in the formulas, as in `equations: dx = cos(t) dW`."
                )
