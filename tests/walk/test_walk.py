"""Watching inside the kernel finds what looking at stored states finds."""

import numpy as np
import pytest
from support import ask, run, scalar

from sdeint_cli.jit import compiler
from sdeint_cli.studies import skim

SPEC = {"study": "simulate", "step_sizes": 0.03, "samples": 2500, "quantiles": [0.2]}
CASES = {
    "invariants": {"observables": ["x1", "t*x2 + H"], "save_every": 3},
    "random start": {"problem": {"name": "pendulum", "x0": ["normal(1, 1)", 0]}, "methods": "rk4"},
    "two noises": {"problem": "heston", "methods": ["rk4", "euler"]},
    "discrete areas": {"problem": "ornstein_uhlenbeck", "methods": "shark"}
    | {"increments": "discrete"},
    "discrete and correlated": {"problem": "heston", "methods": "heun", "increments": "discrete"},
    "lost paths": {"problem": "fatigue_crack", "methods": "rk4", "allow_failures": True},
    "an invariant leaves its domain": {"problem": "lotka_volterra", "methods": "euler"}
    | {"step_sizes": 0.25},
    "unresolved": {"problem": scalar("-x^3", 3, sigma=0), "methods": "heun", "step_sizes": 0.1},
}


@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_tables_of_stored_states(case, monkeypatch):
    # Several tiles and windows, as in a long run.
    monkeypatch.setattr(skim, "_NOISE_VALUES", 1 << 11)
    monkeypatch.setattr(skim, "_MOST_SUMS", 12)
    fast = run(**SPEC | CASES[case])
    monkeypatch.setattr(skim, "suits", lambda *_: False)
    stored = run(**SPEC | CASES[case])
    first, second = (
        [x.split(" at least")[0] for x in f.record["warnings"]] for f in (fast, stored)
    )
    assert first == second
    for column in ("mean", "variance"):
        found, expected = (x.column("statistics", column) for x in (fast, stored))
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-30)
    others = [
        {k: x for k, x in f.numbers().items() if "statistics" not in k} for f in (fast, stored)
    ]
    assert others[0] == others[1]


def test_one_path_that_is_thrown_out_for_a_moment_is_found():
    dW = np.random.default_rng(1).normal(0, 0.01, (4096, 50))
    for kick, warns in ((0, False), (1.7, True)):
        dW[3000, 10:12] = kick, -kick
        np.save("dw.npy", dW)
        keys = {"increments": {"file": "dw.npy"}, "observables": "x"}
        folder = ask("dx = -20x dt + (1 + x^2)/2∘dW", 0, 0.02, 1, 4096, methods="heun", **keys)
        assert ("do not resolve" in folder.result.stderr) == warns


def test_the_bytes_are_the_same_for_any_width_of_vectors(monkeypatch):
    found, native = [], compiler.target()
    for width in (2, 8):
        other = compiler.Target(native.cpu, native.features, width, native.has_fma)
        for module in ("jit.compiler", "engine.stepper", "engine.reductions"):
            monkeypatch.setattr(f"sdeint_cli.{module}.target", lambda other=other: other)
        found.append(run(**SPEC).numbers())
    assert found[0] == found[1]
