"""An SDE whose variables and noises are arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.formula import ZERO, Formula, lift
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.algebra.site_calculus import absolute_row_sums, extents
from sdeint_cli.algebra.sites import Layout, gathered
from sdeint_cli.algebra.sparse import movers, sparse
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.identities import is_analytic
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.problems.looped import pair_poles, trials
from sdeint_cli.problems.looped.channels import Channels
from sdeint_cli.problems.looped.correction import acts_site_by_site, correction
from sdeint_cli.problems.looped.stencil import Stencil, StencilForm
from sdeint_cli.problems.problem import Column, Field
from sdeint_cli.problems.roughness import RoughPlace

_SITES_IN_A_MOMENT = 1 << 18
_OPERATIONS_IN_A_MOMENT = 1 << 27
_MOST_PROBED_SITES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopedEquation(Equation):
    """It has a field for each channel."""

    channels: Channels

    @property
    def wieners(self) -> int:
        return self.channels.wieners

    @property
    def noise_layout(self) -> Layout:
        return self.channels.layout

    def by_noise(self, w: Scalar, j: int) -> Scalar:
        return gathered(w, self.wieners, self.channels.each[j].places)

    def covariances(self, along: Sequence[Formula]) -> list[Formula]:
        if self.channels.are_independent:
            return list(along)
        by_process = self.channels.by_process(along)
        return [lift(self.by_noise(by_process, j)) for j in range(self.noises)]

    @cached_property
    def kind(self) -> Kind:
        return trials.kind_of(self.problem, self.fields, self.channels, self.d)

    @property
    def kind_text(self) -> str:
        """Nothing has asked whether fields that commute are multiples of one."""
        if self.kind is Kind.COMMUTING:
            return "The drift and the noise of the equation all commute."
        return self.kind.value

    @cached_property
    def correction(self) -> Field:
        return correction(self.problem, self.fields[1:], self.channels)

    def acts_site_by_site(self, j: int, formulas: Sequence[Formula]) -> bool:
        return acts_site_by_site(self.channels, j, sparse(self.fields[1 + j]), formulas)

    @cached_property
    def operations(self) -> int:
        parts = extents(self.typical_ode.f, self.problem.layout)
        return max(1, sum(extent.sites * extent.partners for _, extent in parts))

    @property
    def states_in_a_moment(self) -> int:
        return max(
            1, min(_SITES_IN_A_MOMENT // self.rows, _OPERATIONS_IN_A_MOMENT // self.operations)
        )

    @cached_property
    def fastest_rate(self) -> float:
        """Gershgorin's bound."""
        bounds = absolute_row_sums(self._typed_drift)
        values = self.problem.arrays(bounds, self.problem.x0_parts[0][:, None])
        return max(float(x.max(where=np.isfinite(x), initial=0)) for x in values)

    @cached_property
    def _stencil(self) -> Stencil:
        return Stencil(self, self.channels)

    @cached_property
    def one_site(self) -> Equation:
        """For guesses that are made near x0."""
        return self._stencil.equation(self._stencil.middle, tables_vary=False)

    @cached_property
    def typed_form(self) -> StencilForm:
        form = self._stencil.equation(self._stencil.middle, tables_vary=True).typed_form
        return StencilForm(**vars(form), stencil=self._stencil)

    @cached_property
    def pilot_places(self) -> list[RoughPlace]:
        """Trial paths would cost as much as true ones, which are checked anyway."""
        return []

    @property
    def _typed_drift(self) -> Column:
        return self.ito_drift or self.fields[0]

    @property
    def may_have_poles(self) -> bool:
        return super().may_have_poles or bool(pair_poles.within_sums(self._typed_drift))

    def crossed_poles(self, before: np.ndarray, after: np.ndarray) -> list[RoughPlace]:
        found = super().crossed_poles(before, after) if super().may_have_poles else []
        return found or pair_poles.crossed_pole(self.problem, self._typed_drift, before, after)

    @property
    def may_cross_a_pole(self) -> bool:
        return self.is_noisy and pair_poles.is_where_sites_meet(self.problem, self._typed_drift)

    @cached_property
    def edge_near_x0(self) -> str | None:
        """A front has an edge only at its ends, and a constant may differ between sites."""
        if self.one_site.edge_near_x0 or not self.may_reach_an_edge:
            return self.one_site.edge_near_x0
        sites = self._stencil.extreme_sites()[:_MOST_PROBED_SITES]
        edges = (self._stencil.equation(site, tables_vary=False).edge_near_x0 for site in sites)
        return next(filter(None, edges), None)

    @property
    def may_reach_an_edge(self) -> bool:
        """Without trial paths, none is ruled out."""
        return not is_analytic(tuple(self.typed_form.diffusion))

    def cautions(self) -> Iterator[str]:
        start = self.problem.x0_parts[0][:, None]
        noisy = [self.fields[1 + j][i] for i, own in movers(self.fields[1:]).items() for j in own]
        moving = [x for x in (*self.fields[0][: self.d], *noisy) if x is not ZERO]
        may_rest = not (self.ito_drift or self.problem.start) and self.typed_form.may_be_rough
        if may_rest and not any(np.nan_to_num(x).any() for x in self.problem.arrays(moving, start)):
            yield from self.one_site.cautions()
