"""A condition under `stop_when` on a looped lattice. Its bridge goes to the nearest site."""

from functools import partial

from sdeint_cli.algebra.calculus import adjoints, derivative_along, is_over_sites, variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, factors, lift
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.loops import frame_of
from sdeint_cli.algebra.numbers import apply, dot
from sdeint_cli.algebra.sites import Gather, Total, at_peak
from sdeint_cli.algebra.templates import free_indices
from sdeint_cli.errors import InputError
from sdeint_cli.problems.conditions import Side
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.nearest import rank_by_noise
from sdeint_cli.spec.conditions import read_sides


def site_condition(text: str, scope: Scope, equation: Equation) -> list[Side]:
    """Sides of which any one stops a path."""
    lattice = scope.lattice
    ((at, found),) = lattice.instances(partial(read_sides, text, scope, equation.problem))
    sides = []
    for side in found:
        guard = side.guard
        if guard and free_indices(guard.g) and free_indices(side.g):
            raise needs_writing_out("an index on both sides of `and`")
        size = frame_of(at).size
        if guard:
            guard = guard._replace(g=lift(Total(size, is_max=True)(lattice.closed(guard.g, at))))
        g = lattice.closed(side.g, at)
        g, size = (g, size) if free_indices(side.g) else _opened(equation, g)
        sides.append(_nearest(equation, side._replace(g=g, guard=guard), size))
        equation.problem.slopes(sides[-1].g)  # so that one which has none is refused now
    if not any(variables_in([side.g]) for side in sides):
        raise InputError("depends on neither the state nor the time. Compare a variable.")
    return sides


def _opened(equation: Equation, g: Formula) -> tuple[Formula, int]:
    """u[i] − 2 for max(i, u[i]) − 2, and the number of its sites. Any other g has one."""
    offset, rest = ZERO, g
    if g.op == "add" and sum(arg.varies for arg in g.args) == 1:
        offset, rest = sorted(g.args, key=lambda arg: arg.varies)
    scale, rest = factors(rest)
    if rest.op == "total" and rest.value.is_max and equation.problem.constant(scale) > 0:
        return lift(offset + scale * rest.args[0]), rest.value.size
    return g, 1


def _nearest(equation: Equation, side: Side, size: int) -> Side:
    """As `nearest.nearest`, from the g of all sites."""
    largest = lift(Total(size, is_max=True)(side.g))
    variance = _variance(equation, side.g) if size > 1 else ZERO
    if not variance.varies:
        return side._replace(g=largest)
    chosen = at_peak(size, rank=rank_by_noise(side.g, variance), value=side.g)
    g = lift(apply("if_positive", -largest, chosen, largest))
    return side._replace(g=g, is_chosen_by_noise=True)


def _variance(equation: Equation, g: Formula) -> Formula:
    """Of dg/√dt at each site, as if the own noises of different sites were independent.

    That is good enough to rank them. With a sum in g, the plain distance decides.
    """
    layout = equation.noise_layout
    columns = list(enumerate(equation.fields[1:]))
    shared = [derivative_along([g], column)[0] for c, column in columns if layout.size(c) == 1]
    own = [column for c, column in columns if layout.size(c) > 1]
    slopes = adjoints(g)
    at_site = {x.value: slope for x, slope in slopes.items() if x.op == "variable"}
    along = [equation.problem.change(at_site, column, by_site=True) for column in own]
    for x, slope in slopes.items():
        if isinstance(x.value, Gather) and x.args[0].op == "variable":
            along += [slope * x.value(column[x.args[0].value]) for column in own]
        elif is_over_sites(x):
            return ONE
    return lift(dot([*shared, *along], [*shared, *along]))
