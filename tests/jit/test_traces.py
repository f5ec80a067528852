"""A kernel that was traced once is not traced again, and is never taken for another."""

import dataclasses
import importlib
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Folder, run, write_spec

from sdeint_cli.algebra.formula import lift, parameter, variable
from sdeint_cli.engine.evaluator import Evaluator
from sdeint_cli.jit import sources
from sdeint_cli.jit.compiler import Kernel, padded, tally
from sdeint_cli.jit.fingerprint import Fingerprint, Unknown
from sdeint_cli.jit.slots import Slots
from sdeint_cli.jit.traces import Entry, Trace
from sdeint_cli.methods.registry import find
from sdeint_cli.problems.problem import Problem

X, A, B = variable(0), parameter("a"), parameter("b")
POINTS = np.array([[1.0, 2.0, 3.0]])


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    monkeypatch.setenv("SDEINT_CLI_CACHE", "cache")
    # The source may have been edited a moment ago, or be edited while this runs.
    monkeypatch.setattr(sources, "AT_IMPORT", "stamp")
    monkeypatch.setattr(sources, "package_stamp", lambda: "stamp")


def problem(a=2):
    return Problem(("x",), {"a": Fraction(a), "b": Fraction(5)}, (Fraction(1),))


def evaluated(formula, evaluator=None):
    """The values at the points, and whether that took tracing."""
    before = tally.traced
    values = (evaluator or Evaluator(problem(), [formula])).at(POINTS)[0]
    return values.tolist(), tally.traced > before


def test_an_equal_body_is_not_traced_and_finds_its_constants():
    assert evaluated(A * X + A / B) == ([2.4, 4.4, 6.4], True)
    assert evaluated(A * X + A / B) == ([2.4, 4.4, 6.4], False)


def test_another_formula_or_literal_is_another_kernel():
    assert evaluated(X + 1) == ([2, 3, 4], True)
    assert evaluated(X + 2) == ([3, 4, 5], True)
    assert evaluated(X + A) == ([3, 4, 5], True)
    assert evaluated(X + B) == ([6, 7, 8], True)
    assert evaluated(X * X + 1) == ([2, 5, 10], True)


def test_slots_that_were_given_out_otherwise_are_a_miss():
    evaluated(A * X + B)
    evaluator = Evaluator(problem(), [A * X + B])
    evaluator._constants._slots.number(B)
    assert evaluated(None, evaluator) == ([7, 9, 11], True)


def test_a_damaged_entry_is_a_miss():
    evaluated(A * X)
    (entry,) = Path("cache").glob("*.trace")
    entry.write_bytes(entry.read_bytes().replace(b'"a"', b'"b"'))
    assert evaluated(A * X) == ([2, 4, 6], True)
    assert evaluated(A * X) == ([2, 4, 6], False)


def test_a_users_function_is_traced_each_time_and_compiled_once():
    def body(factor, tracer, data):
        data[0] = data[0] * factor[0]

    factor, compiled = [0], []
    for factor[0] in (317, 317, 319):
        data, before = padded(np.ones(1)), tally.compiled
        Kernel(partial(body, factor))(data=data)
        assert data[0] == factor[0]
        compiled.append(tally.compiled - before)
    assert compiled == [1, 0, 1]
    assert "no fingerprint of the function" in tally.fallbacks[-1]
    assert not list(Path("cache").glob("*.trace"))


@pytest.mark.parametrize("effect", ["none", "on the body", "on other slots"])
def test_an_unknown_effect_of_tracing_is_not_stored(effect):
    held = [Slots()]
    entry = Entry(held)
    with entry.recording():
        held[0].number(A)
        if effect == "on the body":
            held.append(1)
        if effect == "on other slots":
            Slots().number(A)
    entry.store(Trace("code", 0, b""))
    assert (Entry([Slots()]).load() is not None) == (effect == "none")


