"""The options, spec keys, columns and Python API of earlier releases are all still there."""

import dataclasses
import inspect
import json

import numpy as np
import pytest
from support import ROOT, cli, run_file

import sdeint_cli
from sdeint_cli.cli.main import cli as commands
from sdeint_cli.jit.compiler import target

STORED = ROOT / "tests" / "format_1"
THIRD = STORED / "release_0.3.0"
INTERFACE = json.loads((STORED / "interface.json").read_text(encoding="utf-8"))


def contains(new, old):
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        rest = iter(new)
        return all(any(contains(item, value) for item in rest) for value in old)
    return new == (pytest.approx(old, 1e-7) if isinstance(old, float) else old)


def test_options_signatures_and_json_answers():
    for name, options in INTERFACE["options"].items():
        assert {*options} <= {o for p in commands.commands[name].params for o in p.opts}
    assert {*INTERFACE["names"]} <= {*sdeint_cli.__all__}
    for name, stored in INTERFACE["functions"].items():
        parameters = inspect.signature(getattr(sdeint_cli, name)).parameters
        for key, (kind, default) in stored.items():
            assert parameters[key].kind.name == kind
            assert default is None or parameters[key].default == default
    for words, answer in INTERFACE["answers"].items():
        assert contains(json.loads(cli(*words.split(), "--json").stdout), answer), words
    assert not contains([1, 2], [2, 1])


def test_solve():
    o = {"x0": [1, 0], "sigma": 0.5, "t_end": 1, "step_size": 0.3, "samples": 3, "seed": 11}
    named = {
        "variables": ["q", "p"],
        "parameters": {"g": 2},
        "lam": 0.5,
        "t0": 0.1,
        "save_every": 2,
    }
    solve = sdeint_cli.solve
    solutions = {
        "formulas": solve(["x2", "-sin(x1)"], **o),
        "hamiltonian": solve(hamiltonian="p^2/2 - g*cos(q)", method="EPs2", **named, **o),
        "function": solve(lambda x: [x[1], -np.sin(x[0])], method="rk4", **o),
        "gradient": solve(
            grad_H=lambda x: [np.sin(x[0]), x[1]], vectorized=True, method="EPs1", **o
        ),
    }
    with np.load(STORED / "solve.npz") as stored:
        for key, array in stored.items():
            name, field = key.split(".")
            np.testing.assert_allclose(getattr(solutions[name], field), array, rtol=1e-13)


def options():
    everything = {"sdeint-cli": commands, **commands.commands}
    return {
        name: {flag: True for option in command.params for flag in option.opts if flag[0] == "-"}
        for name, command in everything.items()
    }


