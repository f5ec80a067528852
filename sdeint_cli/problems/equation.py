"""An SDE, dX = f_0 dt + Σ f_j∘dW_j, and the special case in which all fields are one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from sdeint_cli.algebra.calculus import derivative_along
from sdeint_cli.algebra.formula import ZERO, lift
from sdeint_cli.problems.edges import has_jump
from sdeint_cli.problems.problem import Field, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    problem: Problem  # the variables, x0 and invariants
    fields: tuple[Field, ...]  # f_0, ..., f_m in Stratonovich's form; there is at least one noise
    ito_drift: Field = ()  # if it was typed in Itô's form

    @property
    def d(self) -> int:
        return self.problem.d

    @property
    def noises(self) -> int:
        return len(self.fields) - 1

    @property
    def is_noisy(self) -> bool:
        return any(x is not ZERO for f in self.fields[1:] for x in f)

    def step_sizes(self, h: float, noise: np.ndarray) -> np.ndarray:
        """What to call the size of steps with this noise (rows, n)."""
        return np.full(noise.shape[1], h)

    def with_problem(self, problem: Problem) -> "Equation":
        return replace(self, problem=problem)

    def cautions(self) -> Iterator[str]:
        for name, quantity in self.problem.invariants.items():
            if has_jump(self.problem, [quantity]):
                yield f"{name} has a jump, which f does not see, so it is kept only between jumps."


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleIntegrand(Equation):
    """dX = f(X)∘dμ with μ = λt + Σ σ_j W_j, where f is the problem's field."""

    lam: Fraction
    sigmas: tuple[Fraction, ...]
    fields: tuple[Field, ...] = field(init=False)

    def __post_init__(self) -> None:
        fields = (tuple(lift(c * x) for x in self.problem.f) for c in (self.lam, *self.sigmas))
        object.__setattr__(self, "fields", tuple(fields))

    @property
    def sigma(self) -> float:
        """The standard deviation of μ(1)."""
        return math.hypot(*self.sigmas)

    def with_problem(self, problem: Problem) -> "SingleIntegrand":
        changed = replace(self, problem=problem)
        if problem.f == self.problem.f or not self.ito_drift:
            return changed
        slopes, half = derivative_along(problem.f, problem.f), sum(x * x for x in self.sigmas) / 2
        pairs = zip(changed.fields[0], slopes, strict=True)
        return replace(changed, ito_drift=tuple(lift(x + half * slope) for x, slope in pairs))

    def step_sizes(self, h: float, noise: np.ndarray) -> np.ndarray:
        sigmas = np.array(self.sigmas, dtype=float)[:, None]
        return float(self.lam) * h + (sigmas * noise[: self.noises]).sum(axis=0)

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
                    f"d{name} = f·(λ dt + σ∘dW). An equation that depends on the time is not "
                    "single-integrand; use a general SDE solver for it."
                )
