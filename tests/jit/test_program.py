"""Branches, calls and tables, against NumPy."""

import numpy as np
import pytest

from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.jit import program
from sdeint_cli.jit.arrays import ArrayMachine
from sdeint_cli.jit.compiler import Kernel, padded
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.tracer import Tracer


@pytest.mark.parametrize("rare", [False, True])
def test_only_a_rare_branch_has_weights(rare):
    tracer = Tracer(4, True)
    for _ in tracer.when(tracer.argument("index") > 0, rare=rare):
        pass
    assert ("!prof" in tracer.builder.module()[0]) == rare
    taken = ArrayMachine().when(Value(None, "mask", np.array([False, True])), rare=rare)
    assert len(list(taken)) == 1


@pytest.mark.parametrize("x, expected", [(1, 1), (-1, -3)])
def test_a_rare_branch_calls_another_kernel(x, expected):
    def triple(tracer, data):
        data[0] = data[0] * 3

    def body(tracer, data, frame):
        for _ in tracer.when(data[0] < 0, rare=True):
            tracer.invoke(frame)

    data = padded(np.array([x], dtype=float))
    frame = Kernel(triple).bound(data=data)
    Kernel(body)(data=data, frame=frame.address)
    assert data[0] == expected


def test_a_table_gives_the_bits_of_plain_code(monkeypatch):
    def body(tracer, data):
        reals = Reals(tracer, Precision.EXTENDED)
        for k in range(500):
            x = reals.join(reals.parts(data[k, 0]))
            y = apply("exp", x * x).high + apply("as_real", apply("as_bits", x.high) & -256)
            data[k, 0] = select(~(y < 2), y, k)
            data.put(apply("total", y.rounded()), 500, 0)

    x = np.linspace(0, 1, 501)[:, None]
    found, tables = [], []
    for limit in (1000, 10**9):
        monkeypatch.setattr(program, "LONG_KERNEL", limit)
        data, kernel = padded(x), Kernel(body)
        kernel(data=data)
        found.append(data[:500, 0])
        tables.append(bool(kernel._ready.trace.table))
    assert tables == [True, False]
    np.testing.assert_array_equal(*found)
    y = (np.exp(x * x) + x)[:500, 0]
    np.testing.assert_allclose(found[0], np.where(y < 2, np.arange(500), y), rtol=1e-12)
