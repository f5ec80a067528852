"""A condition under `stop_when`."""

from functools import partial

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import changes_by_jumps_alone
from sdeint_cli.algebra.formula import lift
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.lattice import Indices
from sdeint_cli.algebra.logic import RELATIONS, WordParser
from sdeint_cli.algebra.parser import reading
from sdeint_cli.errors import InputError
from sdeint_cli.problems.conditions import MOST_SIDES, Side, all_of, faces
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.nearest import nearest, with_nearest_part
from sdeint_cli.problems.problem import Problem


def _check_count(sides: int) -> None:
    if sides > limits.SIDES:
        raise InputError(
            f"it has more than {limits.SIDES} sides to watch. Use fewer comparisons, and an index "
            "on one side of `and` only."
        )


class _ConditionParser(WordParser):
    problem: Problem
    side_count = 0  # `and` and `or` keep every side, so these are counted before they are joined

    @property
    def _is_first_site(self) -> bool:
        """What holds of its form there holds at all sites, and a shared sum is long."""
        ranges = self.lattice.ranges
        return self.lattice.is_looped or all(k == ranges[x][0] for x, k in self.at.items())

    def any_of(self) -> list[Side]:
        sides = self._all_of()
        while self.take_word("or"):
            sides += self._all_of()
        return sides

    def _all_of(self) -> list[Side]:
        parts = self._comparisons()
        while self.take_word("and"):
            parts += self._comparisons()
        return parts[0] if len(parts) == 1 else all_of(parts)

    def _comparisons(self) -> list[list[Side]]:
        """a < x < b is two."""
        if self.ahead == "(" and {*self.bracket()} & {*RELATIONS}:
            with self.nested():
                self.tokens.pop()
                sides = self.any_of()
            self.close("(")
            return [sides]
        left, found = self.sum(), []
        while sign := self.take(*RELATIONS):
            right = self.sum()
            g = lift(left - right if sign in "≥>" else right - left)
            if self._is_first_site and changes_by_jumps_alone(g):
                raise InputError("it changes only by jumps. Compare what is inside, as in x > 1.")
            found.append(faces(self.problem, Side(g, sign in "<>")))
            self.side_count += len(found[-1])
            _check_count(self.side_count)
            left = right
        if self.ahead in ("=", "!", "≠"):
            raise InputError("say from which side the level is reached, with >= or <=.")
        if self.ahead in ("&", "|"):
            raise InputError("join conditions with the words `and` and `or`.")
        if not found:
            self.end()
            raise InputError("it compares nothing. Write a condition such as x >= 1.")
        return found


def read_sides(text: str, scope: Scope, problem: Problem, at: Indices) -> list[Side]:
    with reading(text):
        parser = _ConditionParser(text, scope, at)
        parser.problem = problem
        sides = parser.any_of()
        parser.end()
    return sides


def condition(text: str, scope: Scope, equation: Equation) -> list[Side]:
    """Sides of which any one stops a path. With a free index, any site does."""
    sides: list[Side] = []
    alike: dict[tuple, list[Side]] = {}  # sides that differ only in their site have like units
    for _, found in scope.lattice.instances(partial(read_sides, text, scope, equation.problem)):
        sides += found
        for k, side in enumerate(found):
            alike.setdefault((k, side.guard), []).append(side._replace(guard=None))
        _check_count(len(alike))
    has_several_sites = len(sides) > len(found)
    if has_several_sites and len(sides) > MOST_SIDES:
        sides = [nearest(equation, x)._replace(guard=guard) for (_, guard), x in alike.items()]
    elif not has_several_sites:
        sides = [with_nearest_part(equation, side) for side in sides]
    if not any(side.g.varies for side in sides):
        raise InputError("depends on neither the state nor the time. Compare a variable.")
    return sides