def test_things_that_look_alike_have_different_fingerprints():
    shared, rk4 = [], find("rk4")
    things = [1, 1.0, True, "1", Fraction(1), lift(1), (1,), [1], {1}, {1: 1}, 0.0, -0.0, None]
    things += [((1,), 1), ((1, 1),), [shared, shared], [[], []], {1: 0, 2: 0}, {2: 0, 1: 0}]
    things += [np.zeros(2), np.zeros((2, 1)), np.zeros(2, int), np.ones(2), X - A, A - X]
    things += [rk4, rk4.increment, dataclasses.replace(rk4, order=3), problem(2), problem(3)]
    assert len({Fingerprint(x).digest for x in things}) == len(things)


def test_caches_are_left_out():
    used = problem()
    used.constant(A * B)
    assert Fingerprint(used).digest == Fingerprint(problem()).digest


@pytest.mark.parametrize(
    "thing", [lambda: 0, np.sin, object(), np.random.default_rng(0), os, iter([]), Path()]
)
def test_what_is_unknown_is_refused(thing):
    with pytest.raises(Unknown):
        Fingerprint({"deep": [thing]})


OWN_METHOD = """
from dataclasses import dataclass
from sdeint_cli.methods.base import Method
WEIGHT = 1
def weight():
    return WEIGHT
@dataclass(frozen=True, eq=False)
class Own(Method):
    def increment(self, ode, y, dmu):
        return weight() * dmu * ode.f(y)
"""


def test_a_users_method_counts_with_its_file_and_its_globals(monkeypatch, tmp_path):
    file = Path("own_method.py")
    file.write_text(OWN_METHOD)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_method")
    method = module.Own("own", 1, frozenset())
    with pytest.raises(Unknown, match="new or missing"):
        Fingerprint(method)
    os.utime(file, (1, 1))
    first = Fingerprint(method).digest
    assert Fingerprint(method).digest == first
    module.WEIGHT = 2
    second = Fingerprint(method).digest
    os.utime(file, (2, 2))
    assert len({first, second, Fingerprint(method).digest}) == 3
    module.WEIGHT = np.random.default_rng(0)
    with pytest.raises(Unknown):
        Fingerprint(method)


def test_another_option_of_a_method_is_another_kernel():
    def numbers(project):
        before = tally.traced
        method = {"name": "heun", "label": "heun", "project": project}
        folder = run(problem="lotka_volterra", methods=[method], samples=8)
        return folder.column("errors", "error").tolist(), tally.traced > before

    first, _ = numbers(["H"])
    assert numbers(["H"]) == (first, False)
    second, is_traced = numbers(["C"])
    assert is_traced and second != first


COUNT = """
import sys
from sdeint_cli.cli.main import cli
from sdeint_cli.jit.compiler import tally
cli(["run", "spec.yaml", "-q", "--no-plots", "-o", sys.argv[1]], standalone_mode=False)
print(tally.traced)
"""
RING = {
    "parameters": {"k": 0.3},
    "indices": {"i": "1..200"},
    "boundary": "periodic",
    "equations": "dx[i] = (k*x[i+1] - x[i]^3) dt + 0.5 dW[i]",
    "x0": 1,
}


def test_a_second_process_traces_nothing_until_the_source_changes(tmp_path):
    copy = shutil.copytree(ROOT / "sdeint_cli", tmp_path / "source" / "sdeint_cli")
    shutil.copytree(ROOT / "experiments", copy.parent / "experiments")
    for file in copy.rglob("*.py"):
        os.utime(file, (1, 1))
    write_spec(study="simulate", problem=RING, methods="rk4", step_sizes=0.1, samples=4)

    def traced(output):
        env = os.environ | {"PYTHONPATH": str(copy.parent), "PYTHONHASHSEED": "random"}
        return int(
            subprocess.check_output([sys.executable, "-c", COUNT, output], env=env).split()[-1]
        )

    count = traced("first")
    assert count > 0 == traced("second")
    assert list(Path("cache").glob("*.table"))
    assert Folder("first/spec").numbers() == Folder("second/spec").numbers()
    edited = copy / "methods" / "runge_kutta.py"
    edited.write_bytes(edited.read_bytes() + b"\n")
    os.utime(edited, (1, 1))
    assert traced("third") == count
