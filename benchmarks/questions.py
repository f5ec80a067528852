"""Questions with answers that were found without any SDE solver: by closed forms, quadrature,
Fourier inversion, or the backward equation on a grid. The tests and the benchmarks share them.
"""

import json
import math
import re
from typing import Any, NamedTuple


class Question(NamedTuple):
    spec: dict[str, Any]
    answer: float
    may_be_too_hard: bool = False

    @property
    def guarded_problem(self) -> Any:
        """With max(v, 0) under each root, as an estimate has it."""
        text = re.sub(r"sqrt\((\w)\)", r"sqrt(max(\1, 0))", json.dumps(self.spec["problem"]))
        return json.loads(text)


def _ask(equations, x0, t_end, observable, answer, hard=False, stop_when=None, **problem):
    spec = {
        "study": "estimate",
        "problem": {"equations": equations, "calculus": "ito", "x0": x0, **problem},
        "t_end": t_end,
        "observables": {"value": observable},
    }
    return Question(spec | ({"stop_when": stop_when} if stop_when else {}), answer, hard)


def _black_scholes(payoff, answer, stop_when=None):
    """The test set of Giles (2008)."""
    equation = "dS = 0.05*S dt + 0.2*S dW"
    return _ask(equation, 100, 1, f"exp(-0.05)*({payoff})", answer, stop_when=stop_when)


def _heston(v0, k, theta, xi, correlation, r, t_end, answer, hard=False):
    equations = [
        f"dS = {r}*S dt + sqrt(v)*S dW1",
        f"dv = {k}*({theta} - v) dt + {xi}*sqrt(v) dW2",
    ]
    call = f"exp(-{r}*{t_end})*max(S - 100, 0)"
    return _ask(equations, [100, v0], t_end, call, answer, hard, correlation=correlation)


_CALL = "max(S - 100, 0)"
_SIDES = {"up": "x >= 1", "down": "x <= -1"}
_OSCILLATOR = ["dq = p dt", "dp = -q dt + 0.5 dW"]
_LATE_EDGE = ["dv = (u - v) dt + 0.5*sqrt(v) dW", "du = 2*(0.02 - u) dt"]
_SHORT_RATE = "dr = 0.5*(0.06 - r) dt + 0.15*sqrt(r) dW"
_HEAT = "du[i] = 4.41*(u[i-1] - 2*u[i] + u[i+1]) dt + dW[i]"
_RIGID_BODY = {"study": "estimate", "problem": "rigid_body", "t_end": 0.5}

QUESTIONS = {
    "rigid body": Question(_RIGID_BODY | {"observables": {"value": "x1^2"}}, 0.6818705814919904),
    "growth": _ask("dx = x dt + 0.2*x dW", 1, 1, "x", math.e),
    "oscillator": _ask(_OSCILLATOR, [1, 0], 20, "q^2 + p^2", 6),
    "stiff decay": _ask("dx = -50*x dt + dW", 0, 1, "x^2", 0.01),
    "double well": _ask("dx = (x - x^3) dt + 0.7 dW", -1, 4, "x", -0.48740619),
    "iterated integral": _ask(["dx = dW1", "dy = x dW2"], [0, 0], 1, "y^2", 0.5),
    "Bessel process": _ask("dr = 1/(2*r) dt + dW", 0.5, 1, "r", 1.33044734),
    "late edge": _ask(
        _LATE_EDGE, [0.3, 0.3], 6, "v", 0.02 + 0.56 * math.exp(-6) - 0.28 * math.exp(-12)
    ),
    "bond": _ask(_SHORT_RATE, 0.04, 5, "exp(-integral(r))", 0.77240890),
    "exp(3W)": _ask("dx = dW", 0, 1, "exp(3*W)", math.exp(4.5), hard=True),
    "rare event": _ask("dx = -x dt + dW", 0, 10, "stopped", 0.0017026, True, "x >= 3"),
    "exit time": _ask("dx = 0.5 dt + dW", 0, 16, "stop_time", 0.924234, stop_when=_SIDES),
    "exit side": _ask("dx = 0.5 dt + dW", 0, 16, "up", 0.731059, stop_when=_SIDES),
    "maximum of W": _ask("dx = dW", 0, 1, "running_max(W)", math.sqrt(2 / math.pi)),
    "heat equation": _ask(
        _HEAT,
        {"u[i]": 0},
        1,
        "sum(i, u[i]^2)/20",
        0.17233344,
        indices={"i": "1..20"},
        boundary="zero",
    ),
    "European call": _black_scholes(_CALL, 10.450584),
    "digital call": _black_scholes("S > 100", 0.53232482),
    "Asian call": _black_scholes("max(average(S) - 100, 0)", 5.7630879),
    "lookback call": _black_scholes("S - running_min(S)", 17.216802),
    "down-and-out call": _black_scholes(f"if(stopped, 0, {_CALL})", 9.949270, "S <= 85"),
    "up-and-out call": _black_scholes(f"if(stopped, 0, {_CALL})", 3.3328576, "S >= 130"),
    "Heston": _heston(0.1, 1.5768, 0.0398, 0.3, -0.5711, 0.02, 1, 11.15323),
    "Heston, Broadie and Kaya": _heston(0.010201, 6.21, 0.019, 0.61, -0.7, 0.0319, 1, 6.8061133),
    "Heston, Andersen": _heston(0.04, 0.5, 0.04, 1, -0.9, 0, 10, 13.0846701, hard=True),
}
