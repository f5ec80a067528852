"""What the values at t_end say about how far their means and variances can be trusted."""

from collections.abc import Iterator

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.statistics import tails
from sdeint_cli.statistics.moments import Moments
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.stretch import Stretch

_MOST_WARNINGS = 5


class EndValues:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.problem = experiment, experiment.problem
        self._shape = len(experiment.methods), len(experiment.observables)

    def prepare(self, part: Part) -> None:
        part.summary["frozen"] = np.ones((self._shape[0], self.problem.d), dtype=bool)

    def see(self, part: Part, stretch: Stretch) -> None:
        """For the last states of the paths."""
        x0 = stretch.start[0] if self.problem.start else self.problem.x0_parts[0, :, None]
        with np.errstate(all="ignore"):
            still = abs(stretch.states[-1, 0] - x0) < 2**-48 * abs(x0)
        count = len(stretch.paths)
        is_lost = stretch.lives[:count] < len(stretch.n)
        part.summary["frozen"][stretch.run] &= (still[:, :count] | is_lost).all(axis=1)

    def record(self, ordered: np.ndarray, part: Part) -> None:
        """From sorted values (runs, observables, paths) at t_end."""
        middle = (~np.isnan(ordered)).sum(axis=-1, keepdims=True) // 2
        part.summary["median"] = np.take_along_axis(ordered, middle, axis=-1)[..., 0]
        part.summary["outermost"] = tails.outermost(ordered)

    def merge(self, total: Summary, part: Summary) -> None:
        if "median" not in total:
            total |= {key: part[key] for key in ("median", "outermost", "frozen")}
            return
        total["median"] = np.where(np.isnan(total["median"]), part["median"], total["median"])
        both = np.concatenate([total["outermost"], part["outermost"]], axis=-1)
        total["outermost"] = tails.outermost(np.sort(both, axis=-1))
        total["frozen"] = total["frozen"] & part["frozen"]

    def warnings(self, total: Summary, moments: Moments) -> list[str]:
        if "median" not in total or not self.experiment.is_random:
            return []
        is_free = moments.alive[:, -1].all() and not self.experiment.stop_when
        found = [*self._frozen(total)] if is_free else []
        for run in range(self._shape[0]):
            # Where the steps are to blame, more samples would only make it worse.
            if not total["unresolved"][run, 0]:
                found += self._tails(total, moments, run)
        return list(dict.fromkeys(found))[:_MOST_WARNINGS]

    def _frozen(self, total: Summary) -> Iterator[str]:
        problem = self.problem
        rates = problem.values(problem.f)
        for j in sorted(
            variables_in(self.experiment.observables.values())
            & {*range(self.experiment.equation.d)}
        ):
            if total["frozen"][:, j].all() and abs(rates[j]) > 0 and not self.experiment.extended:
                yield (
                    f"{problem.variables[j]} moves by no more than its own rounding, so its "
                    "variance is lost. Use `precision: extended`, or shift the variable toward 0."
                )

    def _tails(self, total: Summary, moments: Moments, run: int) -> Iterator[str]:
        n = int(moments.alive[run, -1, 0])
        for j, (text, formula) in enumerate(self.experiment.observables.items()):
            median = total["median"][run, j]
            with np.errstate(all="ignore"):
                top = -np.sort(-np.nan_to_num(abs(total["outermost"][run, j] - median)))
            events = np.count_nonzero(top)
            is_switched = any(x.op == "if_positive" for x in nodes([formula]))
            if events < min(tails.FEWEST_EVENTS, n / 4):
                # One value on nearly all paths, as at a stop, says nothing about tails either.
                carries_the_mean = top.sum() / n > 0.01 * abs(median)
                if is_switched or carries_the_mean:
                    yield (
                        f"{text} is {median:g} at t_end on all but {events} of the paths. If other "
                        "values are rare, its interval is too narrow. More samples are needed."
                    )
            # Scatter at round-off, as of an invariant, says nothing about tails.
            elif top[0] > 1e-10 * abs(median) and tails.is_heavy(top, n, moments.root[run, -1, j]):
                yield (
                    f"{text} is heavy-tailed at t_end. Its mean may not exist if it has no bound, "
                    "and its interval may be too narrow. Use far more samples, "
                    "or a tamer observable such as its log."
                )
