"""No verdict, order or refusal depends on the units, the origin, or a start near an equilibrium."""

import re

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run, scalar, simulate

from sdeint_cli.geometry import probes
from sdeint_cli.problems.catalogue import problem_files
from sdeint_cli.problems.scales import scales
from sdeint_cli.spec.load import load

UNITS = st.lists(st.sampled_from(["1e-9", "1e-3", "1", "7e4", "1e12"]), min_size=4, max_size=4)
SHIFTS = st.lists(st.sampled_from(["0", "-30", "1000"]), min_size=4, max_size=4)


def transformed(name, units, shifts):
    """A built-in problem in the variables u·(x + s), with u and s as parameters."""
    problem = yaml.safe_load(problem_files()[name].read_text(encoding="utf-8"))
    names = problem["variables"]
    d = len(names)

    def old(formula):
        pattern = rf"\b({'|'.join(names)})\b"
        return "(" + re.sub(pattern, lambda m: f"({m[0]}/u_{m[0]} - s_{m[0]})", str(formula)) + ")"

    def field(formulas):
        return [f"u_{x}*{old(formula)}" for x, formula in zip(names, formulas, strict=True)]

    problem["parameters"] = problem.get("parameters", {}) | {
        f"{kind}_{x}": value
        for kind, values in (("u", units), ("s", shifts))
        for x, value in zip(names, values, strict=False)
    }
    problem["x0"] = [f"u_{x}*({x0} + s_{x})" for x, x0 in zip(names, problem["x0"], strict=True)]
    problem["invariants"] = {key: old(x) for key, x in problem.get("invariants", {}).items()}
    if "splitting" in problem:
        problem["splitting"] = list(map(field, problem["splitting"]))
    if "f" in problem:
        return problem | {"f": field(problem["f"])}
    B = problem.get("structure") or (np.eye(d, k=d // 2) - np.eye(d, k=-d // 2)).tolist()
    structure = [
        [f"u_{x}*{entry}" for entry in field(row)] for x, row in zip(names, B, strict=True)
    ]
    return problem | {"hamiltonian": old(problem["hamiltonian"]), "structure": structure}


def verdicts(problem, methods):
    folder = run(
        study="geometry",
        problem=problem,
        methods=methods,
        step_sizes=0.05,
        t_end=0.2,
        samples=4,
        allow_failures=True,
    )
    return {(row["method"], row["property"]): row["holds"] for row in folder.rows("geometry")}


SINGLE_INTEGRAND = [
    name for name, file in problem_files().items() if "\nsigma:" in file.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", SINGLE_INTEGRAND)
def test_verdicts_and_orders_over_the_catalogue(name):
    def results(problem):
        first = f"{problem['variables'][0]}/u_{problem['variables'][0]}"
        keys = {"step_sizes": "2^-5 .. 2^-7", "t_end": 0.125, "observables": first, "samples": 32}
        errors = run(problem=problem, methods="gauss1", fit="all", **keys)
        return verdicts(problem, "gauss1"), errors.column("orders", "order")

    holds, (_, weak) = results(transformed(name, ["1"] * 4, ["0"] * 4))
    assert "undecided" not in holds.values()

    @settings(max_examples=4)
    @given(UNITS, SHIFTS)
    def check(units, shifts):
        found, orders = results(transformed(name, units, shifts))
        assert found == holds
        # The norm of the mean-square error weighs the components by their units.
        assert (orders[0], orders[1]) == (pytest.approx(1, abs=0.5), pytest.approx(weak, abs=1e-4))

    check()


@pytest.mark.parametrize("name", ["pendulum", "kepler", "sir"])
def test_scales_follow_the_units(name):
    def units(*args):
        spec = {"problem": transformed(name, *args), "method": "rk4", "step_size": 1, "t_end": 1}
        return scales(load(spec).equation.typical_ode)

    plain, factors = units([1] * 4, [0] * 4), np.array([2.0**-40, 2.0**30, 1, 2.0**9])
    np.testing.assert_allclose(units(factors.tolist(), [77] * 4), plain * factors[: len(plain)])


@pytest.mark.parametrize(
    ("name", "starts"),
    [
        ("rigid_body", [[1e-6, 1, 1e-6], [0, 0, 1], [1e-9, 1e-9, 1e-9]]),
        ("pendulum", [["pi", 1e-3], [0, 0], [1e-9, 0]]),
        ("henon_heiles", [[1e-8, 0.1, 0, 0.3], [1e-7, 0, 0, 1e-7]]),
    ],
)
def test_verdicts_near_an_equilibrium_or_an_axis(name, starts):
    methods = ["rk4", "gauss2", "EPs2"]
    usual = verdicts(name, methods)
    assert (usual["rk4", "invariant:H"], usual["EPs2", "invariant:H"]) == ("no", "yes")
    assert usual["EPs2", "volume"] == "no"
    assert usual["gauss2", "poisson"] == ("no" if name == "rigid_body" else "yes")
    for x0 in starts:
        assert verdicts({"name": name, "x0": x0}, methods) == usual


@pytest.mark.parametrize(
    ("V", "q", "p"), [("exp(-q^2)", -5, 1), ("exp(-q^2)", -24, 1), ("4/q^12 - 4/q^6", 30, -1)]
)
def test_a_start_where_the_potential_is_flat(V, q, p):
    problem = {"variables": ["q", "p"], "hamiltonian": f"p^2/2 + {V}", "x0": [q, p], "sigma": 0.1}
    found = verdicts(problem, ["heun", "verlet"])
    assert (found["heun", "symplectic"], found["verlet", "symplectic"]) == ("no", "yes")
    assert found["heun", "symmetric"] == "no"
    folder = simulate(
        problem, [{"name": "rk4", "project": "H", "label": "p"}, "flow"], "2^-8", 40, 8
    )
    np.testing.assert_allclose(
        folder.paths("p")["x"][:, -1], folder.paths("flow")["x"][:, -1], 1e-3
    )


@pytest.mark.parametrize(("unit", "y0"), [(1, 2), (1, 1.000001), (1e3, 2)])
def test_a_symmetric_projection_near_an_equilibrium_and_in_other_units(unit, y0):
    problem = {"variables": ["x", "y"], "parameters": {"u": unit}, "x0": ["u", y0], "sigma": 0.3}
    problem |= {"f": ["x*(1 - y)", "y*(x/u - 1)"], "invariants": {"V": "x/u - log(x) + y - log(y)"}}
    method = {"name": "gauss2", "project": "V", "symmetric": True, "label": "p"}
    assert verdicts(problem, [method])["p", "symmetric"] == "yes"


def test_a_slow_part_beside_a_fast_one_earns_no_yes():
    H = "1000*(a^2 + b^2) + p^2/2 - cos(q)"
    problem = {
        "variables": ["a", "q", "b", "p"],
        "hamiltonian": H,
        "x0": [1, 1, 0, 0],
        "sigma": 0.01,
    }
    problem["invariants"] = {"slow": "p^2/2 - cos(q)"}
    found = verdicts(problem, ["gauss3", "EPs3"])
    assert "yes" not in (found["gauss3", "invariant:slow"], found["EPs3", "symplectic"])


def test_verdicts_never_contradict_each_other():
    kept, broken = np.array([0, 0, 0, 0, 1.0]), np.array([0, 1.0, 0, 0, 1.0])
    findings = {"symplectic": kept, "volume": broken, "symmetric": kept}
    found = probes.verdicts(findings, [("symplectic", "volume")])
    assert found == {"symplectic": "no", "volume": "no", "symmetric": "yes"}


def test_a_large_constant_hides_no_order():
    def orders(c):
        problem = {
            "variables": ["x", "c"],
            "f": [f"x*(1-x)*c/{c}", 0],
            "x0": [0.2, c],
            "sigma": 0.5,
        }
        keys = {"step_sizes": "2^-4 .. 2^-8", "t_end": 1, "observables": "x", "samples": 1000}
        return run(problem=problem, methods=["heun", "rk4"], **keys).column("orders", "order")

    np.testing.assert_allclose(orders("1e12"), orders(1), atol=1e-4)
    np.testing.assert_allclose(orders(1), [1, 1, 2, 2], atol=0.1)


def test_an_orbit_in_metres_is_projected_as_one_in_astronomical_units():
    problem = {"variables": ["x", "y", "u", "v"], "x0": [1.471e11, 0, 0, 30290], "sigma": 300}
    problem |= {
        "hamiltonian": "(u^2+v^2)/2 - 1.327e20/sqrt(x^2+y^2)",
        "invariants": {"L": "x*v - y*u"},
    }
    keys = {"step_sizes": [86400, 43200, 21600], "t_end": 3.15e7, "samples": 100}
    folder = run(problem=problem, methods=[{"name": "rk4", "project": ["H", "L"]}, "rk4"], **keys)
    # The direction of the projection moves the slope between the theorem's 2 and the ODE's 4.
    assert 2 < folder.column("orders", "order")[0] < 4
    projected, plain = folder.column("errors", "error", metric="mean_square").reshape(2, -1)
    assert (projected < plain).all()
    assert "halves" not in folder.result.stderr


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_errors_and_intervals_at_the_ends_of_the_range(unit):
    for table, column, keys in (
        ("errors", "error", {}),
        ("statistics", "ci_high", {"study": "simulate", "step_sizes": 0.1}),
    ):
        plain, scaled = (
            run(problem=scalar("-x", x0), methods="heun", observables="x", **keys)
            for x0 in (1, unit)
        )
        np.testing.assert_allclose(
            scaled.column(table, column) / unit, plain.column(table, column), 1e-9
        )
    assert scaled.rows("statistics")[-1]["variance"] == ""
    assert "beyond the range of doubles" in scaled.result.stderr


def test_a_variance_far_below_the_mean():
    problem, keys = scalar("1", 1e9, sigma=1e-8, **{"lambda": 0}), {"observables": ["x", "x - 1e9"]}
    folder = simulate(problem, "heun", 0.25, 1, 5000, precision="extended", **keys)
    expected = np.var(1e-8 * folder.paths("heun")["w"][:, -1], ddof=1)
    np.testing.assert_allclose(folder.column("statistics", "variance", t=1), [expected] * 2, 1e-12)
    assert folder.result.stderr == ""
    assert "precision: extended" in simulate(problem, "heun", 0.25, 1, 5000, **keys).result.stderr


def test_the_solver_stops_at_the_rounding_of_f():
    folder = simulate(
        scalar("exp(-x) - 1", 1, sigma=0.3),
        ["gauss2", "midpoint"],
        0.01,
        50,
        100,
        save="statistics",
    )
    assert [row["halved_steps"] for row in folder.record["solver"]] == [0, 0]
