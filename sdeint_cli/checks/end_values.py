"""What the values at t_end say about how far their means and variances can be trusted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.measures.moments import MomentsOverTime
from sdeint_cli.measures.observables import Observables
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import End

_MOST_WARNINGS = 5
_BY_CHANCE = 0.02  # of the sites of a profile, that may seem heavy-tailed


class Extremes(NamedTuple):
    median: np.ndarray  # (runs, observables), of the first chunk that has one
    outermost: np.ndarray  # (runs, observables, values)
    frozen: np.ndarray  # (runs, d): whether no path has left x0 by more than rounding


class EndValues(Measure[None, Extremes]):
    summary_type = Extremes

    def __init__(
        self,
        ensemble: Ensemble,
        observables: Observables,
        moments: MomentsOverTime,
    ) -> None:
        super().__init__(ensemble.runs)
        self._experiment = ensemble.experiment
        self._observables = observables
        self._moments = moments

    def summarise(self, notes: None, ends: Sequence[End]) -> Extremes:
        ordered = np.array([self._observables.at_end(end)[0] for end in ends])
        for values, end in zip(ordered, ends, strict=True):
            values[:, end.batch.is_lost] = np.nan
        ordered.sort()
        middle = (~np.isnan(ordered)).sum(axis=-1, keepdims=True) // 2
        return Extremes(
            median=np.take_along_axis(ordered, middle, axis=-1)[..., 0],
            outermost=tails.outermost(ordered),
            frozen=np.array([self._is_frozen(end) for end in ends]),
        )

    def _is_frozen(self, end: End) -> np.ndarray:
        problem = self._experiment.problem
        batch = end.batch
        x0 = batch.start[0] if problem.start else problem.x0_parts[0, :, None]
        with np.errstate(all="ignore"):
            is_still = abs(batch.state[0] - x0) < 2**-48 * abs(x0)
        return (is_still[:, : batch.count] | batch.is_lost).all(axis=1)

    def merge(self, earlier: Extremes, later: Extremes) -> Extremes:
        both = np.concatenate([earlier.outermost, later.outermost], axis=-1)
        return Extremes(
            median=np.where(np.isnan(earlier.median), later.median, earlier.median),
            outermost=tails.outermost(np.sort(both, axis=-1)),
            frozen=earlier.frozen & later.frozen,
        )

    def finish(self, total: Extremes, report: Report) -> None:
        if report.outcome.equation_loses_paths or not self._experiment.is_random:
            return
        moments = report.of(self._moments)
        is_free = moments.alive[:, -1].all() and not self._experiment.stop_when
        found = [*self._frozen(total)] if is_free else []
        for index, run in enumerate(self.runs):
            if run.label not in report.blamed:  # or else more samples would make it worse
                found += self._by_profile(dict(self._tails(total, moments, index)))
        report.outcome.warn(*list(dict.fromkeys(found))[:_MOST_WARNINGS])

    def _frozen(self, total: Extremes) -> Iterator[str]:
        problem = self._experiment.equation.typical_ode
        if self._experiment.precision.has_low_part or not total.frozen.any():
            return
        observed = variables_in(self._observables.formulas) & {*range(self._experiment.equation.d)}
        if problem.is_looped:
            rates = problem.field_at(problem.f, problem.x0_parts[0][:, None])
        else:
            rates = problem.values(problem.f)
        for j in sorted(observed):
            rows = problem.layout.span(j)
            if total.frozen[:, rows].all() and (abs(rates[rows]) > 0).any():
                yield (
                    f"{problem.variables[j]} moves by no more than its own rounding, so its "
                    "variance is lost. Use `precision: extended`, or shift the variable toward 0."
                )

    def _by_profile(self, warnings: dict[int, str]) -> list[str]:
        """One for a whole profile, unless it concerns as few sites as chance would."""
        for profile in self._experiment.profiles.values():
            own = [j for j in warnings if 0 <= j - profile["first"] < profile["count"]]
            for j in own[len(own) > _BY_CHANCE * profile["count"] :]:
                del warnings[j]
            if len(own) > 1 and own[0] in warnings:
                warnings[own[0]] += f" So it is at {len(own) - 1:,} more sites."
        return list(warnings.values())

    def _tails(self, total: Extremes, moments: Moments, run: int) -> Iterator[tuple[int, str]]:
        """Each with the number of its observable."""
        paths = int(moments.alive[run, -1, 0])
        for j, (text, formula) in enumerate(self._experiment.observables.items()):
            median = total.median[run, j]
            with np.errstate(all="ignore"):
                distances = -np.sort(-np.nan_to_num(abs(total.outermost[run, j] - median)))
            events = np.count_nonzero(distances)
            if events < min(tails.FEWEST_EVENTS, paths / 4):
                # One value on nearly all paths, as at a stop, says nothing about tails.
                is_switched = any(x.op == "if_positive" for x in nodes([formula]))
                carries_the_mean = distances.sum() / paths > 0.01 * abs(median)
                if is_switched or carries_the_mean:
                    where = f"all but {events} of the paths" if events else "all paths"
                    warning = (
                        f"{text} is {median:g} at t_end on {where}. If other "
                        "values are rare, its interval is too narrow. More samples are needed."
                    )
                    yield j, warning
                continue
            # Nor does scatter at round-off, as of an invariant.
            is_round_off = distances[0] <= 1e-10 * abs(median)
            if not is_round_off and tails.is_heavy(distances, paths, moments.root[run, -1, j]):
                warning = (
                    f"{text} is heavy-tailed at t_end. Its mean may not exist if it has no bound, "
                    "and its interval may be too narrow. Use far more samples, "
                    "or a tamer observable such as its log."
                )
                yield j, warning
