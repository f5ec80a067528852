"""`make bench`: our speed beside the peers', written to docs/performance.md."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import numpy_eps, peers, problems
from benchmarks.common import COMMAND, ROOT, interleaved, publish, seconds, setting, spread
from benchmarks.ours import FMA_CHAINS, Ours, T, fma_loop
from sdeint_cli.jit import compiler
from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import read_table
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.session import run_all
from sdeint_cli.spec.load import load

ROUNDS, STEPS = 7, 256
CORES = sorted(os.sched_getaffinity(0))
Peer = tuple[str, peers.Work, float]


@dataclass
class Line:
    work: str
    ours: str
    other: str
    ratio: float
    target: float | None = None
    at_most: bool = False
    compilation: str = ""
    is_race: bool = True

    def cells(self) -> list[str]:
        goal = ""
        if self.target is not None:
            met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
            goal = (
                f"{'≤' if self.at_most else '≥'} {self.target:g}, {'met' if met else '**missed**'}"
            )
        ratio = f"{float(f'{self.ratio:.3g}'):,g}"
        return [self.work, self.ours, self.other, ratio, goal, self.compilation]


def pin(cores: list[int]) -> None:
    """Every thread of this process, the libraries' too."""
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(ProcessLookupError):  # it has just ended
            os.sched_setaffinity(int(thread), cores)


def first_call(ours: Any) -> tuple[np.ndarray, float]:
    """The result, and the seconds to compile every kernel that it needs."""
    before = compiler.tally.seconds
    return ours(), compiler.tally.seconds - before


def race(work: str, ours: Ours, others: Iterable[Peer], target: float | None = None) -> Line:
    """Per path and step. A peer may take fewer paths, if that suits it."""
    expected, compiled = first_call(ours)
    works, paths, compilations = {"ours": ours}, {"ours": ours.paths}, {}
    for name, other, compilations[name] in others:
        result = other()
        np.testing.assert_allclose(result, expected[:, : result.shape[1]], atol=1e-11, err_msg=name)
        works[name], paths[name] = other, result.shape[1]
    steps = ours.run.grid.steps
    times = {k: np.array(t) / paths[k] / steps for k, t in interleaved(works, ROUNDS).items()}
    print({name: round(median(t) * 1e9, 1) for name, t in times.items()}, file=sys.stderr)
    best = min(compilations, key=lambda name: median(times[name]))
    ratio = median(times[best]) / median(times["ours"])
    other = f"{spread(times[best], 'ns', 1e9)}, {best}"
    compilation = f"{compiled:.2f} s; {compilations[best]:.2f} s"
    return Line(
        work, spread(times["ours"], "ns", 1e9), other, ratio, target, compilation=compilation
    )


