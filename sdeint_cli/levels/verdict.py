"""What a reader is told of the step errors: always in tables, and in words if they matter."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.calculus import rounding_scales, variables_in
from sdeint_cli.levels.changes import MOST_TIMES, Result
from sdeint_cli.measures.moments import MeanOverTime
from sdeint_cli.outcome import Outcome, Row, finite
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import exact
from sdeint_cli.statistics.intervals import student_series
from sdeint_cli.statistics.ladder import StepError
from sdeint_cli.walk.run import Run

Errors = Mapping[Result, StepError | None]

_MATTERS = 0.5  # of an interval's half-width; then it misses the truth in one run of six
_HARMLESS = 0.25
_VAGUE = 3  # half-widths, up to which an error cannot be ruled out
_WITHOUT_NOISE = 1e-4  # of its size, beyond which a result that has no interval is in doubt
_FEWEST_EVENTS = 20
_FLUKE = 0.05
_COLUMNS = {"mean_time": "time_step_error"}


def with_step_errors(tables: dict[str, Iterable[Row]], errors: Mapping[str, Errors]) -> None:
    """Add the columns to the tables, for these errors by method."""
    entries: dict[tuple, Row] = {}
    for label, own in errors.items():
        for result, found in own.items():
            column = _COLUMNS.get(result.column, "step_error")
            entry = entries.setdefault((label, result.name, result.t, result.quantile), {})
            entry[column] = found and finite(found.error.value + 0.0)

    def completed(rows: Iterable[Row], value: str) -> Iterator[Row]:
        for row in rows:
            name = row.get("observable", row.get("event"))
            key = row["method"], name, row.get("t"), row.get("quantile")
            yield row | entries.get(key, {}) if row[value] is not None else row

    tables["statistics"] = completed(tables["statistics"], "mean")
    for table, value in (("passage", "probability"), ("quantiles", "value")):
        if table in tables:
            tables[table] = list(completed(tables[table], value))


class _Judged(NamedTuple):
    result: Result
    found: StepError
    scale: float  # the half-width of its interval, or what stands for that

    @property
    def excess(self) -> float:
        return abs(self.found.error.value) / self.scale


@dataclass(frozen=True)
class Verdict:
    """On one run."""

    experiment: Experiment
    run: Run
    errors: Errors
    means: Mapping[str, MeanOverTime]
    events: Mapping[str, int]  # the stops that the step errors rest on
    paths: int  # that they rest on
    outcome: Outcome

    @cached_property
    def _rows(self) -> dict[tuple, Row]:
        """Of this run, in the short tables."""
        tables = self.outcome.tables
        rows = (row for name in ("passage", "quantiles") for row in tables.get(name, ()))
        return {
            (row.get("observable", row.get("event")), row.get("t"), row.get("quantile")): row
            for row in rows
            if row["method"] == self.run.label
        }

    def _scale(self, result: Result, found: StepError) -> float | None:
        """An early interval may be ever so narrow, so a mean is judged by its widest."""
        if result.table == "statistics":
            mean = self.means[result.name]
            is_last = result.t == float(self.experiment.t_end)
            half_width = mean.last_half_width if is_last else mean.widest_half_width
            size = mean.largest
        else:
            row = self._rows.get((result.name, result.t, result.quantile), {})
            prefix = "time_" * (result.column == "mean_time")
            low, high = row.get(f"{prefix}ci_low"), row.get(f"{prefix}ci_high")
            if low is None or high is None:
                return None
            half_width = (high - low) / 2
            size = abs(high - float(self.experiment.t0)) if prefix else abs(high)
        # The scatter of an invariant is nothing but step error, so its interval is no yardstick.
        deviation = half_width * math.sqrt(self.experiment.samples) / 2
        is_constant = deviation < min(2 * found.error.deviation, _WITHOUT_NOISE * size)
        if is_constant or not self.experiment.is_random:
            return _WITHOUT_NOISE * size or None
        rounding = self._round_off * size
        return max(half_width, rounding) if half_width + rounding > 0 else None

    @property
    def _round_off(self) -> float:
        """Relative, after all steps."""
        return 16 * self.experiment.precision.round_off * math.sqrt(self.run.grid.steps)

    def _beyond_round_off(self, judged: list[_Judged]) -> list[_Judged]:
        """x^2 + y^2 - 1 may be nothing but the round-off of its terms, which x0 shows."""
        problem, d = self.experiment.problem, self.experiment.equation.d
        names = {x.result.name for x in judged if x.result.table != "passage"}
        formulas = {
            name: x
            for name, x in self.experiment.observables.items()
            if name in names and max(variables_in([x]), default=0) < d
        }
        scales = problem.arrays(rounding_scales(formulas.values()), problem.x0_parts[0][:, None])
        sizes = {
            name: x.max(where=np.isfinite(x), initial=0)
            for name, x in zip(formulas, scales, strict=True)
        }
        return [
            x
            for x in judged
            if abs(x.found.error.value) >= self._round_off * sizes.get(x.result.name, 0)
        ]

    @cached_property
    def _judged(self) -> list[_Judged]:
        return [
            _Judged(result=result, found=found, scale=scale)
            for result, found in self.errors.items()
            if found and (scale := self._scale(result, found))
        ]

    @cached_property
    def large_errors(self) -> list[_Judged]:
        large = [x for x in self._judged if x.excess > _MATTERS and x.found.error.is_clear]
        t_end = float(self.experiment.t_end)
        # Of many times, one would look clear by chance.
        large = [x for x in large if x.result.t in (None, t_end) or _is_very_clear(x.found)]
        large = large and self._beyond_round_off(large)
        is_lattice = self.experiment.profiles or self.experiment.problem.has_many_sites
        return list(filter(self._is_no_fluke, large)) if is_lattice else large

    def _is_no_fluke(self, judged: _Judged) -> bool:
        """Among the many sites of a profile, and on the few paths of a large lattice."""
        error = judged.found.error
        if not error.margin:
            return True
        is_last = judged.result.t in (None, float(self.experiment.t_end))
        tries = self._sites.get(judged.result.name, 1) * (1 if is_last else MOST_TIMES)
        score = abs(error.value) / error.margin * student_series(max(self.paths - 1, 2))
        return tries * exact.chance_beyond(score, freedom=self.paths - 1) < _FLUKE

    @cached_property
    def _sites(self) -> dict[str, int]:
        """Of the profile that each observable belongs to."""
        names = list(self.experiment.observables)
        profiles = self.experiment.profiles.values()
        return {name: x["count"] for x in profiles for name in names[x["first"] :][: x["count"]]}

    def tell_what_matters(self) -> None:
        large = self.large_errors
        t_end = float(self.experiment.t_end)
        worst = max(large, key=lambda x: (x.result.t in (None, t_end), x.excess))
        error = worst.found.error.value
        others = {(x.result.column, x.result.name, x.result.quantile) for x in large}
        interval = f", beside an interval of ±{worst.scale:.2g}" * self.experiment.is_random
        more = " Halving the step does not settle it yet, so that is a guess." * (
            not worst.found.settles
        )
        more += f" It also matters to {len(others) - 1:,} more." * (len(others) > 1)
        self.outcome.warn(
            f"{self.run.label}: the step size makes {_title(worst.result)} about {abs(error):.2g} "
            f"too {'large' if error > 0 else 'small'}{interval}.{more} Use a step size of "
            f"{min(map(self._step_that_would_do, large)):g} or less, or `study: estimate`."
        )
        shown = {x.result.name for x in large if x.result.table == "statistics"}
        details = self.outcome.details.setdefault("step_errors_matter", {})
        details[self.run.label] = {
            "statistics": sorted(shown),
            "tables": sorted({x.result.table for x in large}),
        }

    def _step_that_would_do(self, judged: _Judged) -> float:
        """Rounded down to 1, 2 or 5 times a power of ten."""
        halvings = math.log(judged.excess / _HARMLESS) / math.log(max(2, judged.found.ratio))
        h = max(float(self.run.grid.h) * 2**-halvings, 1e-300)
        power = 10.0 ** math.floor(math.log10(h))
        return max((digit * power for digit in (1, 2, 5) if digit * power <= h), default=power)

    def vague_results(self) -> list[_Judged]:
        """Those at t_end whose error may be large, for all that is known."""
        t_end = float(self.experiment.t_end)
        return [
            x
            for x in self._judged
            if x.result.t in (None, t_end) and _bound(x.found) > _VAGUE * x.scale
        ]

    def tell_of_rare_events(self) -> None:
        label = self.run.label
        for event, count in self.events.items():
            chance = self._rows[event, None, None]["probability"]
            # If a fair share of the run was walked again, it has hardly more events itself.
            if chance and count < min(_FEWEST_EVENTS, chance * self.experiment.samples / 2):
                self.outcome.warn(
                    f"{label}: too few events were seen to judge the step error of {event}: "
                    f"{count} among the paths that were walked again. The chance may be further "
                    "off than its interval says. Use `study: estimate`, or more samples."
                )
                return

    def tell_what_is_unknown(self) -> None:
        label = self.run.label
        unknown = [x for x, found in self.errors.items() if x.quantile and not found]
        remarks = [
            f"{label}: too few paths to judge the step error of {_title(x)}." for x in unknown[:1]
        ]
        if vague := self.vague_results():
            worst = max(vague, key=lambda x: _bound(x.found) / x.scale)
            text = (
                f"{label}: the step error of {_title(worst.result)} is known only to be below "
                f"{_bound(worst.found):.2g}. `study: estimate` would find it."
            )
            if self.experiment.equation.may_reach_an_edge:  # where it mostly is large
                self.outcome.warn(text)
            else:
                remarks.append(text)
        if remarks:
            self.outcome.details.setdefault("remarks", []).extend(remarks)


def _bound(found: StepError) -> float:
    return abs(found.error.value) + found.error.margin


def _is_very_clear(found: StepError) -> bool:
    return abs(found.error.value) > 2.3 * found.error.margin


def _title(result: Result) -> str:
    if result.table == "passage":
        return f"the {'chance' if result.column == 'probability' else 'mean time'} of {result.name}"
    kind = f"quantile {result.quantile:g}" if result.quantile else "mean"
    return f"the {kind} of {result.name} at t = {result.t:g}"
