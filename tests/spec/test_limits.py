"""Input past the limits, hostile text, and fuzzing: a result or a clear error."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL, cli, refusal, run, scalar, write_spec

from sdeint_cli import limits
from sdeint_cli.algebra.formula import nodes, parameter, variable
from sdeint_cli.algebra.parser import parse
from sdeint_cli.errors import InputError, SpecError
from sdeint_cli.examples import example_files
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.spec import conditions, document
from sdeint_cli.spec.load import load
from sdeint_cli.spec.models import IncrementsSpec, MethodSpec, ProblemSpec, Spec

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 10)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2**20 + "\n", "larger than 1,048,576 bytes"),
        ("a: " + "{a: " * 100_000, "nesting"),
        ("a: " + "[" * 21 + "]" * 21, "more than 20 levels"),
        (BOMB, "aliases expand"),
        ("a: &a [*a]", "aliases expand"),
        ("a: &a 1\nb: [" + "*a, " * 101 + "]", "more than 100 aliases"),
        ("a: [" + "1, " * 100_001 + "]", "more than 100,000 values"),
        ("", "holds no keys"),
        ("\x00\x01\x02" + "binary" * 10, "not valid YAML"),
        ("problem: !!python/object/apply:os.mkdir [results]", "problem: expected keys"),
    ],
    ids=range(10),
)
def test_a_file_past_the_limits(text, message):
    Path("spec.yaml").write_text(text)
    assert message in cli("run", "spec.yaml", status=2).stderr
    assert not Path("results").exists()


MANY = [f"x{i}" for i in range(10_001)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"t_end": "9^9^9"}, "outside the range"),
        ({"t_end": "1e999999999999999999999"}, "outside the range"),
        ({"t_end": "exp(exp(exp(9)))"}, "outside the range"),
        ({"t_end": "1/0"}, "division by zero"),
        ({"t_end": "sqrt(-1)"}, "not a real number"),
        ({"step_sizes": 1e-300}, "more than 10,000,000,000 steps"),
        ({"step_sizes": [f"1/{n}" for n in range(2, 44)]}, "more than 40"),
        ({"samples": 1e13}, "1 to 1,000,000,000,000"),
        ({"methods": "EPs1000"}, "EPs1 to EPs8"),
        ({"methods": "taylor31"}, "taylor1 to taylor30"),
        ({"methods": ["rk4"] * 51}, "more than 50 methods"),
        ({"methods": [{"name": "midpoint", "compose": 12}]}, "2 to 10"),
        ({"methods": [{"tableau": {"A": [[0]], "b": [0] * 41}}]}, "more than 40 stages"),
        ({"increments": {"points": 21}}, "1 to 20"),
        ({"observables": ["x1"] * 20_001}, "1 to 20"),
        ({"observables": "x1+" * 20_000 + "1"}, "more than 50,000 characters"),
        ({"observables": "(" * 61 + "x1" + ")" * 61}, "deeper than 60"),
        (
            {"problem": {"variables": MANY, "f": MANY, "x0": [1] * 10_001, "sigma": 1}},
            "more than 10,000",
        ),
        ({"problem": scalar("x", 1, splitting=["x+" * 20_000 + "x"] * 6)}, "200,000 characters"),
        ({"problem": scalar("x^k^k^k", 2, parameters={"k": 9})}, "outside the range"),
        ({"sweep": {"seed": list(range(40)), "samples": list(range(1, 40))}}, "1 to 1,000"),
        ({"name": "n" * 81}, "1 to 80"),
        *(({"name": name}, "cannot name a folder") for name in ("../x", "/x/y", "..", "a\\b")),
    ],
)
def test_a_value_past_the_limits(keys, message):
    assert message in refusal(**keys)


def test_a_kernel_past_the_limit(monkeypatch):
    problem = scalar("+".join(f"sin({n}*x)" for n in range(1, 400)), 1)
    assert "more than 400,000 instructions" in refusal(problem=problem, methods="taylor30")
    monkeypatch.setattr(limits, "KERNEL_INSTRUCTIONS", 500)
    assert "500 instructions" in cli("run", write_spec(methods="EPs8"), status=1).stderr


def count_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def counted(*args):
        calls.append(args)
        return function(*args)

    monkeypatch.setattr(owner, name, counted)
    return calls


CURVED = {"equations": "dx = sin(x) dt + cos(x) dW", "calculus": "ito", "x0": 0.5}
RING = {"equations": "dx[i] = -x[i] dt + dW[i]", "x0": 0}
RING |= {"indices": {"i": "1..100"}, "boundary": "periodic"}
SHORT = {"study": "simulate", "methods": "heun", "step_sizes": 0.1, "t_end": 0.1}


def repeated(line, times, problem=CURVED):
    """A spec whose scheme is Euler–Maruyama, with a tiny term that this line builds."""
    lines = ["y = a(x)", *[line] * times, "x_new = x + a(x)*h + b(x)*dW + y*h^3"]
    return SHORT | {"problem": problem, "methods": [{"calculus": "ito", "scheme": lines}]}


@pytest.mark.parametrize(
    ("line", "times"),
    [
        ("y = L0(y)", 8),
        ("y = L0(y)", 98),
        ("y = L0((x + L0({y})))", 6),
        ("y = " + "L0(" * 50 + "y" + ")" * 50, 1),
        ("y = L(y)", 98),
    ],
    ids=range(5),
)
def test_deep_derivatives_are_refused_while_they_are_small(monkeypatch, line, times):
    calls = count_calls(monkeypatch, Coefficients, "along")
    assert "Nest L and L0 less deeply" in refusal(**repeated(line, times))
    assert 0 < len(nodes(g for _, g, _ in calls)) < 10_000


@pytest.mark.parametrize(
    "keys",
    [
        repeated("y = L0(y)", 5),
        repeated("y = L0(y)", 98, CURVED | {"equations": "dx = -x dt + x dW"}),
        repeated("y = L0(a(x)) + L0(L0(a(x)))", 98),
    ],
)
def test_derivatives_that_stay_small_are_taken(keys):
    assert load(keys).methods


def test_calls_of_a_long_drift_are_counted_before_any_is_made(monkeypatch):
    calls = count_calls(monkeypatch, Coefficients, "at")
    drift = " + ".join(f"sin({n}*x)" for n in range(1, 100))
    problem = CURVED | {"equations": f"dx = ({drift}) dt + dW"}
    line = "y = " + "a(" * 50 + "y" + ")" * 50
    assert "Use fewer calls" in refusal(**repeated(line, 50, problem))
    assert not calls


def test_a_long_scheme():
    assert "more than 100 lines" in refusal(**repeated("y = y", 99))
    assert "200,000 characters" in refusal(**repeated("y = y" + " + y" * 10_000, 5))


def test_the_files_of_too_many_methods_are_not_read(monkeypatch):
    calls = count_calls(monkeypatch, document, "read")
    Path("mine.yaml").write_text("b: [1]\nA: [[0]]")
    assert "more than 50 methods" in refusal(methods=[{"file": "mine.yaml"} for _ in range(51)])
    assert {path.name for (path,) in calls} & {"spec.yaml", "mine.yaml"} == {"spec.yaml"}


@pytest.mark.parametrize(
    ("problem", "text"),
    [
        (CURVED, " and ".join(f"x > {n}" for n in range(1, 34))),
        (CURVED, " and ".join(f"x > {n}" for n in range(1, 300))),
        (CURVED, " or ".join(f"(x > {n} and abs(x) < {n + 1})" for n in range(1, 300))),
        (CURVED, " < ".join(f"x + {n}*t" for n in range(300))),
        (RING, " and ".join(f"x[i] > {n}" for n in range(1, 300))),
        (RING, "x[i] > 1 and x[i+1] > 1"),
    ],
    ids=range(6),
)
def test_a_condition_is_read_no_further_than_its_limit(monkeypatch, problem, text):
    calls = count_calls(monkeypatch, conditions, "faces")
    assert "more than 32 sides" in refusal(**SHORT, problem=problem, stop_when=text)
    assert len(calls) <= 40


def test_a_condition_at_its_limit():
    text = " and ".join(f"x > {n}" for n in range(1, 33))
    assert len(load(SHORT | {"problem": CURVED, "stop_when": text}).stop_when["stop"]) == 32


def test_labels_stay_text():
    labels = ["../../up", "=1+1", r"$\frac{a$ & 50%_#", "_hidden", "a/b", "a_b"]
    methods = [{"name": "rk4", "label": label} for label in labels]
    folder = run(
        study="simulate",
        step_sizes=0.1,
        save="paths",
        methods=methods,
        observables="-x1",
        plots=True,
    )
    assert len(list((folder.path / "paths").iterdir())) == len(list(Path().rglob("*.npz"))) - 1 == 6
    assert folder.column("invariants", "method")[::2].tolist() == [labels[0], "'=1+1", *labels[2:]]
    assert set(folder.column("statistics", "observable")) == {"'-x1"}
    table = (run(methods=methods, plots=True).path / "errors.tex").read_text()
    assert r"\$\textbackslash{}frac\{a\$ \& 50\%\_\#" in table


TOKENS = [
    *"xk019.e+-*/^(){},_ ²−π√|",
    "**",
    "sin(",
    "log(",
    "exp(",
    "atan2(",
    "1e308",
    "1e-308",
    "99999",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(TOKENS), max_size=14).map("".join) | st.text(max_size=8))
def test_fuzzed_formulas(text):
    try:
        formula = parse(text, {"x": variable(0), "k": parameter("k")}, {"k": 2})
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert not formula.varies or "x" in text or not text.isascii()


def loads_or_explains(source):
    try:
        assert load(source).name
    except SpecError as error:
        assert error.mistakes
        assert all(mistake.message for mistake in error.mistakes)


KEYS = st.sampled_from(
    [k for model in (Spec, ProblemSpec, MethodSpec, IncrementsSpec) for k in model.key_names()]
    + ["A", "b", "method"]
)
WORDS = [
    "",
    "0",
    "-1",
    "1",
    "0.1",
    "x1",
    "x",
    "H",
    "true",
    "rk4",
    "flow",
    "kubo",
    "exact",
    "simulate",
    "ito",
    "discrete",
    None,
]
VALUES = st.recursive(
    st.sampled_from(WORDS),
    lambda x: st.lists(x, max_size=3) | st.dictionaries(KEYS, x, max_size=3),
    max_leaves=6,
)


@settings(max_examples=700)
@given(
    st.dictionaries(KEYS, VALUES, max_size=2),
    st.dictionaries(KEYS, VALUES, max_size=2),
    st.booleans(),
)
def test_fuzzed_specs(top, problem, own):
    loads_or_explains(
        SMALL | {"problem": (scalar("x", 1) if own else {"name": "kubo"}) | problem} | top
    )


@settings(max_examples=400)
@given(st.sampled_from(["starter", "property5_projection", "noise_sweep"]), st.data())
def test_fuzzed_files(example, data):
    raw = bytearray(example_files()[example].read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(raw)))
        raw[at : at + data.draw(st.integers(0, 4))] = bytes(
            data.draw(st.lists(st.sampled_from(b"\n\t :-[]{},'\"&*!?#0x\xff\x00"), max_size=2))
        )
    Path("spec.yaml").write_bytes(raw)
    loads_or_explains("spec.yaml")
