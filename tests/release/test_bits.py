"""A computed bit changes only together with the version of the numerics."""

import hashlib

import numpy as np
import pytest
from support import run, scalar, simulate

from sdeint_cli.jit.compiler import target
from sdeint_cli.runner import provenance

pytestmark = pytest.mark.skipif(not target().has_fma, reason="the bits are those of CPUs with FMA")

# Add a line for each new version of the numerics, and never change one.
BITS = {2: "f77ea879ebb0d246", 3: "1e8e5e33c8c86029", 4: "a4ea31a40de0366c", 5: "a4ea31a40de0366c"}


def test_the_bits_change_only_with_the_version_of_the_numerics():
    projected = {"name": "heun", "project": ["H", "C"]}
    stiff = scalar("-40*x - x^3", 1, sigma=0.01)
    folders = [
        simulate("lotka_volterra", ["EPs2", "taylor5", "flow", projected], 0.03, 0.5, 70),
        simulate("pendulum", ["splitting", "verlet", "dopri5"], 0.1, 0.5, 70, precision="extended"),
        simulate(stiff, "radau_iia2", 0.1, 1, 70),
    ]
    columns = [run().column("errors", "error"), folders[0].column("statistics", "mean")]
    # The arrays and not their files, whose zip headers differ between releases of Python.
    saved = (f.paths(file.stem) for f in folders for file in sorted(f.path.glob("paths/*.npz")))
    columns += [array for arrays in saved for _, array in sorted(arrays.items())]
    found = hashlib.sha256(b"".join(x.tobytes() for x in columns)).hexdigest()[:16]
    assert found == BITS[provenance.NUMERICS], "raise provenance.NUMERICS and add its bits"


