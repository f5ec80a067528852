"""The paper's experiment, against values computed apart from this project."""

from fractions import Fraction

import numpy as np
import pytest
from support import ROOT, Folder, cli, one_step, run_file, simulate

from sdeint_cli.spec.load import load

MEAN_SQUARE = {
    "EPs1": [4.37e-4, 2.16e-4, 1.07e-4, 5.30e-5, 2.65e-5],
    "EPs2": [1.86e-7, 4.53e-8, 1.11e-8, 2.73e-9, 6.81e-10],
    "EPs3": [4.4e-11, 5.5e-12, 6.3e-13, 7.8e-14, 9.5e-15],
}
LOTKA_VOLTERRA = {
    (0.1, 1): [0.81918738772518345, 2.2747256346472782, 0.62236392138457154],
    (0.1, 2): [0.81970379181148104, 2.273592068431615, 0.62187067195838805],
    (0.1, 3): [0.81970263877968093, 2.2735917118780039, 0.62186835354642881],
    (-0.1, 1): [1.2096949138749938, 1.5259250893627826, 0.42540676102558706],
    (-0.1, 2): [1.2088140331824108, 1.5273872765682215, 0.42565053442833803],
    (-0.1, 3): [1.2088152246357579, 1.5273878405092091, 0.42565176320047158],
}


def test_reproduce_gives_the_three_figures():
    result = cli("reproduce", "-o", "out")
    assert "out/rigid_body_convergence" in result.stdout
    folder, path = Folder("out/rigid_body_convergence"), Folder("out/rigid_body_path")
    assert folder.column("errors", "used_in_fit").tolist() == [True] * 60
    for figure in (folder.path / "mean_square", folder.path / "weak", path.path / "surfaces"):
        assert figure.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    x = path.paths("EPs3")["x"][0]
    assert x.shape == (81, 3)
    assert np.ptp((x**2).sum(axis=1)) < 1e-14
    assert np.ptp((x**2 / [0.345, 0.653, 1]).sum(axis=1) / 2) < 1e-14


@pytest.mark.parametrize("seed", range(2, 8))
def test_other_seeds_meet_the_expectations(seed):
    folder = run_file("rigid_body_convergence", "--set", f"seed={seed}")
    assert folder.record["unmet"] == []


def test_errors_at_20000_samples():
    folder = run_file("rigid_body_convergence", "--set", "samples=20000")
    for method, tolerance in (("EPs1", 0.1), ("EPs2", 0.1), ("EPs3", 0.3)):
        errors = folder.column("errors", "error", method=method, metric="mean_square")
        np.testing.assert_allclose(errors, MEAN_SQUARE[method], rtol=tolerance)
    weak = folder.column("errors", "error", observable="x1^2", step_size=2**-11)
    np.testing.assert_allclose(weak, [2.30e-6, 4.9e-11, 3e-16], rtol=0.2)


@pytest.mark.parametrize(("dmu", "s"), LOTKA_VOLTERRA)
def test_eps_is_not_gauss(dmu, s):
    expected = LOTKA_VOLTERRA[dmu, s]
    assert abs(one_step("lotka_volterra", f"EPs{s}", dmu) - expected).max() < 1e-13
    assert abs(one_step("lotka_volterra", f"gauss{s}", dmu) - expected).max() > 1e-9


def test_eps_keeps_a_logarithmic_energy_through_hard_steps():
    folder = simulate("lotka_volterra", ["EPs1", "EPs2", "EPs3", "gauss3"], "2^-4", 1, 1000)
    assert folder.rows("failures") == []
    drifts = []
    for method in ("EPs1", "EPs2", "EPs3", "gauss3"):
        y1, y2, y3 = folder.paths(method)["x"].T
        H = 2 * y1 + y2 + 2 * y3 + np.log(y2) - 2 * np.log(y3)
        drifts.append(abs(H - H[0]).max())
    assert max(drifts[:3]) < 1e-12 < 1e-6 < drifts[3]
    reported = folder.column("invariants", "max_drift", invariant="H")
    np.testing.assert_allclose(reported, drifts, atol=1e-14)


@pytest.mark.parametrize("s", range(1, 9))
def test_eps_of_every_size_keeps_energy_and_a_quadratic_casimir(s):
    problem = {"name": "rigid_body", "hamiltonian": "exp(x1) + x2^4 + cos(x3)"}
    folder = simulate(problem, [f"EPs{s}", "rk4"], "2^-3", 1, 40)
    assert folder.column("invariants", "max_drift", method=f"EPs{s}").max() < 1e-13
    assert folder.column("invariants", "max_drift", method="rk4").min() > 1e-6


def test_cutoff_leaves_the_papers_numbers():
    plain = run_file("rigid_body_convergence")
    cut = run_file("rigid_body_convergence", "--set", "problem.cutoff=true")
    expected = plain.column("errors", "error")
    np.testing.assert_allclose(cut.column("errors", "error"), expected, rtol=0, atol=1e-16)


@pytest.mark.parametrize("radius", [0.5, 1.41, 1.6, 1.75, 1.9, 2.0, 2.001, 50])
def test_cutoff_is_the_papers_function(radius):
    spec = ROOT / "experiments" / "rigid_body_path.yaml"
    plain, cut = (load(spec, [f"problem.cutoff={x}"]).problem for x in ("false", "true"))
    x = [radius * v for v in (0.48, 0.6, 0.64)]

    def f(problem):
        return problem.values(problem.f, list(map(Fraction, x))).astype(float)

    def phi(r):
        return np.exp(-1 / r) if r > 0 else 0

    factor = phi(4 - radius**2) / (phi(radius**2 - 2) + phi(4 - radius**2))
    np.testing.assert_allclose(f(cut), factor * f(plain), rtol=1e-12, atol=0)
