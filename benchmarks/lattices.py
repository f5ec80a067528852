"""Large lattices: their start, step and memory beside their targets, for docs/performance.md."""

import math
import sys
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import lattice_problems as problems
from benchmarks.command import SCRATCH, Command, metered
from benchmarks.common import publish, setting, spread
from benchmarks.lattice_problems import PEER_RING_PATHS, PEER_STEPS, RING_SITES, H
from benchmarks.timing import ROUNDS

START_STEPS = 2
AGREEMENT = 0.03  # of the means of u², about five standard errors of their difference
TWO_CORE_SPEED_UP = 1.5
SLACK = 1.2  # on a cost that should grow in proportion
NUMBA_FORMS = "draw by draw", "in blocks"

Row = list[str]


class Round(NamedTuple):
    start: float
    step: float  # of one path
    whole: float
    memory: float


class Side:
    """A row of the first table."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.rounds: list[Round] = []

    def measure(self) -> Round:
        raise NotImplementedError

    @property
    def median(self) -> Round:
        return Round(*np.median(self.rounds, axis=0))

    def cells(self) -> Row:
        starts, steps, _, _ = zip(*self.rounds, strict=True)
        unit = ("µs", 1e6) if self.median.step < 1e-3 else ("ms", 1e3)
        step = "" if math.isnan(self.median.step) else spread(steps, *unit)
        return [self.name, spread(starts, "s"), step, f"{self.median.memory / 1e6:,.0f} MB"]


class Ours(Side):
    """The long run's steps are chosen to take a second or two."""

    def __init__(
        self,
        name: str,
        problem: dict,
        steps: int,
        *,
        paths: int = 1,
        method: str = "euler_maruyama",
        workers: int = 1,
    ) -> None:
        super().__init__(name)
        self.steps = steps
        self._spec = {"study": "simulate", "problem": problem, "method": method}
        self._spec |= {"step_size": H, "samples": paths}
        self._workers = workers
        self._short = self.command(START_STEPS)
        self.long = self.command(steps)

    def command(self, steps: int, **keys: int) -> Command:
        spec = self._spec | {"t_end": round(steps * H, 9)} | keys
        return Command(spec, workers=self._workers)

    def measure(self) -> Round:
        short = self._short.usage()
        if self.steps == START_STEPS:
            return Round(short.seconds, math.nan, short.seconds, short.peak_bytes)
        long = self.long.usage()
        assert not self.long.column("statistics", "failed").any(), f"{self.name} loses paths"
        extra_steps = (self.steps - START_STEPS) * self._spec["samples"]
        step = (long.seconds - short.seconds) / extra_steps
        return Round(short.seconds, step, long.seconds, long.peak_bytes)


@cache
def _mean_square(ours: Ours, paths: int) -> float:
    return ours.command(PEER_STEPS, samples=paths)().column("statistics", "mean")[-1]


class Peer(Side):
    """A script of `benchmarks/peers/`, which must agree with our run."""

    def __init__(self, name: str, ours: Ours, paths: int, module: str, *words: str) -> None:
        super().__init__(name)
        self._ours = ours
        self._paths = paths
        self._words = "-m", f"benchmarks.peers.{module}", *words

    def measure(self) -> Round:
        usage = metered(*self._words)
        stepping, mean_square = map(float, usage.output.split())
        expected = _mean_square(self._ours, self._paths)
        np.testing.assert_allclose(mean_square, expected, rtol=AGREEMENT, err_msg=self.name)
        step = stepping / (PEER_STEPS * self._paths)
        return Round(usage.seconds - stepping, step, usage.seconds, usage.peak_bytes)


def _row(what: str, value: str, target: str, is_met: bool) -> Row:
    return [what, value, target, "met" if is_met else "**missed**"]


def at_most(what: str, value: float, bound: float, unit: str = "×") -> Row:
    """A difference that noise has made negative meets nothing."""
    return _row(what, f"{value:.3g}{unit}", f"at most {bound:g}{unit}", 0 < value <= bound)


def speed(what: str, ours: Side, theirs: Side, least: float | None = None) -> Row:
    ratio = theirs.median.step / ours.median.step
    if least is None:
        return [what, f"{ratio:.3g}×", "", ""]
    return _row(what, f"{ratio:.3g}×", f"at least {least:g}×", ratio >= least)


def forecasts(ours: Ours) -> Iterator[Row]:
    plan = ours.long.plan()
    for what, ratio in (
        ("time", plan["seconds"] / ours.median.whole),
        ("memory", plan["memory_bytes"] / ours.median.memory),
    ):
        name = f"{ours.name}: {what} by `--dry-run`, over the measured"
        yield _row(name, f"{ratio:.3g}×", "0.5× to 2×", 0.5 <= ratio <= 2)


