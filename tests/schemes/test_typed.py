"""Users' own schemes: their checks, their files, and every study."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, refusal, run, run_file, simulate, write_spec

from sdeint_cli import SpecError, solve

SCALAR = {"equations": "dx = sin(2x) dt + cos(x) dW", "calculus": "ito", "x0": 0.7}
TWO = {"equations": ["dx = -y dt + cos(y) dW1", "dy = x dt + x dW2"], "x0": [1, 0]}
TWO |= {"calculus": "ito"}
EULER = "x_new = x + a(x)*h + b(x)*dW"
HEUN = ["y = x + a(x)*h + b(x)*dW", "x_new = x + (a(x) + a(y))*h/2 + (b(x) + b(y))*dW/2"]


def mine(*lines, calculus="ito", **keys):
    return {"scheme": list(lines), "calculus": calculus} | keys


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (mine("x_new = x + a(x)*h + c(x)*dW"), "unknown name 'c'"),
        (mine("y = z", "z = x", EULER), "before it is set"),
        (mine("y = x + a(x)*h"), "must set x_new"),
        (mine("x_new = x + a(x)*h + b(x)"), "one for each noise"),
        (mine("x_new = x + a(h)*h + b(x)*dW"), "takes a state"),
        (mine("y = x + a(y)*h", "z = x + a(z)*h", EULER), "only one state"),
        (mine("h = 1", EULER), "has a meaning"),
        (mine("x_new = __import__('os')"), "unknown name"),
        (mine(*HEUN), "dx = a dt + 0.5 b'b dt + b dW, not to a dt + b dW. It suits"),
        (mine(EULER, calculus="stratonovich"), "It suits `calculus: ito`"),
        (mine("x_new = x + a(x)*h/2 + b(x)*dW"), "dx = 0.5 a dt + b dW"),
        (mine("x_new = x + a(x) + b(x)*dW"), "no equation"),
        (mine("x_new = x + a(x)*h + sum(b(x))*sum(dW)"), "does not converge to this equation"),
        ({"scheme": [EULER]}, "calculus: missing"),
        ({"name": "milstein", "path": "strang"}, "for ODE methods"),
        ({"file": "none.yaml"}, "no such file"),
        ("milstien", "Did you mean 'milstein'"),
    ],
)
def test_a_bad_scheme_is_refused(method, words):
    assert words in refusal(problem=TWO, methods=[method])


def test_typed_schemes_equal_the_ode_methods_that_they_spell_out():
    midpoint = "x_new = x + a((x + x_new)/2)*h + b((x + x_new)/2)*dW"
    methods = [mine(*HEUN, calculus="stratonovich", label="a"), "heun"]
    methods += [mine(midpoint, calculus="stratonovich", label="b"), "midpoint"]
    for precision, tolerance in (("double", 1e-14), ("extended", 1e-28)):
        folder = simulate(TWO, methods, 2**-6, 0.25, 8, precision=precision)
        for one, other in (("a", "heun"), ("b", "midpoint")):
            one, other = folder.paths(one), folder.paths(other)
            gap = one["x"] - other["x"] + (one.get("x_low", 0) - other.get("x_low", 0))
            assert abs(gap).max() < tolerance


@pytest.mark.parametrize(("unit", "x0"), [(1, 1), (1e12, 1), (1e12, 0)])
def test_taming_that_removes_the_drift_is_told_of(unit, x0):
    problem = {"equations": f"dx = -x dt + {unit} dW", "x0": x0 * unit}
    spec = write_spec(problem=problem, methods=["tamed_euler", "EM", "sriw1"])
    warnings = cli("validate", spec).stderr.splitlines()
    assert ["tamed_euler takes only" in x for x in warnings] == [True] * (unit > 1)


def test_a_sweep_over_files_runs_each_of_them():
    for name in ("EM", "milstein"):
        Path(f"{name}.yaml").write_text(cli("show", name).stdout, encoding="utf-8")
    sweep = {"methods.1.file": ["EM.yaml", "milstein.yaml"]}
    folder = run(problem=SCALAR, methods=[{"file": "EM.yaml"}], sweep=sweep)
    assert folder.column("sweep", "expected", metric="mean_square").tolist() == [0.5, 1]


def test_a_sum_over_k_leaves_a_point_for_each_noise():
    """For a linear b, this difference is Milstein's term exactly."""
    y = "y = x + sum_k(b_k(x)*(dW*dW_k - delta*h))/2"
    folder = simulate(
        TWO | {"equations": ["dx = x dW1 + y dW2", "dy = -x dt + x dW2"]},
        [mine(y, f"{EULER} + sum(b(y) - b(x))"), "milstein"],
        *(2**-6, 0.25, 4),
    )
    np.testing.assert_allclose(folder.paths("scheme")["x"], folder.paths("milstein")["x"], 0, 1e-13)


