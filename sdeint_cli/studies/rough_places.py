"""Whether the paths that were walked met a place at which their method solves another equation."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.problems import roughness
from sdeint_cli.problems.roughness import Flaw, RoughPlace
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.ensemble import Run

_KEY = "rough_places"
_ZOOMS = 2  # what looks rough at a thousandth of a step is rough for the method


def harmful_flaws(integrator: Integrator) -> set[Flaw]:
    """Those that the equation may have, and at which this method would go wrong."""
    equation = integrator.equation
    form = equation.typed_form
    is_exact = isinstance(integrator.method, ExactFlow)
    is_converted = integrator.is_maruyama != form.is_ito
    found = set()
    if roughness.can_have_poles(form) and integrator.orders:
        found.add(Flaw.POLE)
    is_warned_of = is_converted and equation.rough_edge
    is_safe = not is_converted and (form.is_ito or is_exact)
    if roughness.can_be_rough(form) and not (is_warned_of or is_safe):
        found |= {Flaw.JUMP, Flaw.ROOT}
    return found


def any_was_met(total: Summary) -> bool:
    return not np.isnan(total.get(_KEY, np.nan)).all()


class RoughPlaces:
    """The summary has, for each run and flaw, the variable and its value where it was first met."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = runs
        self.flaws = [harmful_flaws(run.integrator) for run in runs]

    def prepare(self, part: Part) -> None:
        part.summary[_KEY] = np.full((len(self.runs), len(Flaw), 2), np.nan)

    def look(
        self, part: Part, index: int, before: np.ndarray, after: np.ndarray, dW: np.ndarray
    ) -> None:
        """At steps of run `index`, by their two ends (variables, n) and their noise (noises, n)."""
        run = self.runs[index]
        met = part.summary[_KEY][index]
        sought = {flaw for flaw in self.flaws[index] if np.isnan(met[flaw, 0])}
        if not sought:
            return
        form = run.integrator.equation.typed_form
        some = roughness.evenly(before.shape[1], roughness.most_points(form))
        found = []
        if sought - {Flaw.POLE}:
            h = float(run.grid.h)
            found += roughness.rough_diffusion(form, before[:, some], dW[:, some], h, _ZOOMS)
        if Flaw.POLE in sought:
            found += roughness.pole_of_drift(form, before[:, some], after[:, some])
        for place in found:
            if place.flaw in sought:
                met[place.flaw] = place.variable, place.value

    def merge(self, total: Summary, part: Summary) -> None:
        earlier = total.get(_KEY, np.nan)
        total[_KEY] = np.where(np.isnan(earlier), part[_KEY], earlier)

    def met(self, total: Summary, index: int) -> Iterator[RoughPlace]:
        for flaw, (variable, value) in enumerate(total[_KEY][index] if _KEY in total else ()):
            if not np.isnan(variable):
                yield RoughPlace(flaw=Flaw(flaw), variable=int(variable), value=value)

    def warnings(self, total: Summary, method_key: str = "method") -> Iterator[str]:
        """`method_key` is the key of the spec under which another method would be named."""
        for index, run in enumerate(self.runs):
            for place in self.met(total, index):
                where = place.text(run.integrator.equation.problem)
                yield f"{run.label}: {where}, {_advice(run.integrator, place.flaw, method_key)}"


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
