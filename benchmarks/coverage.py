"""`make coverage`: how often the 95% intervals hold the true values, for docs/intervals.md."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.common import publish, setting
from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.load import load
from sdeint_cli.studies.base import Part, Summary
from sdeint_cli.studies.registry import study_of

SEEDS, TRUE_SAMPLES = range(3001, 3401), 2_000_000
SPEC = {
    "problem": "rigid_body",
    "methods": ["EPs1", "EPs2", "EPs3"],
    "step_sizes": "2^-7 .. 2^-11",
    "t_end": 0.5,
    "observables": "x1^2",
    "fit": "all",
}


def measure(seed: int, samples: int) -> tuple[dict[tuple, dict[str, Any]], list[str]]:
    """The rows by (method, metric, step size), where an order has no step size; and warnings."""
    study, total = study_of(load(SPEC | {"seed": seed, "samples": samples})), Summary()
    for chunk in range(study.chunks):
        study.compute(study.samples(chunk), part := Part())
        study.merge(total, chunk, part.summary)
    outcome: Outcome = study.finish(total, {})
    rows = [*outcome.tables["errors"], *outcome.tables["orders"]]
    return {(r["method"], r["metric"], r.get("step_size")): r for r in rows}, outcome.warnings


def main() -> None:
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


if __name__ == "__main__":
    main()
