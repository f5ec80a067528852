"""Each part of the product, on equations that are not single-integrand."""

import numpy as np
import pytest
from support import cli, refusal, run, run_file, simulate, write_spec

from sdeint_cli import SpecError, solve
from sdeint_cli.output.typeset import typeset

TWO = {
    "equations": ["dx = (y - x^3) dt + cos(y)∘dW1", "dy = (sin(t) - x) dt + x/2∘dW2"],
    "x0": [1, 0],
    "correlation": 0.5,
}
SHAKEN = {
    "variables": ["q", "p"],
    "hamiltonian": "p^2/2 - cos(q)",
    "noise_hamiltonians": ["sin(q)*p/2"],
    "x0": [1, 0.5],
}
WELL = {"equations": ["dq = p dt", "dp = (q - q^3) dt + cos(q) dW"], "x0": [0.5, 0]}
FAMILIES = [
    "dop853",
    "gauss2",
    "radau_iia3",
    "lobatto_iiic3",
    "avf2",
    "taylor5",
    "tdrk4",
    "hermite2",
    "EPs2",
]


@pytest.mark.parametrize("energy", ["p^2/2 - cos(q)", "p^2/2 - cos(q) + q*sin(3t)"])
def test_every_family_solves_the_same_equation(energy):
    methods = [*FAMILIES, {"name": "verlet", "compose": 4}]
    problem = SHAKEN | {"hamiltonian": energy}
    folder = run(
        problem=problem, methods=methods, reference={"method": "rk4", "step_size": "2^-10"}
    )
    rows = folder.rows("orders", metric="mean_square")
    assert len(rows) == len(methods)
    assert all(row["expected"] == 1.5 and 1.35 < row["order"] < 2.2 for row in rows), rows


def test_gauss_is_symplectic_on_the_high_order_path():
    folder = run(study="geometry", problem=SHAKEN, methods=["gauss2", "rk4"], step_sizes=0.125)
    assert folder.column("geometry", "holds", property="symplectic").tolist() == ["yes", "no"]
    assert not folder.rows("geometry", property="invariant:H")


def test_what_all_fields_keep_is_kept():
    methods = ["EPs2", {"name": "rk4", "project": ["C"]}, "rk4"]
    folder = simulate("noisy_rigid_body", methods, 0.25, 5, 20)
    kept, projected, plain = folder.column("invariants", "max_drift", invariant="C")
    assert max(kept, projected) < 1e-14 < 1e-9 < plain


def test_w_depends_neither_on_the_method_nor_on_the_step_size():
    coarse = simulate(TWO, ["heun", "rk4"], 0.25, 1, 20000)
    fine = simulate(TWO, "rk4", 0.125, 1, 20000).paths("rk4")
    w, area = coarse.paths("rk4")["w"], coarse.paths("rk4")["area"]
    assert (w.shape, area.shape) == ((20000, 5, 2), (20000, 4, 2))
    assert "area" not in coarse.paths("heun")
    np.testing.assert_array_equal(w, coarse.paths("heun")["w"])
    np.testing.assert_allclose(w, fine["w"][:, ::2], atol=1e-14)
    law = np.cov(np.column_stack([w[:, 1] / 0.5, area[:, 0] / (0.25 / 12) ** 0.5]).T)
    np.testing.assert_allclose(law, np.kron(np.eye(2), [[1, 0.5], [0.5, 1]]), atol=0.04)


def test_saved_paths_replay_with_their_areas():
    first = simulate(TWO, "rk4", 0.125, 1, 10)
    file = {"file": str(first.path / "paths/rk4.npz")}
    again = simulate(TWO, "rk4", 0.125, 1, None, increments=file, seed=9)
    np.testing.assert_allclose(again.paths("rk4")["x"], first.paths("rk4")["x"], atol=1e-13)


def test_a_file_without_areas_serves_the_paths_that_need_none():
    dW = np.random.default_rng(1).normal(0, 0.5, (3, 4, 2))
    np.save("dw.npy", dW)
    keys = {"study": "simulate", "step_sizes": 0.25, "t_end": 1, "samples": None}
    keys |= {"increments": {"file": "dw.npy"}}
    assert "needs the area" in refusal(
        problem=TWO, methods={"name": "rk4", "path": "weak2"}, **keys
    )
    assert "noise(s)" in refusal(problem=WELL, methods="rk4", **keys)
    problem = {"equations": ["dx = dW1", "dy = 2 dW2"], "x0": [0, 0]}
    folder = run(problem=problem, methods="rk4", save="paths", **keys)
    np.testing.assert_allclose(folder.paths("rk4")["x"][:, -1], dW.sum(axis=1) * [1, 2])


@pytest.mark.parametrize("study", ["convergence", "simulate"])
def test_the_bytes_do_not_depend_on_the_workers(study):
    keys = {"problem": TWO, "methods": ["heun", "gauss2"], "samples": 5000, "study": study}
    keys |= {"step_sizes": "2^-3 .. 2^-5" if study == "convergence" else 0.125}
    assert run("--workers", 1, **keys).numbers() == run("--workers", 3, **keys).numbers()


