import pytest
from support import ROOT, run, run_file


def geometry(problem, methods, dmu=None, **keys):
    if dmu:
        problem = problem | {"lambda": dmu, "sigma": 0}
        keys = {"step_sizes": 1, "t_end": 1, "samples": 1}
    return run(study="geometry", problem=problem, methods=methods, **keys)


def check(folder, method, **defects):
    """A defect of 0 stands for round-off; the others are known to one digit."""
    for name, defect in defects.items():
        (row,) = folder.rows(
            "geometry", method=method, property=name if len(name) > 1 else f"invariant:{name}"
        )
        assert row["holds"] == ("no" if defect else "yes"), row
        assert defect / 1.6 < row["defect"] < defect * 1.6 if defect else row["defect"] < 1e-14, row


def test_defects_of_one_step_on_henon_heiles():
    folder = geometry({"name": "henon_heiles"}, ["EPs1", "EPs2", "gauss1", "gauss2", "rk4"], 0.3)
    check(folder, "EPs1", H=0, symplectic=1e-3, volume=3e-5, symmetric=0)
    check(folder, "EPs2", H=0, symplectic=5e-6, volume=4e-6, symmetric=0)
    check(folder, "gauss1", H=2e-5, symplectic=0, volume=0, symmetric=0)
    check(folder, "gauss2", H=1e-6, symplectic=0, volume=0, symmetric=0)
    check(folder, "rk4", H=7e-6, symplectic=6e-5, volume=6e-5, symmetric=1e-5)


def test_defects_of_one_step_on_the_rigid_body_and_the_abc_flow():
    folder = geometry({"name": "rigid_body", "x0": [0.6, 0.6, 0.5]}, ["EPs1", "splitting"], 0.3)
    check(folder, "EPs1", H=0, C=0, poisson=2e-3, volume=3e-3)
    check(folder, "splitting", C=0, poisson=0, volume=0)
    assert folder.column("geometry", "holds", method="splitting", property="invariant:H") == "no"
    folder = geometry({"name": "abc_flow"}, ["gauss1", "splitting"], 0.3)
    check(folder, "gauss1", volume=4e-3)
    check(folder, "splitting", volume=0)


def test_a_high_order_method_that_nearly_has_a_property_gets_no_yes():
    methods = ["taylor20", "dop853", "gauss6", "EPs6"]
    folder = geometry("henon_heiles", methods, step_sizes="2^-10", t_end=0.25, samples=20)
    assert folder.column("geometry", "defect").max() < 1e-13
    yes = {(row["method"], row["property"]) for row in folder.rows("geometry", holds="yes")}
    gauss = {("gauss6", name) for name in ("symmetric", "symplectic", "volume", "poisson")}
    assert yes == gauss | {("EPs6", "symmetric"), ("EPs6", "invariant:H")}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_verdicts_do_not_depend_on_units(unit):
    problem = {"variables": ["q", "p"], "parameters": {"u": unit}, "x0": ["u", "0.3/u"], "sigma": 1}
    folder = geometry(
        problem | {"hamiltonian": "(u*p)^2/2 - cos(q/u)"}, ["gauss2", "rk4"], step_sizes=0.05
    )
    assert folder.column("geometry", "holds").tolist() == ["no"] + ["yes"] * 4 + ["no"] * 5


@pytest.mark.parametrize(("offset", "q"), [(0, 1e-5), (1e14, 1)])
def test_a_constant_in_an_invariant_earns_no_yes(offset, q):
    problem = {"name": "pendulum", "hamiltonian": f"p^2/2 - cos(q) + {offset}", "x0": [q, 0]}
    folder = geometry(problem, ["heun", "verlet"])
    assert "yes" not in folder.column("geometry", "holds", property="invariant:H")


def test_only_properties_of_the_flow_are_examined():
    def properties(problem):
        return set(geometry(problem, "rk4").column("geometry", "property"))

    assert properties("sir") == {"symmetric", "invariant:N"}
    assert properties("lotka_volterra") == {"symmetric", "poisson", "invariant:H", "invariant:C"}


def test_a_wrong_expectation_fails():
    folder = geometry("kubo", "heun", expect={"holds": {"heun": {"volume": "yes"}}}, status=1)
    assert "volume is 'no'" in folder.result.stderr


@pytest.mark.parametrize(
    "spec", sorted(ROOT.glob("experiments/gallery/property*")), ids=lambda p: p.stem
)
def test_each_property_has_a_method_with_it_and_one_without(spec):
    assert {"yes", "no"} <= set(run_file(spec).column("geometry", "holds"))
