"""Identities that could not be proved, checked along the one curve on which all paths lie."""

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import Context, Decimal

from sdeint_cli import limits
from sdeint_cli.algebra import precise
from sdeint_cli.algebra.calculus import gradient
from sdeint_cli.algebra.formula import lift, nodes
from sdeint_cli.algebra.numbers import Vector, vector
from sdeint_cli.causes import Cause
from sdeint_cli.errors import Findings
from sdeint_cli.flow.dense import DOUBLE, Branch
from sdeint_cli.problems import identities
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.problem import Claim, ODEProblem

_WORK = 40_000  # for one side, in pieces times nodes: a few seconds


def check(problem: ODEProblem, low: float, high: float, findings: Findings) -> list[str]:
    """For μ from low to high. What fails goes to the findings; returns the warnings."""
    open_claims = []
    for claim in problem.claims:
        if _fails_at_once(problem, claim):
            findings.add(claim.message, *claim.key)
        else:
            open_claims.append(claim)
    if findings or not open_claims:
        return []
    reached = []
    for sign, distance in ((-1, -low), (1, high)):
        curve = _Curve(problem, open_claims, sign)
        for y in curve.points(distance):
            for claim in open_claims:
                if identities.fails_at(problem, claim.terms, y, curve.slack(claim, y)):
                    where = ", ".join(map("{} = {:.4g}".format, problem.variables[:6], y))
                    findings.add(
                        f"{claim.message} It fails at {where}, within the paths' reach.", *claim.key
                    )
                    return []
        if curve.has_given_out(distance):
            for claim in open_claims:
                if identities.has_counterexample(problem, claim.terms):
                    findings.add(claim.message, *claim.key)
                    return []
        elif curve.is_short_of(distance):
            reached.append(f"{sign * float(curve.branch.reach):.3g}")
    keys = ", ".join(dict.fromkeys(f"`{claim.key[0]}`" for claim in open_claims))
    return [
        f"what {keys} states could not be proved, and was checked only until λt + σW reaches "
        f"{' or '.join(reached)}. Write equal parts of the formulas in the same way."
    ] * bool(reached)


def check_general(equation: Equation, span: float, findings: Findings) -> list[str]:
    """Without one curve for all paths, a claim must hold at all points tried, or on a level set."""
    problem = equation.typical_ode
    local = [
        claim for claim in problem.claims if identities.has_counterexample(problem, claim.terms)
    ]
    for claim in local:
        # A random start lies on no one level set, and a lattice's is too large to follow.
        if not claim.on_level_set or problem.start or problem.d > limits.DENSE_DIMENSION:
            findings.add(claim.message, *claim.key)
    if findings:
        return []
    reach = span + 8 * math.sqrt(span)
    check(replace(problem, claims=tuple(local)), -reach, reach, findings)
    doubtful = (claim.key[0] for claim in problem.claims if not identities.is_analytic(claim.terms))
    return [
        f"what `{key}` states could not be proved, and was checked only at some points. "
        "Write equal parts of the formulas in the same way."
        for key in dict.fromkeys(doubtful)
    ]


def _fails_at_once(problem: ODEProblem, claim: Claim) -> bool:
    if claim.on_level_set and any(problem.values(problem.f)):
        return False
    everywhere = claim.on_level_set or identities.is_analytic(claim.terms)
    return everywhere and identities.has_counterexample(problem, claim.terms)


class _Curve:
    """The flow with the integral of each residual beside it, so that its pieces resolve those."""

    def __init__(self, problem: ODEProblem, claims: list[Claim], sign: int) -> None:
        self.problem, self.sign = problem, sign
        self._x0 = vector(map(precise.to_decimal, problem.x0))
        f = (*problem.f, *(lift(sum(claim.terms)) for claim in claims))
        start = vector([*self._x0, *[Decimal(0)] * len(claims)])
        self.branch = Branch(f, start, problem.constant, DOUBLE, sign)
        self._most = max(100, _WORK // len(nodes(f)))
        # How well x0 must lie on a level set: a long decimal is taken to be rounded.
        typed = map(precise.to_decimal, [*problem.x0, *problem.parameters.values()])
        self._blur = Decimal("1e-17" if all(Context(10).plus(x) == x for x in typed) else "1e-12")
        # A level set may repel, and the error of x0 then grows. A neighbour shows by how much.
        self._neighbour = None
        if any(claim.on_level_set for claim in claims):
            with precise.context():
                moved = self._x0 * [1 + self._blur / (j + 2) for j in range(problem.d)]
            self._neighbour = Branch(problem.f, moved, problem.constant, DOUBLE, sign)

    def points(self, distance: float) -> Iterator[Vector]:
        yield self._x0
        while self.is_short_of(distance) and len(self.branch.pieces) < self._most:
            self.branch.extend(distance, len(self.branch.pieces) + 1)
            if self.branch.pieces:
                yield self.branch.at(min(self.branch.reach, Decimal(distance)))[: self.problem.d]

    def is_short_of(self, distance: float) -> bool:
        return self.branch.reach < distance and not self.branch.end

    def has_given_out(self, distance: float) -> bool:
        """Whether the curve has met a place where f or a residual is not smooth enough to go on."""
        return self.branch.end == Cause.DOMAIN and self.branch.reach <= distance

    def slack(self, claim: Claim, y: Vector) -> Decimal:
        """What the residual at the last point may owe to an x0 that is just off the level set."""
        if not (claim.on_level_set and self._neighbour):
            return Decimal(0)
        problem, reach = self.problem, self.branch.reach
        self._neighbour.extend(reach, 2 * self._most)
        if self._neighbour.reach < reach:
            return Decimal("Infinity")
        slopes = problem.values(gradient(lift(sum(claim.terms)), problem.d), y)
        with precise.context():
            gaps = abs(self.branch.y[: problem.d] - self._neighbour.at(reach))
            return (abs(slopes) * (vector(self._blur * abs(x) for x in y) + gaps)).sum()