def test_a_stored_spec_gives_the_same_numbers():
    for problem in (TWO, SHAKEN, "ginzburg_landau", "heston"):
        first = run(problem=problem, methods=["rk4", {"name": "heun", "path": "strang"}])
        assert run_file(first.path / "spec.yaml").numbers() == first.numbers()


def test_extended_precision_carries_its_digits():
    """x + y stays 1, but only if each piece is computed with them."""
    problem = {"equations": ["dx = y^2 dt + x/3∘dW", "dy = -y^2 dt - x/3∘dW"], "x0": [0.3, 0.7]}
    problem |= {"invariants": {"total": "x + y"}}
    double, extended = (
        simulate(problem, "rk4", 0.1, 0.5, 8, precision=x) for x in ("double", "extended")
    )
    np.testing.assert_allclose(double.paths("rk4")["x"], extended.paths("rk4")["x"], atol=1e-14)
    assert extended.column("invariants", "max_drift")[0] < 1e-29


def test_discrete_increments_give_weak_order_two():
    problem = {"equations": "dx = -3x dt + 0.5 dW", "x0": 0}
    keys = {"problem": problem, "methods": {"name": "rk4", "path": "strang"}, "t_end": 1}
    reference = {"means": {"x^2": "(1 - exp(-6))/24"}}
    folder = run(
        increments="discrete", step_sizes="2^-1 .. 2^-3", samples=10**6, reference=reference, **keys
    )
    assert folder.column("orders", "order")[0] == pytest.approx(1.9, abs=0.25)


def test_work_precision_prefers_the_higher_order():
    keys = {"study": "work_precision", "step_sizes": "2^-2 .. 2^-6", "target_error": 1e-4}
    folder = run(problem=WELL, methods=["euler", "rk4"], **keys)
    assert folder.column("cheapest", "method").tolist() == ["rk4"]


def test_a_sweep_over_a_parameter():
    keys = {"study": "simulate", "step_sizes": 0.125, "methods": "heun", "observables": ["x"]}
    problem = {"equations": "dx = -k*x dt + 1e-9 dW", "x0": 1, "parameters": {"k": 1}}
    folder = run(problem=problem, sweep={"problem.parameters.k": [1, 2]}, **keys)
    assert folder.column("sweep", "mean", t=0.5) == pytest.approx(np.exp([-0.5, -1]), rel=0.01)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("method", ["rk4", "midpoint"])
def test_functions_agree_with_formulas(calculus, method):
    options = {"x0": [1, 0.5], "t0": 1, "t_end": 1.1, "step_size": 0.025, "samples": 3}
    options |= {"calculus": calculus, "correlation": -0.3, "method": method}
    typed = solve(drift=["x2*t", "-x1"], diffusion=[["sin(x2)", "x1"], [0, "x1*x2"]], **options)
    called = solve(
        drift=lambda t, x: [x[1] * t, -x[0]],
        diffusion=lambda t, x: [[np.sin(x[1]), x[0]], [0, x[0] * x[1]]],
        **options,
    )
    assert abs(typed.x[:, -1] - typed.x[:, 0]).min() > 1e-3
    np.testing.assert_allclose(called.x, typed.x, atol=1e-7)


def test_functions_are_not_guessed_at():
    options = {"drift": lambda t, x: 0.04 - x, "t_end": 1, "step_size": 0.1, "samples": 20}
    options |= {"method": "heun"}
    with pytest.raises(SpecError, match="calculus"):
        solve(diffusion=lambda t, x: x, x0=[1], **options)
    with pytest.raises(SpecError, match="diagonal"):
        solve(diffusion=lambda t, x: x, x0=[1, 1], calculus="ito", **options)


def test_a_rough_boundary_is_told_of():
    problem = {"name": "cox_ingersoll_ross", "parameters": {"xi": 2}}
    assert "path maruyama" in cli("validate", write_spec(problem=problem, methods="rk4")).output
    folder = simulate(problem, {"name": "rk4", "path": "strang"}, 0.1, 1, 10)
    assert "another process" in folder.result.stderr


def test_a_function_keeps_its_argument_above_a_fraction_bar():
    assert "<mfrac><mrow><mi>Heaviside</mi>" in typeset("dv = Heaviside(v)/4 dt", ["v"])


def test_the_report_typesets_both_forms_and_keeps_text_as_text():
    problem = {"equations": "dx = -x^3 dt + x/2 dW", "calculus": "ito", "x0": 1}
    folder = run(problem=problem, methods="heun", description="<b>&", plots=True)
    page = (folder.path / "report.html").read_text(encoding="utf-8")
    assert page.count("<math") >= 2
    assert "Stratonovich" in page
    assert "<b>&" not in page
    assert "<script" not in page
