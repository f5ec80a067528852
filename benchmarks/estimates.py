"""`study: estimate` beside plain sampling and beside QuantLib, for docs/performance.md."""

import csv
import math
import statistics
import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.command import Command, python
from benchmarks.common import ROOT, publish, seconds, setting
from benchmarks.questions import QUESTIONS, Question
from benchmarks.timing import cost, many_paths, whole
from sdeint_cli.spec.load import load

BUDGET = 1e9  # path-steps, and a third of that with stops
TIMED_STEPS = 4e7
MOST_QUANTLIB_STEPS = 2**26
# Its question, and the numbers of steps that it may choose from.
QUANTLIB = {
    "European call": ("european", [1]),
    "Asian call": ("asian", [36, 60]),
    "down-and-out call": ("barrier", [1]),
    "Heston": ("heston", [8, 16]),
}


class Timed(NamedTuple):
    command: Command
    seconds: float
    width: float  # the tolerance, or the wider interval at the end of the budget


def share_for(name: str) -> float:
    return 3e-4 if name.startswith("Heston") else 1e-4


def estimate(name: str, **keys: str) -> Timed:
    """A short run first fills the cache."""
    question = QUESTIONS[name]
    share = share_for(name)
    budget = BUDGET // (3 if "stop_when" in question.spec else 1)
    spec = question.spec | keys | {"tolerance": f"{100 * share}%"}
    Command(spec | {"budget": 1e6}, may_fall_short=True)()
    command = Command(spec | {"budget": budget}, may_fall_short=True)
    time = seconds(command)
    (low,), (high,) = (command.column("estimates", end) for end in ("ci_low", "ci_high"))
    return Timed(command, time, width=max((high - low) / 2, share * abs(question.answer)))


class Plain(NamedTuple):
    steps: int
    samples: float


def best_fixed_step(question: Question, run: Command, width: float) -> Plain:
    """The bias of each level is that of the finest, less the changes on the way there.

    Two standard errors of it are given to plain sampling.
    """
    with (run.folder / "levels.csv").open(newline="", encoding="utf-8") as file:
        levels = [row for row in csv.DictReader(file) if row["mean"]]
    error = float(levels[-1]["mean"]) - question.answer
    margin = float(levels[-1]["ci_high"]) - float(levels[-1]["mean"])
    bias = {}
    for row in reversed(levels):
        steps = round(float(question.spec["t_end"]) / float(row["step_size"]))
        bias[steps] = max(0, abs(error) - margin)
        if row["change"]:
            error -= float(row["change"])
            margin = math.hypot(
                margin, 2 * (float(row["change_variance"]) / int(row["samples"])) ** 0.5
            )
    finest, coarser, *_ = bias.values()
    ratio = min(4, max(2, coarser / finest)) if finest else 2
    bias |= {max(bias) * 2**k: finest / ratio**k for k in range(1, 20)}
    variance = float(levels[-1]["variance"])
    options = (
        Plain(steps=steps, samples=variance * (1.96 / (width - error)) ** 2)
        for steps, error in bias.items()
        if error < width
    )
    return min(options, key=math.prod)


def plain_seconds(question: Question, method: str, plain: Plain, start: float) -> float:
    """Projected from the time of one path, since most of these runs would take hours."""
    spec = question.spec | {"study": "simulate", "method": method, "save_every": plain.steps}
    spec |= {"step_size": f"{spec['t_end']}/{plain.steps}", "problem": question.guarded_problem}
    samples = max(2048, int(TIMED_STEPS / (plain.steps + 8)))
    return start + many_paths(spec, samples, steps=1)() * plain.samples


def duration(time: float) -> str:
    unit, size = next(x for x in (("h", 3600), ("min", 60), ("s", 0)) if time >= 2 * x[1])
    return f"{float(f'{time / (size or 1):.2g}'):,g} {unit}"


def beside_plain_sampling(timed: dict[str, Timed], start: float) -> Iterator[list[str]]:
    yield ["question", "interval", "ours", "plain steps", "plain samples", "its time", "ratio"]
    ratios = []
    for name, ours in timed.items():
        question = QUESTIONS[name]
        (method,) = load(question.spec).methods
        has_levels = len(ours.command.column("levels", "samples"))
        levels = ours.command if has_levels else estimate(name, method=method).command
        plain = best_fixed_step(question, levels, ours.width)
        theirs = plain_seconds(question, method, plain, start)
        ratios.append(theirs / ours.seconds)
        row = [name, f"{100 * ours.width / abs(question.answer):.2g}%", duration(ours.seconds)]
        row += [f"{plain.steps:,}", f"{plain.samples:.0e}", duration(theirs), times(ratios[-1])]
        print(*row, sep=" | ", file=sys.stderr)
        yield row
    yield ["geometric mean", "", "", "", "", "", times(statistics.geometric_mean(ratios))]


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}×"


def quantlib_seconds(name: str, steps: int, width: float) -> float:
    """For the fewest samples whose true error is within the width, as is that of twice as many."""
    script = ROOT / "benchmarks" / "peers" / "quantlib.py"
    time_of_half = math.inf
    samples = 1024
    while samples * steps <= MOST_QUANTLIB_STEPS:
        prices: list[str] = []
        words = script, QUANTLIB[name][0], str(steps), str(samples - 1)
        time = seconds(lambda: prices.append(python(*words)))  # noqa: B023
        is_within = abs(float(prices[0]) - QUESTIONS[name].answer) <= width
        if is_within and time_of_half < math.inf:
            return time_of_half
        time_of_half = time if is_within else math.inf
        samples *= 2
    return math.inf


def beside_quantlib(timed: dict[str, Timed]) -> Iterator[list[str]]:
    yield ["question", "true error below", "ours", "QuantLib", "our speed"]
    for name, (_, all_steps) in QUANTLIB.items():
        ours = timed[name]
        theirs = min(quantlib_seconds(name, steps, ours.width) for steps in all_steps)
        share = f"{100 * ours.width / QUESTIONS[name].answer:.2g}%"
        verdict = ["not reached", ""]
        if theirs < math.inf:
            verdict = [duration(theirs), times(theirs / ours.seconds)]
        yield [name, share, duration(ours.seconds), *verdict]


def smallest_simulation() -> Command:
    problem = QUESTIONS["double well"].spec["problem"]
    spec = {"study": "simulate", "problem": problem, "method": "euler_maruyama"}
    return Command(spec | {"step_size": 0.01, "t_end": 0.01, "samples": 1})()


def quick_answers() -> Iterator:
    """Rows of the main table."""
    for name in ("Asian call", "double well"):
        command = Command(QUESTIONS[name].spec)()
        work = f"an estimate to 0.1%: {name}"
        yield cost(work, whole(command), "the smallest `simulate`", whole(smallest_simulation()))


def main() -> None:
    start = seconds(smallest_simulation())
    timed = {name: estimate(name) for name, x in QUESTIONS.items() if not x.may_be_too_hard}
    write = partial(publish, "performance.md")
    write(list(beside_plain_sampling(timed, start)), setting("sdeint-cli"), "plain")
    write(list(beside_quantlib(timed)), setting("sdeint-cli", "QuantLib"), "quantlib")
