"""`make coverage`: how often the 95% intervals hold the true values, for docs/intervals.md.

With words after it, only the parts that they name run.
"""

import itertools
import math
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, stats

from benchmarks.common import publish, setting
from benchmarks.questions import QUESTIONS as KNOWN
from sdeint_cli.spec.load import load
from sdeint_cli.studies.workload import Workload, work_of

SEEDS, TRUE_SAMPLES = range(3001, 3401), 2_000_000
SPEC = {
    "problem": "rigid_body",
    "methods": ["EPs1", "EPs2", "EPs3"],
    "step_sizes": "2^-7 .. 2^-11",
    "t_end": 0.5,
    "observables": "x1^2",
    "fit": "all",
}
# For `simulate`: f, σ and an observable of x from x0 = 1, with its exact mean at t = 1.
MEANS = [
    ("1", 1, "x", 2),
    ("1", 1, "(x - 2)^2", 1),
    ("x", 0.5, "x", math.exp(1.125)),
    ("x", 0.5, "x^2", math.exp(2.5)),
    ("x", 0.75, "x^2", math.exp(3.125)),
    ("x", 1, "x^2", math.exp(4)),
    ("x", 1.5, "x^2", math.exp(6.5)),
]


# For first passage and quantiles: the question, its keys, the table and columns, the exact value.
_EXIT = {"problem": {"equations": "dx = 0.5 dt + dW", "x0": 0}, "step_size": 0.04, "t_end": 15}
_FREE = {"problem": {"equations": "dx = dW", "x0": 0}, "step_size": 0.125, "t_end": 1}
_WELL = {"problem": {"equations": "dx = (x - x^3) dt + 0.7 dW", "x0": -1}, "step_size": 0.02}
_CHANCE, _TIME = ("passage", "ci_low", "ci_high"), ("passage", "time_ci_low", "time_ci_high")
_QUANTILE, _RARE = ("quantiles", "ci_low", "ci_high"), 2 * stats.norm.sf(3)
_RARE_TIME = 1 - integrate.quad(lambda t: 2 * stats.norm.sf(3 / t**0.5), 0, 1)[0] / _RARE
_SIDES = {"stop_when": {"down": "x <= -1", "up": "x >= 1"}}
QUESTIONS = {
    "chance that t/2 + W leaves (−1, 1) upward": (_EXIT | _SIDES, _CHANCE, 0.731059),
    "mean time of that": (_EXIT | _SIDES, _TIME, 0.924234),
    "chance that W reaches 3 by t = 1 (0.0027)": (_FREE | {"stop_when": "x >= 3"}, _CHANCE, _RARE),
    "mean time of that rare event": (_FREE | {"stop_when": "x >= 3"}, _TIME, _RARE_TIME),
    "mean time of escape from a well": (
        _WELL | {"stop_when": "x >= 0", "t_end": 120, "save_every": 6000},
        _TIME,
        5.905,
    ),
} | {
    f"quantile {p} of exp(3W)": (
        _FREE | {"observables": "exp(3x)", "quantiles": p, "save_every": 8},
        _QUANTILE,
        math.exp(3 * stats.norm.ppf(p)),
    )
    for p in (0.5, 0.95, 0.001)
}


def judge_answer(question: str, samples: int, seed: int) -> float:
    keys, (table, *ends), true = QUESTIONS[question]
    spec = keys | {"study": "simulate", "method": "rk4", "samples": samples, "seed": seed}
    *_, row = Workload(load(spec)).in_memory().tables[table]
    low, high = (row[name] for name in ends)
    if low is None and high is None:
        return math.nan
    return (low is None or low <= true) and (high is None or true <= high)


def questions() -> None:
    sizes = 100, 1000, 10_000
    table = [["question", *(f"{n:,} samples" for n in sizes)]]
    with ProcessPoolExecutor() as pool:
        for question in QUESTIONS:
            hits = (list(pool.map(partial(judge_answer, question, n), SEEDS)) for n in sizes)
            table.append([question, *(f"{100 * np.nanmean(x):.0f}" for x in hits)])
    publish("intervals.md", table, setting("sdeint-cli", "numpy", "scipy"), "questions")


def judge_mean(case: tuple, samples: int, seed: int) -> tuple[bool, bool]:
    """Whether the interval misses the true mean, and whether the run warns."""
    f, sigma, observable, true = case
    spec = {"study": "simulate", "problem": {"variables": "x", "f": f, "x0": 1, "sigma": sigma}}
    spec |= {"method": "rk4", "step_size": "2^-6", "t_end": 1, "observables": observable}
    outcome = Workload(
        load(spec | {"samples": samples, "seed": seed, "save_every": 64})
    ).in_memory()
    *_, row = outcome.tables["statistics"]
    return not row["ci_low"] <= true <= row["ci_high"], bool(outcome.warnings)