def spec_keys():
    """The keys of the schema as a tree, with the words that a key takes as its leaves."""
    schema = json.loads(cli("schema").stdout)

    def tree(node):
        if "$ref" in node:
            return tree(schema["$defs"][node["$ref"].split("/")[-1]])
        found = {key: tree(value) for key, value in node.get("properties", {}).items()}
        found |= dict.fromkeys(node.get("enum", []), True)
        inner = [*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")]
        for part in inner:
            if isinstance(part, dict):
                found |= tree(part)
        return found

    return tree(schema)


def columns():
    """The headings of every table that runs write, by their position."""
    first = (STORED / name for name in ("blow_up", "geometry", "work_precision", "sweep"))
    third = (THIRD / name for name in ("stops", "quantiles"))
    found = {}
    for stored in (*first, *third):
        for file in sorted(run_file(stored / "spec.yaml").path.rglob("*.csv")):
            headings = file.read_text(encoding="utf-8").splitlines()[0].split(",")
            found[file.stem] = {heading: place for place, heading in enumerate(headings)}
    return found


def python_arguments():
    found = {}
    for name in ("run", "solve"):
        found[name] = {}
        parameters = inspect.signature(getattr(sdeint_cli, name)).parameters.values()
        for place, parameter in enumerate(parameters):
            facts = {"kind": parameter.kind.name}
            if parameter.kind is not parameter.KEYWORD_ONLY:
                facts["place"] = place
            if parameter.default is not parameter.empty:
                facts["default"] = parameter.default
            found[name][parameter.name] = facts
    return found


def result_fields():
    return {
        kind.__name__: {field.name: place for place, field in enumerate(dataclasses.fields(kind))}
        for kind in (sdeint_cli.Result, sdeint_cli.Solution)
    }


def built_in_names():
    return {
        kind: {entry["name"]: True for entry in json.loads(cli("list", kind, "--json").stdout)}
        for kind in ("methods", "problems", "examples")
    }


def lost(today, stored, place=""):
    """The entries of a stored tree that are gone or have another value."""
    if not isinstance(stored, dict):
        return [] if today == stored else [place]
    found = []
    for key, value in stored.items():
        where = f"{place}/{key}"
        found += lost(today[key], value, where) if key in today else [where]
    return found


PARTS = [options, spec_keys, columns, python_arguments, result_fields, built_in_names]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_of_the_third_release_is_lost(part):
    stored = json.loads((THIRD / "interface.json").read_text(encoding="utf-8"))[part.__name__]
    today = part()
    assert lost(today, stored) == []
    first = next(iter(stored))
    del today[first]
    assert lost(today, stored) == [f"/{first}"]


def test_a_changed_default_counts_as_lost_and_a_new_argument_does_not():
    stored = {"solve": {"seed": {"default": 1}}}
    assert lost({"solve": {"seed": {"default": 2}}}, stored) == ["/solve/seed/default"]
    assert lost({"solve": {"seed": {"default": 1}, "new": {}}}, stored) == []


def branching_drift(t, x):
    """The comparison keeps it from being traced."""
    return [x[1], -x[0] if t < 0.2 else -2 * x[0]]


CALLS = {
    "equations": {
        "equations": ["dq = p dt + 0.2*p dW1", "dp = -k*sin(q + t) dt + 0.3*q dW2"],
        "parameters": {"k": 2},
        "calculus": "ito",
        "correlation": 0.3,
        "method": "rk4",
    },
    "formulas": {
        "drift": ["x2", "-x1^3"],
        "diffusion": ["0.2*x1", "0.3*cos(x2)"],
        "noise": "diagonal",
        "calculus": "stratonovich",
        "method": "milstein",
    },
    "functions": {
        "drift": lambda t, x: [x[1], np.cos(t) - x[0]],
        "diffusion": lambda t, x: [[0.2 * x[1], 0.1], [0, 0.3 * np.sin(x[0])]],
        "calculus": "stratonovich",
        "method": "heun",
    },
    "untraced": {
        "drift": branching_drift,
        "diffusion": lambda t, x: 0.3 * x,
        "noise": "shared",
        "calculus": "ito",
        "method": "euler_maruyama",
    },
    "hamiltonians": {
        "hamiltonian": "p^2/2 - cos(q)",
        "noise_hamiltonians": ["0.5*sin(q)"],
        "variables": ["q", "p"],
    },
    "stops": {
        "equations": ["dx = -y dt + 0.5 dW1", "dy = x dt + 0.5 dW2"],
        "stop_when": {"up": "y >= 0.9", "out": "x >= 1.2"},
        "method": "rk4",
    },
    "lattice": {
        "equations": "du[i] = (u[i-1] - 2u[i] + u[i+1]) dt + 0.3 dW[i]",
        "indices": {"i": "1..3"},
        "boundary": "zero",
        "x0": {"u[i]": "normal(i, 0.1)"},
        "method": "heun",
    },
}
COMMON = {"x0": [1, 0.5], "t_end": 0.5, "step_size": 0.125, "samples": 6, "seed": 11}


def assert_as_stored(solution, name):
    with np.load(THIRD / "solve" / f"{name}.npz") as stored:
        for field, array in stored.items():
            found = getattr(solution, field)
            is_noise = field in ("w", "area")
            if field == "event" or (is_noise and target().has_fma):
                np.testing.assert_array_equal(found, array)
            else:
                np.testing.assert_allclose(found, array, rtol=1e-12, atol=1e-15)


@pytest.mark.filterwarnings("ignore::sdeint_cli.NumericalWarning")
@pytest.mark.parametrize("name", CALLS)
def test_solve_on_general_equations(name, request):
    arguments = COMMON | CALLS[name]
    if name == "stops":
        # These steps reach both sides of a corner, where that release drew a wrong stop state.
        # Cutting such steps is the only change, and it leaves W alone.
        corrected = sdeint_cli.solve(**arguments)
        request.getfixturevalue("without_pieces")
        np.testing.assert_array_equal(corrected.w, sdeint_cli.solve(**arguments).w)
    solution = sdeint_cli.solve(**arguments)
    assert_as_stored(solution, name)
    with pytest.raises(AssertionError):
        assert_as_stored(dataclasses.replace(solution, x=solution.x * (1 + 1e-10)), name)
    with pytest.raises(AssertionError):
        assert_as_stored(sdeint_cli.solve(**arguments | {"seed": 12}), name)