def test_a_references_stated_order_is_not_trusted():
    liar = {"method": mine(EULER, order={"mean_square": 3, "weak": 3}), "step_size": "2^-9"}
    folder = run(problem=SCALAR, methods="sriw1", reference=liar)
    assert folder.column("orders", "order", metric="mean_square").tolist() == [""]


def test_an_implicit_stage():
    split_step = mine("y = x + a(y)*h", "x_new = y + b(y)*dW")
    problem = {"equations": "dx = -1000x dt + x dW", "calculus": "ito", "x0": 1}
    paths = simulate(problem, split_step, 0.125, 0.25, 3).paths("scheme")
    factors = (1 + np.diff(paths["w"])) / 126
    np.testing.assert_allclose(paths["x"][:, -1, 0], factors.prod(axis=1), rtol=1e-11)


def test_a_file_is_stored_with_the_results_and_an_edit_is_noticed():
    Path("mine.yaml").write_text(cli("show", "Milstein").stdout, encoding="utf-8")
    Path("ralston.yaml").write_text("A: [[0, 0], [2/3, 0]]\nb: [1/4, 3/4]")
    methods = [{"file": "mine.yaml"}, "milstein", {"file": "ralston.yaml", "label": "r"}]
    first = run(problem=SCALAR, methods=methods)
    errors = [first.column("errors", "error", method=x).tolist() for x in ("mine", "milstein", "r")]
    assert errors[0] == errors[1] != errors[2]
    Path("mine.yaml").write_text(f"calculus: ito\nscheme:\n  - {EULER}")
    assert run_file(first.path / "spec.yaml").numbers() == first.numbers()
    cli("run", "spec.yaml", "-o", first.path.parent, "--no-plots")
    assert first.column("errors", "error", method="mine").tolist() != errors[0]
    Path("mine.yaml").write_text(f"calculus: ito\nscheme:\n  - y = x\n  - {EULER}*q")
    assert "mine.yaml:4" in cli("validate", "spec.yaml", status=2).stderr


def test_a_scheme_on_other_noise_loses_order_aloud():
    folder = run(problem=TWO, methods=["SRIW1", "Euler-Maruyama"], plots=True)
    assert "sriw1 is made for diagonal noise" in folder.result.stderr
    assert "euler_maruyama is made" not in folder.result.stderr
    assert folder.column("orders", "expected", metric="mean_square").tolist() == [0.5, 0.5]


def test_geometry_tells_symplectic_schemes_from_others():
    midpoint = "x_new = x + a((x + x_new)/2)*h + b((x + x_new)/2)*dW"
    methods = [mine(midpoint, calculus="stratonovich"), "milstein", "platen"]
    folder = run(study="geometry", problem="pendulum", methods=methods, step_sizes=2**-5, samples=8)
    assert folder.column("geometry", "holds", property="symplectic").tolist() == ["yes", "no", "no"]
    assert folder.column("geometry", "holds", property="symmetric").tolist()[:2] == ["yes", "no"]


def test_discrete_increments_keep_the_weak_order():
    problem = {"equations": "dx = -x dt + x/2 dW", "calculus": "ito", "x0": 1}
    keys = {"step_sizes": "2^-1 .. 2^-3", "t_end": 1, "samples": 10**6, "observables": "x"}
    folder = run(problem=problem, methods=["EM", "platen_weak2"], increments="discrete", **keys)
    assert folder.column("orders", "order").tolist() == pytest.approx([1, 2], abs=0.3)


def test_solve_takes_schemes_with_formulas_or_functions():
    options = {"x0": [0.7], "t_end": 0.5, "step_size": 2**-4, "samples": 3, "calculus": "ito"}
    functions = {"drift": lambda t, x: np.sin(t * x), "diffusion": lambda t, x: np.cos(x)}
    for method in ("sriw1", "implicit_euler"):
        typed = solve(equations="dx = sin(t*x) dt + cos(x) dW", method=method, **options)
        np.testing.assert_allclose(solve(method=method, **functions, **options).x, typed.x, 1e-12)
    with pytest.raises(SpecError, match="derivatives"):
        solve(method="milstein", **functions, **options)


def test_what_is_no_ode_method_is_not_analysed():
    assert "scheme" in cli("analyze", "milstein", status=2).stderr
    assert "shark" in cli("list", "methods").stdout
    assert "a scheme; expect" in cli("validate", write_spec(methods="shark")).stdout