def means() -> None:
    table = [["f", "σ", "observable", "samples", "misses", "warns", "misses unwarned"]]
    with ProcessPoolExecutor() as pool:
        for case, n in itertools.product(MEANS, (200, 1000)):
            missed, warned = np.array(list(pool.map(partial(judge_mean, case, n), SEEDS))).T
            shares = (f"{100 * x.mean():.0f}" for x in (missed, warned, missed & ~warned))
            table.append([*map(str, case[:3]), f"{n:,}", *shares])
    publish("intervals.md", table, setting("sdeint-cli", "numpy", "scipy"), "means")


def measure(seed: int, samples: int) -> tuple[dict[tuple, dict[str, Any]], list[str]]:
    """The rows by (method, metric, step size), where an order has no step size; and warnings."""
    outcome = Workload(load(SPEC | {"seed": seed, "samples": samples})).in_memory()
    rows = [*outcome.tables["errors"], *outcome.tables["orders"]]
    return {(r["method"], r["metric"], r.get("step_size")): r for r in rows}, [
        x.cause for x in outcome.warnings
    ]


def orders() -> None:
    table = [["samples", "method", "metric", "order", "errors, by h", "warned"]]
    with ProcessPoolExecutor() as pool:
        reference = pool.submit(measure, 1000, TRUE_SAMPLES)
        results = {n: list(pool.map(measure, SEEDS, [n] * len(SEEDS))) for n in (200, 2000)}
        truth = {
            key: row.get("error") or row["order"] for key, row in reference.result()[0].items()
        }
    for samples, runs in results.items():
        shares: dict[tuple, list[str]] = defaultdict(list)
        for key, true in truth.items():
            hits = [rows[key]["ci_low"] <= true <= rows[key]["ci_high"] for rows, _ in runs]
            shares[key[:2]].append(f"{100 * np.mean(hits):.0f}")
        for (method, metric), (*errors, order) in shares.items():
            name = f"{method} {metric.replace('_', '-')}"
            warned = np.mean([any(name in w and "heavy" in w for w in ws) for _, ws in runs])
            table.append(
                [f"{samples:,}", *name.split(), order, ", ".join(errors), f"{100 * warned:.0f}"]
            )
    publish("intervals.md", table, setting("sdeint-cli", "numpy"))


# The tolerance is 0.3%, but for questions whose 200 runs would then take hours.
LOOSER = {"late edge": "10%", "exit time": "1%", "rare event": "20%"}
LOOSER |= {"Heston, Broadie and Kaya": "2%", "Heston, Andersen": "10%"}
ESTIMATE_SEEDS = range(3001, 3201)


def judge_estimate(name: str, seed: int) -> tuple[bool, bool, bool]:
    """Whether it is reached, whether its interval covers, and whether the sampling's alone does."""
    question = KNOWN[name]
    spec = question.spec | {"tolerance": LOOSER.get(name, "0.3%"), "seed": seed}
    (row,) = work_of(load(spec)).in_memory().tables["estimates"]
    # The known answers have eight digits or so.
    error = abs(row["value"] - question.answer) - 5e-8 * abs(question.answer)
    width = row["sampling_error"] + row["step_error"]
    return row["reached"] == "yes", error <= width, error <= row["sampling_error"]


def estimates() -> None:
    table = [["question", "tolerance", "reached", "covers", "without the step error"]]
    sampled = []
    with ProcessPoolExecutor() as pool:
        for name, question in KNOWN.items():
            if work_of(load(question.spec)).integrals:  # which no seed changes
                shares = 100 * np.array(judge_estimate(name, seed=1))
                name += " (quadrature)"
            else:
                runs = pool.map(partial(judge_estimate, name), ESTIMATE_SEEDS, chunksize=10)
                shares = 100 * np.mean(list(runs), axis=0)
                sampled.append(shares)
            table.append([name, LOOSER.get(name, "0.3%"), *(f"{x:g}" for x in shares)])
            print(*table[-1], sep=" | ", file=sys.stderr)
    table.append(["all that are sampled", "", *(f"{x:.1f}" for x in np.mean(sampled, axis=0))])
    publish("intervals.md", table, setting("sdeint-cli", "numpy", "scipy"), "estimates")


if __name__ == "__main__":
    for part in (orders, means, questions, estimates):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
