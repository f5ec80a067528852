"""½ Σ_j b_j' b_j, by which Itô's drift exceeds Stratonovich's, from the stencil.

The sum runs over the Wiener processes. So the coefficient of a site is differentiated along that
site's own process alone, which may move its neighbours too.
"""

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np

from sdeint_cli.algebra.calculus import adjoints, is_over_sites, ito_correction, variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, lift, table
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.site_calculus import is_local
from sdeint_cli.algebra.sites import Across, Gather, Scatter, gathered
from sdeint_cli.algebra.sparse import Sparse, sparse
from sdeint_cli.problems.looped.channels import Channels
from sdeint_cli.problems.problem import Column, Field, Problem


def correction(problem: Problem, columns: Sequence[Column], channels: Channels) -> Field:
    b = list(map(sparse, columns))
    general = _OwnNoise(problem, b, channels)
    total = [ZERO] * problem.d
    for c, column in enumerate(b):
        if acts_site_by_site(channels, c, column, column.entries.values()):
            changes = column.mapped(partial(ito_correction, along=column))
        else:
            processes = channels.each[c].places
            entries = {i: general.change(x, processes) for i, x in column.entries.items()}
            changes = Sparse(len(column), entries)
        for i, x in changes.entries.items():
            total[i] = lift(total[i] + x / 2)
    return tuple(total)


def acts_site_by_site(
    channels: Channels, c: int, column: Sparse, formulas: Iterable[Formula]
) -> bool:
    """Whether a derivative of these along a whole channel is one along each of its processes."""
    is_shared = channels.layout.size(c) == 1
    return channels.are_independent and (is_shared or is_local(formulas, {*column.entries}))


class _OwnNoise:
    def __init__(self, problem: Problem, b: Sequence[Sparse], channels: Channels) -> None:
        self._problem = problem
        self._b = b
        self._channels = channels

    def change(self, g: Formula, processes: np.ndarray, reads: Sequence[Gather] = ()) -> Formula:
        """Of g along one process for each site. The sites see g through these `reads`."""
        total = ZERO
        for x, slope in adjoints(g).items():
            if x.op == "variable" or (is_over_sites(x) and variables_in([x])):
                total += _seen(slope, reads) * self._of_leaf(x, processes, reads)
        return total

    def _of_leaf(self, x: Formula, processes: np.ndarray, reads: Sequence[Gather]) -> Formula:
        if x.op == "variable":
            return self._of_variable(x.value, processes, reads)
        match op := x.value:
            case Gather():
                return self.change(x.args[0], processes, [op, *reads])
            case Scatter() if not reads:
                of_links = np.broadcast_to(processes, op.sites)[op.places.array]
                return lift(op(self.change(x.args[0], of_links)))
            case Across() if not reads:
                return lift(op.tangent(x.args[0], x, self.change(x.args[0], processes)))
            case Scatter() | Across():
                raise needs_writing_out("a noise that depends on the sum of another site")
        return lift(gathered(self._of_number(x), self._channels.wieners, processes))

    def _of_variable(self, j: int, processes: np.ndarray, reads: Sequence[Gather]) -> Formula:
        total = ZERO
        for column, channel in zip(self._b, self._channels.each, strict=True):
            if column[j] is not ZERO:
                apart = abs(_seen(table(channel.places), reads) - table(processes))
                is_same = self._problem.lattice.closed(lift(apply("if_positive", apart, 0, 1)), {})
                total += is_same * _seen(column[j], reads)
        return total

    def _of_number(self, x: Formula) -> Formula:
        """Along each process, for what all sites share."""
        slopes = self._problem.slopes(x)
        sizes = self._channels.layout
        along = [
            self._problem.change(slopes, column, by_site=sizes.size(c) > 1)
            for c, column in enumerate(self._b)
        ]
        return self._channels.by_process(along)


def _seen(x: Formula, reads: Sequence[Gather]) -> Formula:
    return reduce(lambda y, read: lift(read(y)), reads, x)
