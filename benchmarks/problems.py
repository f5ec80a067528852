"""The benchmark's problems, for us and as array code. A state is a sequence of components."""

from typing import Any

import numpy as np
import yaml

from benchmarks.common import ROOT

_1, _2, _3 = 1 / 0.345, 1 / 0.653, 1.0


RIGID_BODY = {"study": "simulate", "problem": "rigid_body", "step_size": "2^-9", "t_end": 0.5}
WELL = {"study": "simulate", "step_size": "2^-8", "t_end": 1} | {
    "problem": {"equations": ["dq = p dt", "dp = (q - q^3 - p/2) dt + 0.7 dW"], "x0": [1, 0]}
}
STEPS = 256  # of both
SIGMA = 0.7  # of the double well, with and without inertia

OVERDAMPED_H = 0.01
_OVERDAMPED = {
    "study": "simulate",
    "problem": {"equations": "dx = (x - x^3) dt + 0.7 dW", "x0": -1},
    "method": "euler_maruyama",
    "step_size": OVERDAMPED_H,
    "observables": "x",
}
PASSAGE_STEPS = 10_000  # at most; a path stops after about 590
PASSAGE = _OVERDAMPED | {"stop_when": "x >= 0", "t_end": PASSAGE_STEPS * OVERDAMPED_H}
ONE_PATH_STEPS = 50_000_000
ONE_PATH = _OVERDAMPED | {"samples": 1, "t_end": ONE_PATH_STEPS * OVERDAMPED_H}

HESTON_STEPS = 128
HESTON = {
    "study": "simulate",
    "problem": "heston",
    "method": "euler_maruyama",
    "step_size": 1 / HESTON_STEPS,
    "t_end": 1,
    "observables": "max(S - 100, 0)",
}

SHORT_PATHS = WELL | {
    "problem": {"variables": ["q", "p"], "f": ["p", "q - q^3"], "x0": [1, 0.3], "sigma": 0.3},
    "method": "rk4",
    "samples": 10**6,
    "save_every": STEPS,
    "observables": "q",
}
ORBIT_SIGMA = 0.5
LONG_ORBIT = {"study": "simulate", "problem": {"name": "kepler", "sigma": ORBIT_SIGMA}}
LONG_ORBIT |= {"method": "flow", "samples": 1000, "step_size": 1, "t_end": 500}
SMALL_STUDY = yaml.safe_load((ROOT / "experiments" / "rigid_body_convergence.yaml").read_text())


def chain(masses: int) -> dict[str, Any]:
    """Fermi–Pasta–Ulam oscillators with fixed ends, typed out."""
    q, p = ([f"{letter}{i}" for i in range(masses)] for letter in "qp")
    springs = [f"({b} - {a})" for a, b in zip(["0", *q], [*q, "0"], strict=True)]
    terms = [f"{x}^2/2" for x in p + springs] + [f"{x}^4/4" for x in springs]
    x0 = (np.sin(np.arange(2 * masses)) / 4).tolist()
    problem = {"variables": q + p, "hamiltonian": " + ".join(terms), "x0": x0, "sigma": 0.5}
    return RIGID_BODY | {"problem": problem, "method": "dopri5", "samples": 200, "step_size": 0.01}


def many_noises(count: int) -> dict[str, Any]:
    noise = " + ".join(f"{k % 7 + 1}/100 dW{k + 1}" for k in range(count))
    return WELL | {"problem": {"equations": f"dx = -x^3 dt + {noise}", "x0": 1}, "method": "euler"}


def rigid_body(y: Any) -> Any:
    return (_3 - _2) * y[1] * y[2], (_1 - _3) * y[0] * y[2], (_2 - _1) * y[0] * y[1]


def kepler(xp: Any, y: Any) -> Any:
    r2 = y[0] * y[0] + y[1] * y[1]
    pull = -1 / (r2 * xp.sqrt(r2))
    return y[2], y[3], pull * y[0], pull * y[1]
