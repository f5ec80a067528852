"""A computed bit changes only together with the version of the numerics."""

import hashlib

import pytest
from support import run, scalar, simulate

from sdeint_cli.jit.compiler import target
from sdeint_cli.runner import provenance

# Add a line for each new version of the numerics, and never change one.
BITS = {2: "f77ea879ebb0d246", 3: "1e8e5e33c8c86029"}


@pytest.mark.skipif(not target().has_fma, reason="the bits are those of CPUs with FMA")
def test_the_bits_change_only_with_the_version_of_the_numerics():
    projected = {"name": "heun", "project": ["H", "C"]}
    stiff = scalar("-40*x - x^3", 1, sigma=0.01)
    folders = [
        simulate("lotka_volterra", ["EPs2", "taylor5", "flow", projected], 0.03, 0.5, 70),
        simulate("pendulum", ["splitting", "verlet", "dopri5"], 0.1, 0.5, 70, precision="extended"),
        simulate(stiff, "radau_iia2", 0.1, 1, 70),
    ]
    columns = [run().column("errors", "error"), folders[0].column("statistics", "mean")]
    files = (data for f in folders for name, data in sorted(f.numbers().items()) if "paths" in name)
    found = hashlib.sha256(b"".join([*files, *(x.tobytes() for x in columns)])).hexdigest()[:16]
    assert found == BITS[provenance.NUMERICS], "raise provenance.NUMERICS and add its bits"