class Report:
    """Its parts give the rows of the targets, and leave their sides for the first table."""

    def __init__(self) -> None:
        self.sides: list[Side] = []
        self._planned: list[Ours] = []
        self._smallest = Ours("ring of 20 sites", problems.ring(20), START_STEPS)

    def _take_turns(self, *sides: Side) -> None:
        for _ in range(ROUNDS):
            for side in sides:
                side.rounds.append(side.measure())
        for side in sides:
            print(*side.cells(), sep=" | ", file=sys.stderr)
        self.sides += sides

    def _fastest(self, forms: list[Peer]) -> Peer:
        """The other forms leave the table."""
        best = min(forms, key=lambda form: form.median.step)
        self.sides = [side for side in self.sides if side is best or side not in forms]
        return best

    def rings(self) -> Iterator[Row]:
        ring = problems.ring(RING_SITES)
        one = Ours("ring of 4,000 sites", ring, 100_000)
        four = Ours("that ring, 4 paths", ring, 30_000, paths=4)
        many = Ours("that ring, 1,000 paths", ring, 64, paths=1000)
        forms = [
            Peer(f"that ring, numba, {form}", one, PEER_RING_PATHS, "numba_lattices", "ring", form)
            for form in NUMBA_FORMS
        ]
        self._take_turns(self._smallest, one, four, many, *forms)
        self._planned.append(one)
        best = self._fastest(forms)
        starts = one.median.start / self._smallest.median.start
        yield at_most("ring: the start of 4,000 sites over that of 20", starts, 2)
        for paths, ours in (("1 path", one), ("4 paths", four), ("1,000 paths", many)):
            yield speed(f"ring, {paths}: our speed over numba's (the aim is 1.5×)", ours, best, 0.5)

    def grids(self) -> Iterator[Row]:
        one = Ours("512 × 512 grid", problems.grid(), 800)
        two = Ours("that grid on two cores", problems.grid(), one.steps, workers=2)
        forms = [
            Peer(f"that grid, numba, {form}", one, 1, "numba_lattices", "grid", form)
            for form in NUMBA_FORMS
        ]
        py_pde = Peer("that grid, py-pde", one, 1, "py_pde")
        self._take_turns(one, two, *forms, py_pde)
        self._planned.append(one)
        yield at_most("grid: memory", one.median.memory / 1e9, 1, " GB")
        yield at_most("grid: the start", one.median.start, 10, " s")
        yield speed("grid: our speed over numba's", one, self._fastest(forms))
        yield speed("grid: our speed over py-pde's", one, py_pde)
        yield speed("grid: the speed of two cores over one", two, one, TWO_CORE_SPEED_UP)
        is_same = one.long.tables() == two.long.tables()
        found = "the same" if is_same else "different"
        yield _row("grid: the tables' bytes on two cores and on one", found, "the same", is_same)

    def _growth(
        self, what: str, small: Ours, large: Ours, size: int, work: int | None = None
    ) -> Iterator[Row]:
        """Memory may grow by the factor `size`, and a step by `work` if that is another."""
        self._take_turns(small, large)
        self._planned.append(large)
        steps = large.median.step / small.median.step
        yield at_most(f"{what}: a step", steps, SLACK * (work or size))
        floor = self._smallest.median.memory
        before = small.command(large.steps).usage().peak_bytes
        memory = (large.median.memory - floor) / (before - floor)
        yield at_most(f"{what}: added memory", memory, SLACK * size)

    def sizes(self) -> Iterator[Row]:
        yield from self._growth(
            "ten times the sites",
            Ours("ring of 40,000 sites", problems.ring(40_000), 10_000),
            Ours("ring of 400,000 sites", problems.ring(400_000), 1000),
            size=10,
        )
        few = Ours("network of 100,000 links", problems.network(10**5, SCRATCH), 1500)
        many = Ours("network of a million links", problems.network(10**6, SCRATCH), 400)
        yield from self._growth("ten times the links", few, many, size=10)
        starts = many.median.start / few.median.start
        yield at_most("ten times the links: the start", starts, SLACK * 10)
        yield from self._growth(
            "ten times the phases",
            Ours("Kuramoto, 10,000 phases", problems.kuramoto(10_000), 20_000),
            Ours("Kuramoto, 100,000 phases", problems.kuramoto(100_000), 2000),
            size=10,
        )
        yield from self._growth(
            "twice the particles",
            Ours("2,000 particles", problems.particles(2000), 640),
            Ours("4,000 particles", problems.particles(4000), 160),
            size=2,
            work=4,
        )

    def targets(self) -> Iterator[Row]:
        yield from self.rings()
        yield from self.grids()
        yield from self.sizes()
        heat = Ours("256 × 256 heat", problems.stiff_heat(), 10, method="implicit_euler")
        self._take_turns(heat)
        for ours in (*self._planned, heat):
            yield from forecasts(ours)


def main() -> None:
    report = Report()
    targets = [["what", "measured", "target", "verdict"], *report.targets()]
    sides = [["lattice", "start", "a step", "memory"], *(x.cells() for x in report.sides)]
    note = setting("sdeint-cli", "llvmlite", "numpy", "numba", "py-pde")
    publish("performance.md", sides, note, "lattices")
    publish("performance.md", targets, "The ratios are those of the medians.", "lattice targets")
