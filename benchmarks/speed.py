"""`make bench`: the whole command beside the peers, written to docs/performance.md.

With words after it, only the parts that they name run, and the page stays as it is.
"""

import os
import sys
from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before any library starts its threads

import numpy as np  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from benchmarks import peers, problems  # noqa: E402
from benchmarks.command import Command, first_release, python  # noqa: E402
from benchmarks.common import ROOT, interleaved, publish, setting, spread  # noqa: E402
from benchmarks.problems import STEPS  # noqa: E402
from sdeint_cli.output.figures import style  # noqa: E402

_SOLVE = """
import time, numpy as np
from sdeint_cli import solve
start = time.perf_counter()
f = lambda x: np.array([x[1], -np.sin(x[0])])
x = solve(f, x0=[1, 0], sigma=0.5, t_end=1, step_size=0.01, samples=1000).x
print(time.perf_counter() - start, *x[:, -1].mean(axis=0))
"""


class Line(NamedTuple):
    work: str
    ours: np.ndarray  # the seconds of each round
    against: str
    theirs: np.ndarray
    is_race: bool = True  # otherwise the ratio is that of a larger task to a smaller one

    @property
    def ratio(self) -> float:
        return (median(self.theirs) / median(self.ours)) ** (1 if self.is_race else -1)

    def cells(self) -> list[str]:
        unit = ("ns", 1e9) if median(self.ours) < 1e-3 else ("s", 1)
        verdict = f"{self.ratio:.3g}× {'as fast' if self.is_race else 'the time'}"
        times = (spread(x, *unit) for x in (self.ours, self.theirs))
        return [self.work, next(times), self.against, next(times), verdict]


def timed(rounds: int = 5, /, **works: Callable[[], object]) -> dict[str, np.ndarray]:
    """After a first call, which compiles and fills the caches."""
    for work in works.values():
        work()
    return {name: np.array(times) for name, times in interleaved(works, rounds).items()}


