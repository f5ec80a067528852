"""Whether the paths that were walked met a place at which their method solves another equation."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.methods.flow import ExactFlow
from sdeint_cli.problems import roughness
from sdeint_cli.problems.roughness import Flaw, RoughPlace
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.snapshots import TakenSteps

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


class RoughPlaces:
    """What has been `met` is (runs, flaws, 2): the variable and its value at the first place."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = runs
        self._flaws = [harmful_flaws(run.integrator) for run in runs]

    def none_met(self) -> np.ndarray:
        return np.full((len(self._runs), len(Flaw), 2), np.nan)

    def look(self, met: np.ndarray, index: int, steps: TakenSteps) -> None:
        """Note what these steps of run `index` meet."""
        run = self._runs[index]
        sought = {flaw for flaw in self._flaws[index] if np.isnan(met[index, flaw, 0])}
        if not sought or not len(steps.n):
            return
        form = run.integrator.equation.typed_form
        some = steps.where(roughness.evenly(len(steps.n), roughness.most_points(form)))
        found = []
        if sought - {Flaw.POLE}:
            h = float(run.grid.h)
            found += roughness.rough_diffusion(form, some.before, some.noise.dW, h, _ZOOMS)
        if Flaw.POLE in sought:
            found += roughness.pole_of_drift(form, some.before, some.after)
        for place in found:
            if place.flaw in sought:
                met[index, place.flaw] = place.variable, place.value

    @staticmethod
    def merged(earlier: np.ndarray | None, later: np.ndarray | None) -> np.ndarray | None:
        if earlier is None or later is None:
            return later
        return np.where(np.isnan(earlier), later, earlier)

    def met(self, met: np.ndarray | None, index: int) -> Iterator[RoughPlace]:
        for flaw, (variable, value) in enumerate(() if met is None else met[index]):
            if not np.isnan(variable):
                yield RoughPlace(flaw=Flaw(flaw), variable=int(variable), value=value)

    def warnings(self, met: np.ndarray | None, method_key: str = "method") -> Iterator[str]:
        """`method_key` is the key of the spec under which another method would be named."""
        for index, run in enumerate(self._runs):
            for place in self.met(met, index):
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
