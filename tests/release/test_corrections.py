"""Wrong results of a release are computed anew, and the right ones beside them are kept."""

import shutil

import pytest
from support import ROOT, Folder, cli, simulate

from sdeint_cli.runner import provenance
from sdeint_cli.upgrades import corrections

THIRD = ROOT / "tests" / "format_1" / "release_0.3.0"
REASONS = {
    "two_letters": "dW and dB",
    "edge": "missed an edge",
    "implicit_root": "beyond a pole",
    "area_sign": "wrong sign",
    "stiff_reference": "check had failed",
    "rough_place": "cross a jump",
    "extreme": "with the index",
    "energy": "multiplied H",
    "crowded": "two sides of a stop",
    "nearest_site": "nearest site",
    "frozen_time": "froze the t",
    "inside_barrier": "short of its barrier",
}


def rerun(kind, name):
    """What the command says of the stored folder, and of the stored checkpoint."""
    shutil.copytree(THIRD / kind / name, f"a/{name}")
    spec = THIRD / kind / f"{name}.yaml"
    results = [cli("run", spec, "--no-plots", "-o", "a", status=None)]
    if (checkpoint := THIRD / kind / f"{name}_checkpoint").exists():
        shutil.copytree(checkpoint, f"b/.{name}.work")
        results.append(cli("run", spec, "--no-plots", "-o", "b", status=None))
    return [result.stdout + result.stderr for result in results]


def test_every_earlier_version_of_the_numerics_is_asked_about():
    assert list(corrections.RELEASES) == list(range(1, provenance.NUMERICS))


@pytest.mark.parametrize("name", REASONS)
def test_a_wrong_result_is_computed_anew_with_the_reason(name):
    for text in rerun("wrong", name):
        assert "sdeint-cli 0.3.0" in text and REASONS[name] in text and "Resumed" not in text
    is_same = name == "rough_place"  # it gains a warning
    cli("compare", f"a/{name}", THIRD / "wrong" / name, status=0 if is_same else 1)


@pytest.mark.parametrize("name", sorted(path.stem for path in THIRD.glob("right/*.yaml")))
def test_a_right_result_is_kept(name):
    folder, *checkpoint = rerun("right", name)
    assert "up to date" in folder
    assert Folder(f"a/{name}").numbers() == Folder(THIRD / "right" / name).numbers()
    for text in checkpoint:
        assert "Resumed after" in text
        cli("compare", f"b/{name}", THIRD / "right" / name, "--rtol", 1e-9)


def test_the_energy_of_a_driven_system_is_its_hamiltonian():
    problem = {"variables": ["q", "p"], "hamiltonian": "p^2/2 + q^2/2 + t*q", "x0": [1, 1]}
    folder = simulate(problem | {"lambda": 2, "sigma": 0}, "rk4", 0.1, 1, observables="H")
    assert folder.column("statistics", "mean")[0] == 1