def race(work: str, spec: dict, samples: int, *others: dict[str, Callable]) -> Iterator[Line]:
    """For one step of one path: a long run less a short one, against each peer's best form."""
    short, long = (Command(spec | {"samples": n}) for n in (samples // 16, samples))
    times = timed(short=short, long=long, **{k: x for forms in others for k, x in forms.items()})
    ours = (times["long"] - times["short"]) / (samples - samples // 16) / STEPS
    for forms in others:
        each = {name: times[name] / form().shape[1] / STEPS for name, form in forms.items()}
        print({name: round(median(x) * 1e9, 1) for name, x in each.items()}, file=sys.stderr)
        best = min(each, key=lambda name: median(each[name]))
        yield Line(work, ours, best, each[best])


def saved(spec: dict) -> dict[str, np.ndarray]:
    folder = Command(spec | {"save": "paths"}, "--no-plots")().folder
    return dict(np.load(next(folder.glob("paths/*.npz"))))


def rigid_body() -> Iterator[Line]:
    for method, samples, peer in (
        ("EPs3", 2**19, peers.numpy_eps3),
        ("dopri5", 2**20, peers.diffrax_dopri5),
    ):
        paths = saved((spec := problems.RIGID_BODY | {"method": method}) | {"samples": 8192})
        forms = dict(peer(np.diff(paths["t"] + 0.5 * paths["w"]).T.copy()))
        for name, form in forms.items():
            ends = form().T
            np.testing.assert_allclose(ends, paths["x"][: len(ends), -1], atol=1e-11, err_msg=name)
        yield from race(f"`{method}`, rigid body", spec, samples, forms)


def well() -> Iterator[Line]:
    for method, samples, others in (
        ("euler_maruyama", 2**21, [peers.numba_well(), peers.diffrax_well("Euler")]),
        ("shark", 2**20, [peers.diffrax_well("ShARK")]),
    ):
        spec, forms = problems.WELL | {"method": method}, list(map(dict, others))
        means = Command(spec | {"samples": 10**5}, "--no-plots")().column("statistics", "mean")[-2:]
        for name, form in (item for x in forms for item in x.items()):
            squares = form() ** 2
            error = squares.std(axis=1) / squares.shape[1] ** 0.5
            assert (abs(squares.mean(axis=1) - means) < 5 * error).all(), name
        yield from race(f"`{method}`, double well", spec, samples, *forms)


def releases() -> Iterator[Line]:
    for work, spec, cached in (
        ("a million short paths", problems.SHORT_PATHS, True),
        ("Kepler's exact flow to t = 500", problems.LONG_ORBIT, True),
        ("300 typed variables, empty cache", problems.chain(150), False),
    ):
        new, old = (
            Command(spec, "--no-plots", source=x, cached=cached) for x in (ROOT, first_release())
        )
        means = (x().column("statistics", "mean") for x in (new, old))
        np.testing.assert_allclose(*means, rtol=1e-9, atol=1e-14)
        times = interleaved({"new": new, "old": old}, 3)
        yield Line(work, np.array(times["new"]), "release 0.1.0", np.array(times["old"]))


def functions() -> Iterator[Line]:
    rounds = [
        [python("-c", _SOLVE, source=x).split() for x in (ROOT, first_release())] for _ in "123"
    ]
    new, old = np.array(rounds, dtype=float).transpose(1, 0, 2)
    np.testing.assert_allclose(new[:, 1:], old[:, 1:], rtol=1e-11)
    yield Line("`solve` on a NumPy function", new[:, 0], "release 0.1.0", old[:, 0])


def orbit() -> Iterator[Line]:
    paths = saved(problems.LONG_ORBIT)
    theirs = peers.heyoka_orbit(paths["x"][0, 0], paths["t"] + problems.ORBIT_SIGMA * paths["w"])
    np.testing.assert_allclose(theirs(), paths["x"], atol=1e-8)
    brief = problems.LONG_ORBIT | {"t_end": 1}
    long, short = (Command(spec, "--no-plots") for spec in (problems.LONG_ORBIT, brief))
    times = timed(long=long, short=short, theirs=theirs)
    ours = times["long"] - times["short"]
    yield Line("Kepler's flow, without the start", ours, "heyoka, dense output", times["theirs"])


def figures() -> Iterator[Line]:
    times = timed(
        full=Command(problems.SMALL_STUDY), bare=Command(problems.SMALL_STUDY, "--no-plots")
    )
    yield Line("the paper's study with figures", times["full"], "without", times["bare"], False)


def growth() -> Iterator[Line]:
    base = problems.WELL | {"method": "shark", "samples": 2**16}
    few, many = (problems.many_noises(m) | {"samples": 2**14} for m in (10, 100))
    for what, small, large in (
        ("samples", base, base | {"samples": 10 * base["samples"]}),
        ("steps", base, base | {"t_end": 10}),
        ("noises", few, many),
    ):
        times = timed(3, small=Command(small, "--no-plots"), large=Command(large, "--no-plots"))
        yield Line(f"ten times the {what}", times["large"], "before", times["small"], False)


def lattices() -> Iterator[Line]:
    steps, starts = [], []
    for sites in (2000, 200):
        spec, samples = problems.lattice(sites), 1_280_000 // sites
        short, long = (Command(spec | {"samples": n}, "--no-plots") for n in (32, 32 + samples))
        times = timed(3, short=short, long=long)
        steps.append((times["long"] - times["short"]) / samples / STEPS)
        starts.append(times["short"])
    yield Line("a step of Lorenz 96, N = 2,000", steps[0], "N = 200", steps[1], False)
    yield Line("its whole run on 32 paths", starts[0], "N = 200", starts[1], False)


def plot(lines: list[Line]) -> None:
    with style.house_style():
        figure = Figure(figsize=(7.5, 0.8 + 0.34 * len(lines)))
        axes, ratios = figure.add_subplot(), np.array([line.ratio for line in lines])
        names = [f"{x.work.replace('`', '')}: {x.against.split(',')[0]}" for x in lines]
        axes.barh(names, ratios - 1, left=1, color=np.where(ratios > 1, "#9ec3e6", "#d55e00"))
        for name, ratio in zip(names, ratios, strict=True):
            axes.text(1.08 * max(ratio, 1), name, f"{float(f'{ratio:.2g}'):g}×", va="center")
        axes.axvline(1, color="black", linewidth=0.8)
        limits = min(0.8, 0.8 * ratios.min()), 3 * ratios.max()
        axes.set(xscale="log", xlim=limits, xlabel="our speed, as a multiple of the other's")
        style.plain_log_ticks(axes)
        axes.invert_yaxis()
        figure.savefig(ROOT / "docs" / "performance.png", dpi=150)


def main(chosen: list[str]) -> None:
    lines = []
    for part in (rigid_body, well, functions, releases, orbit, figures, growth, lattices):
        for line in part() if part.__name__ in chosen or not chosen else ():
            print(*line.cells(), sep=" | ", file=sys.stderr)
            lines.append(line)
    if not chosen:
        rows = [["work", "ours", "against", "its time", "ratio"], *(x.cells() for x in lines)]
        packages = "sdeint-cli", "llvmlite", "numpy", "jax", "diffrax", "numba", "heyoka"
        publish("performance.md", rows, setting(*packages))
        plot([line for line in lines if line.is_race])


if __name__ == "__main__":
    main(sys.argv[1:])
