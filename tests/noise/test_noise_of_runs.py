"""What whole runs show of the Brownian path."""

import numpy as np
import pytest
from support import SMALL, run, scalar, simulate


def test_a_sample_does_not_depend_on_the_others():
    few, many = (simulate("lotka_volterra", "EPs1", 0.1, 1, n).paths("EPs1") for n in (5, 700))
    for name in "xw":
        np.testing.assert_array_equal(few[name], many[name][:5])


@pytest.mark.parametrize("problem", ["rigid_body", "lotka_volterra"])
def test_workers_do_not_change_a_bit(problem):
    keys = {"problem": problem, "methods": ["EPs1", "gauss2"], "samples": 1500}
    one, *others = (run("--workers", n, **keys).numbers() for n in (1, 2, 7))
    assert others == [one, one]
    assert run(seed=2, **keys).numbers() != one


@pytest.mark.parametrize("steps", [[0.25, 0.125], [0.3, 0.1, 0.07]])
def test_a_halved_step_size_leaves_the_other_rows(steps):
    keys = {"reference": {"method": "rk4", "step_size": 0.001}, "fit": "all", "samples": 3000}
    before = run(step_sizes=steps, **keys).rows("errors")
    after = run(step_sizes=[*steps, steps[-1] / 2], **keys).rows("errors")
    assert [row for row in after if row["step_size"] in steps] == before
    assert len(after) == len(before) + 4 * len(SMALL["methods"])


@pytest.mark.parametrize("h", [0.3, "1/3", 0.1, "pi/10", 0.3333333333333333])
def test_the_run_ends_exactly_at_t_end(h):
    paths = simulate(scalar("1", 0, **{"lambda": -2}), "rk4", h, 3, 4, t0=2).paths("rk4")
    assert (paths["t"][0], paths["t"][-1]) == (2, 3)
    assert np.diff(paths["t"]).min() > 0.05
    expected = -2 * (paths["t"] - 2) + 0.5 * paths["w"]
    np.testing.assert_allclose(paths["x"][..., 0], expected, atol=1e-14)
