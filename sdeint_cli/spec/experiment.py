"""A spec after all checks: what the studies work from."""

import copy
import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.problems.conditions import Side
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.memories import Memories
from sdeint_cli.problems.problem import Field, Problem
from sdeint_cli.problems.pulses import first_unresolved_time
from sdeint_cli.spec.choices import Aim
from sdeint_cli.spec.coefficients import TypedTerms
from sdeint_cli.spec.data_files import DataFile
from sdeint_cli.spec.increments import IncrementFile
from sdeint_cli.spec.models import Spec
from sdeint_cli.spec.reference import Means, Reference, fine_grid

# The keys that only some studies read.
STUDY_KEYS = {
    "reference": ("convergence", "work_precision"),
    "observables": ("convergence", "simulate", "estimate"),
    "sampling": ("convergence",),
    "tolerance": ("estimate",),
    "budget": ("estimate",),
    "fit": ("convergence",),
    "save": ("simulate",),
    "save_every": ("simulate",),
    "surfaces": ("simulate",),
    "stop_when": ("simulate", "estimate"),
    "quantiles": ("simulate",),
    "target_error": ("work_precision",),
}

_USERS_NAMES = (
    "parameters",
    "invariants",
    "holds",
    "means",
    "x0",
    "indices",
    "stop_when",
    "observables",
)