GENERAL = {
    "equations": ["dx = (y - x) dt + 0.4*cos(y) dW1", "dy = -sin(x + t) dt + 0.3*x dW2"],
    "calculus": "ito",
    "x0": [1, 0.5],
}
ONE_NOISE = {"equations": "dx = -x^3 dt + 0.5*cos(x) dW", "calculus": "ito", "x0": 0.7}
ADDITIVE = {"equations": ["dq = p dt", "dp = (-sin(q) - p) dt + 0.5 dW"], "x0": [1, 0]}
TYPED = {
    "label": "typed",
    "calculus": "stratonovich",
    "scheme": ["y = x + a(x)*h + b(x)*dW", "x_new = (x + y + a(t + h, y)*h + b(y)*dW)/2"],
}
RING = {
    "indices": {"i": "1..N"},
    "boundary": "periodic",
    "equations": "dx[i] = ((x[i+1] - x[i-2])*x[i-1] - x[i] + sum(j, x[j])/N) dt + 0.5 dW[i]",
    "x0": {"x[i]": "1 + i/N"},
}
COMMON = {"study": "simulate", "step_sizes": 0.15, "t_end": 0.5, "samples": 70, "save": "paths"}
PATHS = ["linear", "strang", "weak2", "high_order", "maruyama"]
SCHEMES = {
    "euler_maruyama": GENERAL,
    "implicit_euler": GENERAL,
    "tamed_euler": GENERAL,
    "milstein": ONE_NOISE,
    "platen": ONE_NOISE,
    "ito_taylor": ONE_NOISE,
    "sriw1": ONE_NOISE,
    "sra1": ADDITIVE,
    "shark": ADDITIVE,
}
KINDS = {
    **{
        f"path {path}": {"problem": GENERAL, "methods": {"name": "heun", "path": path}}
        for path in PATHS
    },
    **{f"scheme {name}": {"problem": x, "methods": name} for name, x in SCHEMES.items()},
    "typed scheme": {"problem": ONE_NOISE, "methods": [TYPED]},
    "correlation": {"problem": GENERAL | {"correlation": -0.6}, "methods": "rk4"},
    "random start": {
        "problem": ADDITIVE | {"x0": ["uniform(-1, 1)", "normal(0, 2)"]},
        "methods": "heun",
        "quantiles": [0.1, 0.5],
    },
    "stops": {
        "problem": ADDITIVE,
        "methods": "heun",
        "stop_when": {"noisy": "abs(p) >= 0.6", "smooth": "q <= 0.93"},
    },
    "lattice": {"problem": RING | {"parameters": {"N": 5}}, "methods": "heun"},
    # Its kernel is long enough to become a table.
    "large lattice": {"problem": RING | {"parameters": {"N": 200}}, "methods": "rk4"},
    "many paths": {"problem": GENERAL, "methods": "rk4", "samples": 2100, "save": None},
    "fine reference": {
        "study": "convergence",
        "problem": ONE_NOISE,
        "methods": "heun",
        "step_sizes": "2^-3 .. 2^-5",
        "reference": {"method": "rk4", "step_size": "2^-8"},
        "save": None,
    },
}
# Intervals are left out, as their last bits are SciPy's.
HASHED_COLUMNS = {
    "errors": ["error"],
    "statistics": ["mean", "variance"],
    "quantiles": ["value"],
    "passage": ["probability", "mean_time"],
}
# For a new version of the numerics, add a copy of the last with the hashes that have changed.
BITS_BY_KIND = {
    3: {
        "path linear": "53b39a36492ed29d",
        "path strang": "9b85c1b365d8704a",
        "path weak2": "c9a0a86eb58f3ced",
        "path high_order": "d2dede6405190a15",
        "path maruyama": "5103e664ff0aaeb1",
        "scheme euler_maruyama": "bcb1755ae12b20c8",
        "scheme implicit_euler": "707dbaf33b57d281",
        "scheme tamed_euler": "231ecb7d01b87896",
        "scheme milstein": "e19996c7fd961c12",
        "scheme platen": "9bdc3f232dbded79",
        "scheme ito_taylor": "c83ec3e37319650b",
        "scheme sriw1": "e4c7b4f1af1656fb",
        "scheme sra1": "c395cb2fb213d521",
        "scheme shark": "305dc2b440d45cd8",
        "typed scheme": "8bb6b7b45dbba6a9",
        "correlation": "110aa95042af2486",
        "random start": "9e7eea2dab0a0c82",
        "stops": "60d312d6415bdc52",
        "lattice": "9231ef95fb871b04",
        "large lattice": "5795eca65283d6ea",
        "many paths": "870c6f6e13b58ab7",
        "fine reference": "4c9576773d43849d",
    },
}
BITS_BY_KIND[4] = BITS_BY_KIND[3] | {
    "path linear": "b4d445359fe837de",
    "path strang": "4d5d51fe8040b4d2",
    "path weak2": "0445abf55c734f78",
    "path high_order": "6c331a9e3f9a99c0",
    "path maruyama": "3d8569f884f2b4a0",
    "scheme euler_maruyama": "46543267a4bf1dc3",
    "scheme implicit_euler": "b1db875c546e02d8",
    "scheme tamed_euler": "1218afd9f4e48bde",
    "scheme milstein": "50989a56bcdc18bf",
    "scheme platen": "41727801be126931",
    "scheme ito_taylor": "968845cbecdc5e12",
    "scheme sriw1": "d832fe42e90d0e92",
    "scheme sra1": "b7ca2dfb170b36da",
    "scheme shark": "600514ddec6299a7",
    "typed scheme": "3e8b54dcb2836af1",
    "correlation": "2ffb43e990868b69",
    "random start": "e76de248dfbd62e5",
    "stops": "93518b1f7ae71477",
    "lattice": "e923c765625299ed",
    "large lattice": "2175b7bc82390679",
    "many paths": "2b46aca66ad44687",
}
BITS_BY_KIND[5] = BITS_BY_KIND[4]


def digest(folder):
    """A hash of the numbers alone, whatever other columns and arrays the files have."""
    arrays = []
    for file in sorted(folder.path.glob("paths/*.npz")):
        saved = folder.paths(file.stem)
        arrays += [saved[name] for name in ("t", "x", "w", "area") if name in saved]
    for table, names in HASHED_COLUMNS.items():
        if (folder.path / f"{table}.csv").exists():
            arrays += [folder.column(table, name) for name in names]
    assert arrays
    data = b"".join(np.asarray(array, dtype=float).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:16]


@pytest.mark.parametrize("kind", KINDS)
def test_the_bits_of_each_kind_of_run(kind):
    found = digest(run(**COMMON | KINDS[kind]))
    wanted = BITS_BY_KIND[provenance.NUMERICS][kind]
    assert found == wanted, f"raise provenance.NUMERICS and add {kind!r}: {found!r}"


def test_the_last_bit_of_a_start_changes_the_hash():
    nudged = GENERAL | {"x0": [1 + 2**-52, 0.5]}
    keys = COMMON | KINDS["path linear"]
    assert digest(run(**keys | {"problem": nudged})) != digest(run(**keys))
