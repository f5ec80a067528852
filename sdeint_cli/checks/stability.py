"""Whether an explicit step is too long for a lattice, whose finest ripples are its fastest.

A small ripple on x0 is stepped again and again without noise. A step is unstable if that lets it
grow much faster than a very short step does.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from sdeint_cli.problems.increments import Increments
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Measure, Report
from sdeint_cli.walk.run import Run

_SETTLING = 30  # steps, after which the fastest ripple leads
_COUNTED = 60
_CLEAR_GROWTH = 0.05  # in one step, as a logarithm
_RIPPLE = 1e-7  # of each variable's size
_BISECTIONS = 4
_MARGIN = 0.85


class Stability(Measure[None, tuple]):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.runs)
        self._ensemble = ensemble
        self.stable_step = cache(self._stable_step)

    def finish(self, total: tuple | None, report: Report) -> None:
        for label in self._ensemble.experiment.methods:
            runs = [run for run in reversed(self.runs) if run.label == label]
            if run := next((run for run in runs if self.stable_step(run)), None):
                report.blamed.add(label)
                report.outcome.warn(
                    f"{label} is unstable at h = {float(run.grid.h):g}: ripples from site to site "
                    "grow with each step, so the results are wrong. Use a step size of "
                    f"{self.stable_step(run):g} or less, or implicit_euler."
                )

    def _stable_step(self, run: Run) -> float | None:
        """A step size that would do, if the run's own does not."""
        equation = run.integrator.equation
        is_lattice = any(x.is_state for x in equation.problem.lattice.families.values())
        if not (is_lattice and run.integrator.method.is_explicit):
            return None
        high = float(run.grid.h)
        if high * equation.fastest_rate <= 2:  # within the reach of every explicit method
            return None
        growth = self._growth(run, high)
        if not growth > _CLEAR_GROWTH:
            return None
        low = 0.5 / equation.fastest_rate
        true_rate = max(0.0, self._growth(run, low) / low)

        def is_stable(h: float, growth: float) -> bool:
            return growth <= 2 * true_rate * h + _CLEAR_GROWTH

        if is_stable(high, growth):
            return None
        for _ in range(_BISECTIONS + math.ceil(math.log2(math.log2(high / low)))):
            h = math.sqrt(low * high)
            low, high = (h, high) if is_stable(h, self._growth(run, h)) else (low, h)
        return _rounded_down(_MARGIN * low)

    def _growth(self, run: Run, h: float) -> float:
        """The logarithm of the factor by which a step lets the fastest ripple grow."""
        equation = run.integrator.equation
        x0 = equation.problem.x0_parts[0][:, None]
        no_noise = np.zeros((equation.wieners, 1))
        noise = Increments(dW=no_noise, area=no_noise if run.integrator.needs_area else None)
        single_steps = self._ensemble.single_steps(run.mover)
        undisturbed = single_steps.ends(x0, Fraction(h), noise)
        size = _RIPPLE * (max(abs(x0[: equation.rows]).max(), abs(undisturbed - x0).max()) or 1e-3)
        ripple = np.random.default_rng(0).normal(size=x0.shape)
        logarithms = []
        with np.errstate(all="ignore"):
            for _ in range(_SETTLING + _COUNTED):
                ripple[equation.rows :] = 0  # the time
                ripple *= size / abs(ripple).max()
                length = np.linalg.norm(ripple / size)
                ripple = single_steps.ends(x0 + ripple, Fraction(h), noise) - undisturbed
                logarithms.append(np.log(np.linalg.norm(ripple / size) / length))
                if len(logarithms) > 8 and min(logarithms[-8:]) > 1:  # beyond doubt
                    return float(np.mean(logarithms[-8:]))
        return float(np.mean(logarithms[_SETTLING:]))


def _rounded_down(h: float) -> float:
    """To 1, 2, 2.5, 4, 5 or 8 times a power of ten, which mostly divide the time span."""
    unit = 10.0 ** math.floor(math.log10(h))
    return float(f"{max(x for x in (1, 2, 2.5, 4, 5, 8) if x * unit <= h * (1 + 1e-9)) * unit:g}")