@dataclass(frozen=True, eq=False)
class Experiment:
    spec: Spec  # with every default filled in
    name: str
    equation: Equation
    methods: dict[str, Integrator]  # by label
    step_sizes: tuple[Fraction, ...]
    t0: Fraction
    t_end: Fraction
    samples: int
    reference: Reference
    observables: dict[str, Formula]
    memories: Memories
    profiles: dict[str, dict[str, Any]]  # for each typed with an index: its first, count and ends
    stop_when: dict[str, list[Side]]  # by event
    aim: Aim | None  # of an estimate, whose one step size is that of its first level
    increments: IncrementFile | None
    files: tuple[DataFile, ...]  # of parameters and starts
    unchecked: tuple[str, ...]  # what could be neither proved nor checked as far as paths go
    coefficients: TypedTerms  # as they were read, before any conversion
    f: Field  # the same for `f`, or for B∇H
    doubts: tuple[str, ...]  # where the spec is valid, but may not say what its author meant

    @property
    def problem(self) -> Problem:
        return self.equation.problem

    @property
    def all_step_sizes(self) -> list[Fraction]:
        fine = fine_grid(self.reference)
        return [*self.step_sizes, *([fine.h] if fine else [])]

    @property
    def has_mean_square(self) -> bool:
        return not (self.discrete or isinstance(self.reference, Means))

    @property
    def has_exact_reference(self) -> bool:
        return self.spec.study in STUDY_KEYS["reference"] and self.reference is None

    @property
    def is_random(self) -> bool:
        return self.equation.is_noisy or bool(self.problem.start)

    @property
    def precision(self) -> Precision:
        return Precision(self.spec.precision)

    @property
    def chooses_sites_by_noise(self) -> bool:
        """Whether a condition watches the nearest of many sites, and their noises differ."""
        return any(side.is_chosen_by_noise for sides in self.stop_when.values() for side in sides)

    @cached_property
    def observed(self) -> tuple[list[Formula], Layout]:
        """The observables as they are computed: in a looped lattice, a profile is one array."""
        formulas = list(self.observables.values())
        sizes = [1] * len(formulas)
        if not self.problem.is_looped:
            return formulas, Layout()
        for profile in reversed(self.profiles.values()):
            places = slice(profile["first"], profile["first"] + profile["count"])
            formulas[places] = [formulas[places.start]]
            sizes[places] = [profile["count"]]
        return formulas, Layout(tuple(sizes))

    @cached_property
    def running_on(self) -> list[str]:
        """The observables that may change after a stop."""
        return [name for name, x in self.observables.items() if self.memories.runs_on(x)]

    @property
    def what_runs_on(self) -> str:
        return (
            f"In {self.running_on[0]}, t and W run on after a path has stopped, while its state "
            "rests. For the time of the stop, write stop_time."
        )

    def weak_order(self, integrator: Integrator, observable: Formula, h: Fraction) -> float:
        """What the method, the stops and the memories allow. Infinity if all are exact."""
        is_noisy = self.equation.is_noisy
        return min(
            integrator.orders.weak if integrator.orders else math.inf,
            self.memories.order(observable, self.t0, h, is_noisy),
            1 if self.stop_when else math.inf,
        )

    @property
    def discrete(self) -> bool:
        return self.spec.increments.law == "discrete"

    @property
    def _unread(self) -> set[str]:
        return {key for key, studies in STUDY_KEYS.items() if self.spec.study not in studies}

    @property
    def notes(self) -> list[str]:
        ignored = sorted(self._unread & self.spec.model_fields_set)
        notes = [f"`{key}` has no effect in {self.spec.a_study}." for key in ignored]
        problem = self.spec.problem
        if problem and problem.has_flat_diffusion and self.equation.rows > 1 and not problem.noise:
            notes.append(
                "all variables share one W here, whereas other tools give each its own for such "
                "a `diffusion`. Say which you mean, with `noise: shared` or `noise: diagonal`."
            )
        return [*notes, *self.doubts]

    @property
    def cautions(self) -> list[str]:
        """The warnings that the spec alone gives rise to."""
        found = [*self.unchecked, *self.equation.cautions()]
        finest = Grid(self.t0, self.t_end, min(self.step_sizes))
        if self.aim:  # which finds its own steps
            finest = replace(finest, h=finest.h / 2**20)
        elif (t := first_unresolved_time(self.equation, self.memories, finest)) is not None:
            found.append(
                f"a coefficient changes within one step, first near t = {t:g}. The methods may "
                "miss that, so the results may be far off. Use a smaller step size."
            )
        for label, integrator in self.methods.items():
            found += [f"{label} {text}" for text in integrator.cautions(finest.h)]
        return found

    def data(self) -> dict[str, Any]:
        """The spec as plain data, which gives the same numbers when it is run."""
        return _short(self.spec.model_dump(by_alias=True, exclude=self._unread))

    def question(self) -> str:
        """A digest that does not change with the name, the tolerance or the budget."""
        beside = ("name", "description", "tolerance", "budget")
        return self.digest({key: x for key, x in self.data().items() if key not in beside})

    def digest(self, data: dict[str, Any] | None = None) -> str:
        """Changes with anything that the user gave. `data` takes the place of the spec's own."""
        # A file counts by its content, so that its copy in a result folder is the same.
        data = self.with_files(data or self.data(), lambda file, key: file.digests[key])
        given = json.dumps([data, self.increments and self.increments.digest])
        return hashlib.sha256(given.encode()).hexdigest()

    def with_files(
        self, data: dict[str, Any], place: Callable[[DataFile, str], str]
    ) -> dict[str, Any]:
        """A copy of the spec's data, with another `place` for each file of its problem."""
        data = copy.deepcopy(data)
        for file in self.files:
            data["problem"][file.key][file.head] |= {key: place(file, key) for key in file.paths}
        return data


def _short(data: Any, key: str = "") -> Any:
    """Without empty keys, and with the shorthands that users write."""
    if isinstance(data, list):
        if key in ("structure", "correlation") and len(data) == 1:
            return data[0][0]
        is_column = key == "diffusion" and all(isinstance(x, list) and len(x) == 1 for x in data)
        return (
            [row[0] for row in data]
            if is_column
            else [_short(x) if key == "diffusion" else _short(x, key) for x in data]
        )
    if not isinstance(data, dict) or key in _USERS_NAMES:
        return data
    items = {name: _short(value, name) for name, value in data.items()}
    kept = {name: value for name, value in items.items() if value not in (None, [], {})}
    if kept.get("symmetric") is False:
        del kept["symmetric"]
    lone = {"methods": "name", "method": "name", "reference": "method", "increments": "law"}
    return kept[lone[key]] if list(kept) == [lone.get(key)] else kept