def steps_of_methods() -> Iterator[Line]:
    ours = Ours("rigid_body", "EPs3", STEPS, 8192)
    dmu, others = ours.dmu(), []
    for n in (512, 2048, 8192):
        own = np.ascontiguousarray(dmu[:, :n])
        others.append((f"NumPy, {n} paths", lambda own=own: numpy_eps.solve(3, own)[0], 0.0))
        others.append((f"JAX, {n} paths", *peers.jax_eps3(own)))
    yield race("`EPs3`, rigid body, against NumPy", ours, others[::2], 15)
    yield race(
        "`EPs3`, rigid body, against the faster of NumPy and JAX",
        Ours("rigid_body", "EPs3", STEPS, 8192),
        others,
        40,
    )
    cases = [("rigid_body", 10), ("pendulum", 5), ("lotka_volterra", None), ("kepler", None)]
    for name, target in [*cases, ("chain_field", None)]:
        is_chain = name == "chain_field"
        ours = Ours(
            problems.chain(50) if is_chain else name, "dopri5", STEPS, 512 if is_chain else 8192
        )
        forms = [
            (f"{form}, {n} paths", *rest)
            for n in (ours.paths // 8, ours.paths)
            for form, *rest in peers.diffrax_forms(
                getattr(problems, name), ours.x0, "Dopri5", ours.dmu()[:, :n]
            )
        ]
        title = "chain, d = 100" if is_chain else name.replace("_", " ")
        yield race(f"`dopri5`, {title}", ours, forms, target)
    ours = Ours("rigid_body", "heun", STEPS, 8192)
    yield race(
        "`heun`, rigid body",
        ours,
        [("sdeint stratHeun", peers.sdeint_heun(ours.dmu()[:, :8], T), 0.0)],
    )


def time_to_accuracy() -> Iterator[Line]:
    paths, sides = 10_000, ({}, {})

    def is_enough(work: peers.Work, steps: int) -> bool:
        exact = Ours("rigid_body", "flow", steps, paths)()
        return np.sqrt(((work() - exact) ** 2).sum(axis=0).mean()) <= 1e-10

    for method in ("dop853", "taylor8", "taylor12", "taylor16", "taylor20"):
        candidates = ((n, Ours("rigid_body", method, n, paths)) for n in 2 ** np.arange(10))
        steps, ours = next((n, ours) for n, ours in candidates if is_enough(ours, n))
        sides[0][f"{method}, {steps} steps"] = ours
    for solver, fewest in (("Dopri8", 4), ("Tsit5", 128)):
        for steps in fewest * 2 ** np.arange(6):
            dmu = Ours("rigid_body", "rk4", steps, paths).dmu()
            forms = list(peers.diffrax_forms(problems.rigid_body, numpy_eps.X0, solver, dmu))
            if is_enough(forms[0][1], steps):
                sides[1].update({f"{name}, {steps} steps": work for name, work, _ in forms})
                break
    times = interleaved(sides[0] | sides[1], ROUNDS)
    best = [min(side, key=lambda name: median(times[name])) for side in sides]
    cells = [f"{spread(times[name], 'ms', 1e3)}, {name}" for name in best]
    yield Line(
        "mean-square error 1e-10, 10,000 paths",
        *cells,
        median(times[best[1]]) / median(times[best[0]]),
        20,
    )


def exact_ends() -> Iterator[Line]:
    unused = [Ours("rigid_body", "flow", 1, 100_000) for _ in range(1 + 2 * ROUNDS)]

    def ours() -> np.ndarray:
        fresh = unused.pop()  # so that the ODE is solved every time
        fresh.study.exact_losses(range(1))
        return fresh()

    (expected, compiled), mu = first_call(ours), Ours("rigid_body", "flow", 1, 100_000).dmu()[0]
    dense = [("heyoka, one dense solve", *peers.heyoka_dense(mu))]
    for title, forms, target in (
        ("batch mode", list(peers.heyoka_forms(mu)), 1),
        ("dense output", dense, None),
    ):
        for _, work, _ in forms:
            np.testing.assert_allclose(work(), expected, atol=1e-14)
        times = interleaved({"ours": ours} | {name: work for name, work, _ in forms}, ROUNDS)
        name, _, theirs = min(forms, key=lambda form: median(times[form[0]]))
        cells = spread(times["ours"], "ms", 1e3), f"{spread(times[name], 'ms', 1e3)}, {name}"
        ratio, compilation = (
            median(times[name]) / median(times["ours"]),
            f"{compiled:.2f} s; {theirs:.2f} s",
        )
        yield Line(
            f"exact end states of 100,000 paths, against {title}",
            *cells,
            ratio,
            target,
            compilation=compilation,
        )


def peak() -> Iterator[Line]:
    ours, rounds = Ours("rigid_body", "EPs3", STEPS, 1024), 5 * 10**6
    advance, operations = ours.kernel_alone()
    fma_loop(1)
    times = interleaved({"kernel": advance, "loop": partial(fma_loop, rounds)}, 3 * ROUNDS)
    kernel = operations * STEPS * ours.paths / np.array(times["kernel"])
    limit = rounds * FMA_CHAINS * compiler.target().width / np.array(times["loop"])
    cells = spread(kernel, "G/s", 1e-9), f"{spread(limit, 'G/s', 1e-9)}, bare FMA loop"
    yield Line(
        "`EPs3` kernel, multiplies and FMAs",
        *cells,
        median(kernel) / median(limit),
        0.5,
        is_race=False,
    )


def scaling(scratch: Path) -> Iterator[Line]:
    def study(samples: int, h: str, workers: int = 1) -> Any:
        spec = {"problem": "rigid_body", "method": "EPs3", "step_size": h, "t_end": T}
        options = Options(scratch, workers, force=True, plots=False)
        return partial(
            lambda specs: list(run_all(specs, options)), [load(spec | {"samples": samples})]
        )

    def loops(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(fma_loop, [25 * 10**6] * 8))

    works = {
        "base": study(2**14, "1/512"),
        "samples": study(10 * 2**14, "1/512"),
        "steps": study(2**14, "1/5120"),
    }
    works["base"]()
    times = interleaved(works, 5)
    for name in ("samples", "steps"):
        cells = spread(times[name], "s"), f"{spread(times['base'], 's')}, before"
        ratio = median(times[name]) / median(times["base"])
        yield Line(f"10× the {name}", *cells, ratio, 11, at_most=True, is_race=False)
    pin(CORES[:2])
    works = {f"ours{n}": study(2**17, "1/1024", n) for n in (1, 2)} | {
        f"loop{n}": partial(loops, n) for n in (1, 2)
    }
    times = interleaved(works, ROUNDS)
    pin(CORES[:1])
    ours, loop = (np.divide(times[f"{name}1"], times[f"{name}2"]) for name in ("ours", "loop"))
    cells = spread(ours, "×"), f"{spread(loop, '×')}, bare FMA loop"
    yield Line("gain of 2 threads over 1", *cells, median(ours) / median(loop), 0.9, is_race=False)


def start_up(scratch: Path) -> Iterator[Line]:
    def command(*words: str, cache: str = "off") -> None:
        environment = os.environ | {"SDEINT_CLI_CACHE": cache}
        subprocess.run(words, env=environment, cwd=ROOT, check=True, capture_output=True)

    paper = *COMMAND, "run", "rigid_body_convergence", "--force", "--no-plots", "-o", str(scratch)
    works = {
        "first run": partial(command, *paper),
        "kernels cached": partial(command, *paper, cache=str(scratch / "cache")),
    }
    works["kernels cached"]()
    dW = (Ours("rigid_body", "rk4", 2**13, 200).dmu() - 2.0**-14) / 0.5
    rows = read_table(scratch / "rigid_body_convergence", "errors")
    np.testing.assert_allclose(
        numpy_eps.study(dW), [row["error"] for row in rows if not row["observable"]], rtol=0.02
    )
    times = interleaved(
        works | {"script": partial(command, sys.executable, "-m", "benchmarks.numpy_eps")}, 5
    )
    for name in works:
        cells = spread(times[name], "s"), f"{spread(times['script'], 's')}, NumPy script"
        yield Line(
            f"the paper's study, process start to tables, {name}",
            *cells,
            median(times["script"]) / median(times[name]),
            4,
        )


def large() -> Iterator[Line]:
    ours, theirs, small = [], [], Ours(problems.chain(50), "dopri5", 1, 512)
    for softness in (5, 6, 7, 9, 10):  # formulas not met before, or our kernel would be at hand
        peers.jax.clear_caches()
        ours.append(seconds(lambda: Ours(problems.chain(50, softness), "dopri5", 1, 32)()))  # noqa: B023
        theirs.append(
            min(
                t
                for _, _, t in peers.diffrax_forms(
                    problems.chain_field, small.x0, "Dopri5", np.zeros((STEPS, 512))
                )
            )
        )
    cells = spread(ours, "s"), f"{spread(theirs, 's')}, diffrax's quickest compilation"
    yield Line(
        "d = 100, `dopri5`, from formulas to ready", *cells, median(theirs) / median(ours), 1
    )
    works = {str(d): Ours(problems.chain(d // 2), "dopri5", STEPS, 512) for d in (50, 200)}
    for work in works.values():
        work()
    times = interleaved(works, ROUNDS)
    cells = [spread(times[d], "ns", 1e9 / STEPS / 512) for d in ("200", "50")]
    ratio = median(times["200"]) / median(times["50"])
    yield Line(
        "a step at d = 200 (linear is 4, d² is 16)",
        cells[0],
        f"{cells[1]}, d = 50",
        ratio,
        8,
        at_most=True,
        is_race=False,
    )


def plot(lines: list[Line]) -> None:
    lines = [line for line in lines if line.is_race]
    with style.house_style():
        figure = Figure(figsize=(8.5, 1 + 0.32 * len(lines)))
        axes, ratios = figure.add_subplot(), np.array([line.ratio for line in lines])
        names = [line.work.replace("`", "") for line in lines]
        axes.barh(names, ratios - 1, left=1, color=np.where(ratios > 1, "#9ec3e6", "#d55e00"))
        axes.plot(
            [line.target for line in lines],
            names,
            "k|",
            markersize=14,
            markeredgewidth=2,
            label="target",
        )
        for name, line in zip(names, lines, strict=True):
            place = 1.15 * max(line.ratio, line.target or 1)
            axes.text(place, name, f"{float(f'{line.ratio:.2g}'):,g}×", va="center", fontsize=10)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(
            xscale="log",
            xlim=(0.2, 5 * ratios.max()),
            xlabel="times faster than the peer's best form",
        )
        axes.invert_yaxis()
        axes.legend(loc="lower right", frameon=True)
        figure.savefig(ROOT / "docs" / "performance.png", dpi=150)


def main() -> None:
    os.environ["SDEINT_CLI_CACHE"] = "off"
    pin(CORES[:1])
    with tempfile.TemporaryDirectory() as folder:
        scratch, lines = Path(folder), []
        parts = [
            steps_of_methods(),
            time_to_accuracy(),
            exact_ends(),
            start_up(scratch),
            large(),
            peak(),
            scaling(scratch),
        ]
        for part in parts:
            for line in part:
                print(line.cells(), file=sys.stderr)
                lines.append(line)
    head = ["work", "ours", "against", "ratio", "target", "compiling: ours; theirs"]
    packages = "sdeint-cli", "llvmlite", "numpy", "jax", "diffrax", "sdeint", "heyoka"
    publish("performance.md", [head, *(line.cells() for line in lines)], setting(*packages))
    plot(lines)


if __name__ == "__main__":
    main()
