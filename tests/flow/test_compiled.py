"""The kernel's pieces of the exact flow, against the 50 digits and Kepler's equation."""

import mpmath
import numpy as np
import pytest
from scipy import integrate
from support import scalar

from sdeint_cli.algebra.precision import Precision
from sdeint_cli.flow import dense
from sdeint_cli.flow.exact import Flow
from sdeint_cli.spec.load import load


def flow_of(problem):
    spec = {"problem": problem, "method": "flow", "step_size": 1, "t_end": 1}
    return Flow(load(spec).equation, Precision.DOUBLE)


def at(flow, *mu):
    return flow.at(np.array([mu, np.zeros(len(mu))]))


def compiled_share(flow):
    side = flow.sides[1]
    return 1 - (side.work - len(side.pieces)) / (dense.HARD - 1) / len(side.pieces)


@pytest.mark.parametrize(
    "f",
    [
        "1.5 + sin(x) + cos(2x)/4 + exp(-x^2) + tanh(x)/8",
        "sqrt(2 + x^2)/(3 + x^2)^0.7 + log(2 + x^2) + atan(x)/4",
        "1 + abs(sin(x)) + max(cos(x), 0)",
        "2 + atan2(x, 3)/4 + asin(x/40) + asinh(x)/9 + sinh(x/9)/9",
    ],
)
def test_every_kind_of_node_agrees_with_the_50_digits(f, monkeypatch):
    found = []
    for work in (0, 10**9):
        monkeypatch.setattr(dense, "_WORTH_COMPILING", work)
        found.append(at(flow := flow_of(scalar(f, 0.3)), -1.5, 0.7, 3))
        assert (compiled_share(flow) > 0.1) == (work == 0)
    assert abs((found[0] - found[1]).sum(axis=0)).max() < 1e-18


@pytest.mark.parametrize(
    "pulse", ["exp(-(100(x - 7))^2)", "sin(x/4)^400", "max(0, 1 - 50abs(x - 7))"]
)
def test_the_kernel_steps_over_no_pulse(pulse, monkeypatch):
    monkeypatch.setattr(dense, "_WORTH_COMPILING", 0)
    problem = {"variables": ["x", "y"], "f": [1, pulse], "x0": [0, 1], "sigma": 1}
    area = {"e": np.pi**0.5 / 100, "m": 1 / 50}.get(pulse[0])
    area = area or integrate.quad(lambda x: np.sin(x / 4) ** 400, 0, 12, points=[2 * np.pi])[0]
    assert at(flow_of(problem), 12)[0, 1, 0] == pytest.approx(1 + area, rel=1e-12)


def test_eighty_orbits_against_keplers_equation():
    flow = flow_of("kepler")
    with mpmath.workdps(40):
        e = mpmath.mpf(3) / 10
        anomaly = mpmath.findroot(lambda E: E - e * mpmath.sin(E) - 500, 500)
        high, low = at(flow, 500)[:, 0, 0]
        assert abs(mpmath.mpf(high) + low - (mpmath.cos(anomaly) - e)) < 1e-16
    assert compiled_share(flow) > 0.99


def test_the_pieces_do_not_depend_on_who_asks_first():
    straight, halting = flow_of("pendulum"), flow_of("pendulum")
    for mu in range(1, 80, 3):
        halting.cover(0, mu)
    np.testing.assert_array_equal(at(straight, 20.5, 79.5), at(halting, 20.5, 79.5))
    assert straight.sides[1].reach == halting.sides[1].reach > 79
