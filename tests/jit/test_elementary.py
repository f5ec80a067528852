"""The vector functions against mpmath, and kernels for older CPUs."""

import math
import platform

import mpmath
import numpy as np
import pytest
from support import Folder, process, scalar, write_spec

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.jit import compiler
from sdeint_cli.jit.compiler import Kernel, Target, padded
from sdeint_cli.jit.reals import Reals

RNG = np.random.default_rng(0)
N = 600
WIDE = 2.0 ** RNG.uniform(-1074, 1024, N)
NEAR_ONE = 1 + RNG.uniform(-1, 1, N) * 2.0 ** RNG.uniform(-50, 0, N)
SIGNS = RNG.choice([-1, 1], N)
ANY = np.hstack([WIDE * SIGNS, RNG.uniform(-5, 5, N)])
UNIT = np.hstack([RNG.uniform(-1, 1, N), SIGNS * (1 - abs(NEAR_ONE - 1)), WIDE[WIDE < 1]])
EXPONENTS = np.hstack([RNG.uniform(-745, 709.7, N), RNG.uniform(-2, 2, N), WIDE[WIDE < 1]])
ANGLES = np.hstack([ANY, RNG.uniform(-5e6, 5e6, N), RNG.integers(1, 2 * 10**6, N) * (np.pi / 2)])
BASES = np.hstack([WIDE, NEAR_ONE, RNG.uniform(0.5, 2, N)])
POWERS = RNG.uniform(-700, 700, 3 * N) * RNG.choice([1, 0.01], 3 * N) / np.log(BASES + (BASES == 1))
# name: (bound in ulps, arguments)
CASES = {
    "exp": (1.5, EXPONENTS),
    "log": (1.5, BASES),
    "sin": (2, ANGLES),
    "cos": (2, ANGLES),
    "pow": (2.5, BASES, POWERS),
    "tan": (4, ANGLES),
    "expm1": (4, EXPONENTS),
    "log1p": (4, np.hstack([UNIT, WIDE])),
    **dict.fromkeys(["sinh", "cosh"], (4, EXPONENTS[EXPONENTS > -710])),
    **dict.fromkeys(["tanh", "atan", "asinh"], (4, ANY)),
    **dict.fromkeys(["asin", "acos", "atanh"], (4, UNIT)),
    "acosh": (4, BASES[BASES >= 1]),
    "atan2": (4, ANY, RNG.permutation(ANY)),
}
SPECIAL = [
    0,
    1,
    -1,
    0.5,
    -0.5,
    2,
    -2,
    3,
    -3,
    5e-324,
    1e308,
    -1e308,
    800,
    -800,
    np.inf,
    -np.inf,
    np.nan,
]
X86 = platform.machine() == "x86_64"


@pytest.fixture(params=["native", *["sse2"] * X86])
def cpu(request, monkeypatch):
    compiler.target()
    if request.param == "sse2":
        monkeypatch.setattr(compiler, "target", lambda: Target("x86-64", "", 2, False))


def compute(name, *args, precision=Precision.DOUBLE):
    def body(tracer, data):
        reals = Reals(tracer, precision)
        for i in tracer.range(0, data.shape[1], tracer.lanes):
            rows = data.lanes(i)
            x = [reals.join(reals.parts(rows[k])) for k in range(len(args))]
            for k, part in enumerate(reals.parts(apply(name, *x))):
                rows[k] = part

    data = padded(np.array([*args, args[0]], dtype=float))
    Kernel(body)(data=data)
    return data[: precision.parts, : len(args[0])]


def exact(name, *args):
    return getattr(mpmath, "power" if name == "pow" else name)(*map(mpmath.mpf, args))


@pytest.mark.parametrize("name", CASES)
def test_ulps(name, cpu):
    bound, *args = CASES[name]
    with mpmath.workdps(40):
        pairs = [
            (got, exact(name, *x)) for got, *x in zip(compute(name, *args)[0], *args, strict=True)
        ]
        worst = max(abs(got - true) / math.ulp(float(true)) for got, true in pairs)
    assert 0.4 < worst <= bound


@pytest.mark.parametrize("name", CASES)
def test_special_values(name, cpu):
    args = [x.ravel() for x in np.meshgrid(*[SPECIAL] * (len(CASES[name]) - 1))]
    if name == "atan2":  # two infinities have no direction here
        args = [x[np.isfinite(args).any(axis=0)] for x in args]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compute(name, *args)[0], getattr(np, name)(*args), 1e-15, 1e-323)


@pytest.mark.parametrize("name", [*CASES, "sqrt"])
def test_30_digits(name, cpu):
    x = np.linspace(0.013, 0.97, 60) * (1 if name in ("asin", "acos", "atanh") else 9) + (
        name == "acosh"
    )
    args = [x, x[::-1] - 4][: 1 + (name in ("pow", "atan2"))]
    with mpmath.workdps(50):
        for high, low, *point in zip(
            *compute(name, *args, precision=Precision.EXTENDED), *args, strict=True
        ):
            assert abs((mpmath.mpf(high) + low) / exact(name, *point) - 1) < 1e-30


@pytest.mark.skipif(not X86 or compiler.target().width < 4, reason="needs an x86 CPU with AVX2")
@pytest.mark.parametrize(
    "precision, problem, method",
    [("double", "lotka_volterra", "EPs1"), ("extended", scalar("log(2 + sin(x))", 1), "midpoint")],
    ids=["double", "extended"],
)
def test_narrower_cpus_give_the_same_numbers(precision, problem, method):
    keys = {"study": "simulate", "save": "paths", "methods": method, "precision": precision}
    spec, x = write_spec(problem=problem, step_sizes=0.0625, samples=100, **keys), {}
    for cpu in ("", "avx2", "sse2"):
        done = process("run", spec, "--no-plots", "-o", f"on{cpu}", env={"SDEINT_CLI_CPU": cpu})
        assert done.returncode == 0, done.stderr
        x[cpu] = Folder(f"on{cpu}/spec").paths(method)["x"]
    assert Folder("onsse2/spec").record["machine"]["fma"] is False
    np.testing.assert_array_equal(x["avx2"], x[""])
    np.testing.assert_allclose(x["sse2"], x[""], rtol=1e-12)
    assert (x["sse2"] != x[""]).any()


def test_tables_do_not_depend_on_the_vector_code_of_numpy():
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not found:
        pytest.skip("NumPy has only its baseline code for this CPU")
    spec = write_spec(methods=["EPs1", "EPs2", "heun"], step_sizes="2^-3 .. 2^-9", samples=200)
    for name, disabled in (("all", ""), ("baseline", " ".join(found))):
        env = {"NPY_DISABLE_CPU_FEATURES": disabled}
        assert process("run", spec, "--no-plots", "-o", name, env=env).returncode == 0
    assert Folder("all/spec").numbers() == Folder("baseline/spec").numbers()
