"""Whether the paths that were walked met a place at which their method solves another equation."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.problems import roughness
from sdeint_cli.problems.grid import Thinning
from sdeint_cli.problems.roughness import Flaw, RoughPlace
from sdeint_cli.walk.chunk import Chunk, Part
from sdeint_cli.walk.measure import Measure, Report, Window
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.snapshots import TakenSteps, Wish

_VALUES = 1 << 18  # of the states that are held
_ZOOMS = 2  # what looks rough at a thousandth of a step is rough for the method


def harmful_flaws(integrator: Integrator) -> set[Flaw]:
    """Those that the equation may have, and at which this method would go wrong."""
    equation = integrator.equation
    form = equation.typed_form
    is_exact = isinstance(integrator.method, ExactFlow)
    is_converted = integrator.is_maruyama != form.is_ito
    found = set()
    if equation.may_have_poles and integrator.orders:
        found.add(Flaw.POLE)
    is_warned_of = is_converted and equation.rough_edge
    is_safe = not is_converted and (form.is_ito or is_exact)
    if form.may_be_rough and not (is_warned_of or is_safe):
        found |= {Flaw.JUMP, Flaw.ROOT}
    return found


class Places(NamedTuple):
    rough_places: np.ndarray  # (runs, flaws, 2): the variable and its value at the first place met


class RoughPlaces(Measure[list[list[TakenSteps]] | None, Places]):
    """Looks at the steps of the first paths. No smaller step would show such a fault.

    `method_key` is the key of the spec under which another method would be named.
    """

    summary_type = Places

    def __init__(self, runs: Sequence[Run], paths: int, method_key: str = "method") -> None:
        super().__init__(runs)
        self._flaws = [harmful_flaws(run.integrator) for run in runs]
        self.has_wishes = any(self._flaws)
        self._paths = paths
        self._method_key = method_key

    def begin(self, chunk: Chunk, part: Part) -> list[list[TakenSteps]] | None:
        return [[] for _ in self.runs] if self.has_wishes and not chunk.number else None

    def wish(self, notes: list[list[TakenSteps]] | None, run: int) -> Wish | None:
        if notes is None or not self._flaws[run]:
            return None
        steps = self.runs[run].grid.steps
        equation = self.runs[run].integrator.equation
        paths = self._paths
        if equation.problem.is_looped:  # a few paths at many times, since each has many sites
            paths = min(paths, max(1, _VALUES // (16 * equation.rows)))
        every = 1 + steps * paths * equation.rows // _VALUES
        return Wish(times=Thinning(steps, k=every), paths=paths, with_steps=True)

    def see(self, notes: list[list[TakenSteps]] | None, window: Window) -> None:
        if notes is not None and window.snapshots:
            notes[window.run].append(window.snapshots.whole_steps())

    def summarise(self, notes: list[list[TakenSteps]] | None, ends: Sequence[End]) -> Places | None:
        if notes is None:
            return None
        met = np.full((len(self.runs), len(Flaw), 2), np.nan)
        for index, held in enumerate(notes):
            for place in self._met(index, TakenSteps.joined(held)) if held else ():
                met[index, place.flaw] = place.variable, place.value
        return Places(met)

    def _met(self, index: int, steps: TakenSteps) -> list[RoughPlace]:
        if not len(steps.n):
            return []
        run = self.runs[index]
        sought = self._flaws[index]
        form = run.integrator.equation.typed_form
        equation = run.integrator.equation
        some = steps.where(roughness.evenly(len(steps.n), equation.states_in_a_moment))
        found = []
        if sought - {Flaw.POLE}:
            h = float(run.grid.h)
            dW = form.noise_at_points(some.noise.dW)
            found += roughness.rough_diffusion(form, form.points(some.before), dW, h, _ZOOMS)
        if Flaw.POLE in sought:
            found += equation.crossed_poles(some.before, some.after)
        return [place for place in found if place.flaw in sought]

    def warnings(self, total: Places) -> Iterator[tuple[Run, str]]:
        for run, met in zip(self.runs, total.rough_places, strict=True):
            for flaw, (variable, value) in zip(Flaw, met, strict=True):
                if not np.isnan(variable):
                    place = RoughPlace(flaw=flaw, variable=int(variable), value=value)
                    where = place.text(run.integrator.equation.typed_form.problem)
                    advice = _advice(run.integrator, flaw, self._method_key)
                    yield run, f"{run.label}: {where}, {advice}"

    def finish(self, total: Places, report: Report) -> None:
        for run, text in self.warnings(total):
            report.blamed.add(run.label)
            report.outcome.warn(text)


def usual_paths(samples: int) -> int:
    """Enough to meet a share of paths that could move a mean out of its interval."""
    return min(max(64, math.ceil(2 * math.sqrt(samples))), 2048)


def _advice(integrator: Integrator, flaw: Flaw, key: str) -> str:
    equation = integrator.equation
    if flaw is Flaw.POLE and integrator.method.name == "implicit_euler":
        return (
            "and paths cross that place. Its effect is found only slowly as the steps shrink, so "
            "compare with a smaller step size, or stop the paths before it."
        )
    if flaw is Flaw.POLE:
        formulas = "give formulas and " * equation.problem.has_functions
        return (
            "and paths step across that place. The results may be far off, and smaller steps "
            f"hardly help. If the drift pushes away from it, {formulas}use "
            f"`{key}: implicit_euler`, which keeps to one side. Otherwise stop the paths before it."
        )
    harm = (
        "and paths get there. The method may then converge to another process, so the results "
        "may be far off at any step size."
    )
    if equation.ito_drift:
        return f"{harm} Use `{key}: euler_maruyama`, which keeps Itô's form."
    if flaw is Flaw.ROOT:
        return f"{harm} Stratonovich's form has several solutions there; type Itô's form."
    return f"{harm} {equation.remedy_for_a_jump}"
