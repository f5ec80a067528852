"""The rows that set us against a peer or an earlier release."""

from collections.abc import Iterator

import numpy as np

from benchmarks import contests, problems
from benchmarks.command import Command, python, release
from benchmarks.common import ROOT, seconds
from benchmarks.peers import diffrax_solves, heyoka_flow, numba_loops, numpy_eps
from benchmarks.timing import ROUNDS, Line, race, whole

_BY_HAND = (
    (contests.passage, numba_loops.PASSAGE),
    (contests.one_path, numba_loops.ONE_PATH),
    (contests.heston, numba_loops.HESTON),
)
_SOLVE = """
import time, numpy as np
from sdeint_cli import solve
start = time.perf_counter()
f = lambda x: np.array([x[1], -np.sin(x[0])])
x = solve(f, x0=[1, 0], sigma=0.5, t_end=1, step_size=0.01, samples=200).x
print(time.perf_counter() - start, *x[:, -1].mean(axis=0))
"""


def targets() -> Iterator[Line]:
    """Six rows of the other parts, for a quick look after a change to the time loop."""
    for make_contest, loops in _BY_HAND:
        contest = make_contest()
        yield from contest.against(contest.peer(loops.with_numpy()))
    for contest in (
        contests.well("euler_maruyama"),
        contests.RigidBody("dopri5").contest(),
        contests.RigidBody("EPs3").contest(),
    ):
        yield from contest.against(contest.earlier("0.3.0"))


def rigid_body() -> Iterator[Line]:
    for method, forms in (("EPs3", numpy_eps.eps3), ("dopri5", diffrax_solves.dopri5)):
        body = contests.RigidBody(method)
        contest = body.contest()
        yield from contest.against(contest.peer(forms(body.dmu)), contest.earlier("0.3.0"))


def well() -> Iterator[Line]:
    euler = contests.well("euler_maruyama")
    yield from euler.against(
        euler.peer(numba_loops.WELL.with_numpy()),
        euler.peer(numba_loops.WELL.with_randompack()),
        euler.peer(diffrax_solves.well("Euler")),
        euler.earlier("0.3.0"),
    )
    shark = contests.well("shark")
    yield from shark.against(shark.peer(diffrax_solves.well("ShARK")))


def questions() -> Iterator[Line]:
    for make_contest, loops in _BY_HAND:
        contest = make_contest()
        yield from contest.against(
            contest.peer(loops.with_numpy()), contest.peer(loops.with_randompack())
        )


def functions() -> Iterator[Line]:
    sources = ROOT, release("0.1.0")
    rounds = [[python("-c", _SOLVE, source=x).split() for x in sources] for _ in range(ROUNDS)]
    new, old = np.array(rounds, dtype=float).transpose(1, 0, 2)
    np.testing.assert_allclose(new[:, 1:], old[:, 1:], rtol=1e-11)
    work = "`solve` on a NumPy function"
    yield Line(work, ours=new[:, 0], against="release 0.1.0", theirs=old[:, 0])


def releases() -> Iterator[Line]:
    for work, spec, cached in (
        ("a million short paths", problems.SHORT_PATHS, True),
        ("Kepler's exact flow to t = 500", problems.LONG_ORBIT, True),
        ("300 typed variables, empty cache", problems.chain(150), False),
    ):
        new = Command(spec, cached=cached)
        old = Command(spec, cached=cached, source=release("0.1.0"))
        # These runs are too long to spare one for the cache. The median passes over the first.
        lines = list(race(work, whole(new), {"release 0.1.0": whole(old)}))
        contests.assert_same_means(new, old)
        yield from lines


def orbit() -> Iterator[Line]:
    paths = contests.saved_paths(problems.LONG_ORBIT)
    theirs = heyoka_flow.orbit(paths["x"][0, 0], paths["t"] + problems.ORBIT_SIGMA * paths["w"])
    np.testing.assert_allclose(theirs(), paths["x"], atol=1e-8)
    long = Command(problems.LONG_ORBIT)()
    short = Command(problems.LONG_ORBIT | {"t_end": 1})()
    yield from race(
        "Kepler's flow, without the start",
        lambda: seconds(long) - seconds(short),
        {"heyoka, dense output": whole(theirs)},
    )
