"""Each check of a run speaks on an input whose answer is known, and is silent on its control."""

import numpy as np
import pytest
from support import ask, cli, run, scalar, write_spec

import sdeint_cli


def said(equations, solution, method, step_sizes, observable="x", x0=0, **keys):
    problem = {"equations": equations, "calculus": "ito", "x0": x0, "solution": solution}
    keys |= {"methods": method, "step_sizes": step_sizes, "observables": observable}
    return run(problem=problem, t_end=1, **keys).result.stderr


def test_an_exact_method_has_no_order():
    exact = said("dx = dt + dW", "t + W", "euler_maruyama", "2^-2 .. 2^-5")
    assert "hit round-off" in exact and "no order is given" in exact
    assert said("dx = 2*t dt + dW", "t^2 + W", "euler_maruyama", "2^-2 .. 2^-5") == ""


def test_a_weak_error_of_zero_is_not_fitted():
    """Euler's steps keep the mean of a martingale exactly."""
    given = "dx = x/2 dW", "exp(W/2 - t/8)", "euler_maruyama", "2^-2 .. 2^-5"
    assert "cannot be told from zero" in said(*given, x0=1)


def test_an_error_that_changes_sign():
    """Euler's error is h²/6 − h/40, which vanishes at h = 0.15."""
    given = "dx = (t^2 - 0.95*t) dt + dW", "t^3/3 - 0.475*t^2 + W", "euler_maruyama"
    assert "changes sign" in said(*given, "2^-1 .. 2^-5")
    assert "changes sign" not in said(*given, "2^-5 .. 2^-8")


def test_an_order_below_the_theorems():
    """The trapezoidal rule integrates t^p with the order min(2, 1 + p)."""

    def with_power(p):
        return said(f"dx = t^{p} dt + dW", f"t^{p + 1}/{p + 1} + W", "heun", "2^-3 .. 2^-6")

    assert "below the theorem's" in with_power(0.25)
    assert "below the theorem's" not in with_power(3)


def test_lognormal_errors_are_heavy_tailed():
    def with_noise(s):
        solution = f"exp({s}*W - {s}^2*t/2)"
        return said(f"dx = {s}*x dW", solution, "milstein", "2^-6 .. 2^-8", x0=1, samples=1000)

    assert "heavy-tailed" in with_noise(3)
    assert "heavy-tailed" not in with_noise(0.1)


def test_discrete_increments_need_a_solution_that_lasts():
    """1/(1 − μ) ends at μ = 1."""
    keys = {"problem": scalar("x^2", 1), "methods": "rk4", "increments": "discrete"}
    assert "ceases to exist" in cli("run", write_spec(**keys), status=None).stderr


def test_an_invariant_that_a_step_leaves_undefined():
    """One Euler step of h = 2 takes x from 1 to −1, where log x is not defined."""
    problem = {"variables": ["x", "y"], "f": ["-x", 1], "x0": [1, 0], "sigma": 0}
    problem["invariants"] = {"I": "log(x) + y"}

    def with_step(h):
        keys = {"methods": "euler", "step_sizes": h, "t_end": 2, "samples": 1}
        return run(study="simulate", problem=problem, **keys).result.stderr

    assert "left the domain where I is defined" in with_step(2)
    assert "left the domain" not in with_step(0.5)


def test_an_invariant_with_a_jump():
    def with_invariant(text):
        problem = {"variables": ["x", "y"], "f": ["-y", "x"], "x0": [1, 1], "sigma": 0.1}
        problem["invariants"] = {"I": text}
        return run(study="simulate", problem=problem, methods="rk4", step_sizes=0.1)

    assert "I has a jump" in with_invariant("x^2 + y^2 + sign(x)").result.stderr
    assert "has a jump" not in with_invariant("x^2 + y^2").result.stderr


def test_thinned_statistics_are_announced():
    folder = ask("dx = dW", 0, "1/10001", 1, 1, methods="euler", observables="x")
    assert "one time in 2" in folder.result.stderr
    assert len(folder.rows("statistics")) == 5002


def test_costs_at_round_off_and_a_target_out_of_reach():
    def warnings(method, target):
        keys = {"problem": "kubo", "methods": method, "target_error": target}
        return run(study="work_precision", **keys).result.stderr

    assert "come from round-off" in warnings("gauss6", 1)
    assert "no run reaches" in warnings("heun", 1e-12)
    assert warnings("heun", 1) == ""


def test_a_parameter_that_no_formula_uses():
    def output(drift):
        return ask(f"dx = {drift} dt + dW", 0, 0.1, 1, 10, {"parameters": {"k": 2}}).result.output

    assert "no formula uses k" in output("-x")
    assert "no formula uses" not in output("-k*x")


def test_a_noise_labelled_e_is_not_eulers_number():
    assert "Euler's number" not in ask("dx = dW^e + dW^d", 0, 0.1, 1, 10).result.output


def test_a_taylor_method_refuses_a_function():
    with pytest.raises(sdeint_cli.SpecError, match="Give f as formulas"):
        sdeint_cli.solve(np.sin, x0=1, sigma=1, t_end=1, step_size=0.5, method="taylor3")


def test_an_ito_correction_that_drowns_in_rounding(recwarn):
    def end(offset):
        return (
            sdeint_cli.solve(
                drift=lambda t, x: offset - x,
                diffusion=lambda t, x: 0.5 + 0.3 * np.sin(x - offset),
                calculus="ito",
                x0=[offset + 0.3],
                t_end=1,
                step_size=0.05,
                method={"name": "rk4", "path": "linear"},
            ).x[0, -1, 0]
            - offset
        )

    right = end(0.0)
    assert end(1e6) == pytest.approx(right, abs=1e-6) and not recwarn
    with pytest.warns(sdeint_cli.NumericalWarning, match="spoils Itô's correction"):
        assert end(1e12) != pytest.approx(right, abs=1e-2)
