"""Timing, and writing a measured table into its page under docs/."""

import importlib.metadata
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "sdeint_cli"]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleaved(works: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Every round runs each once, so that a slow spell of the machine hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            times[name].append(seconds(work))
    return times


def spread(values: Sequence[float], unit: str, scale: float = 1) -> str:
    """The median, and the quartiles' half distance as a share of it."""
    low, middle, high = statistics.quantiles(values, method="inclusive")
    return f"{float(f'{middle * scale:.3g}'):,g} {unit} ±{(high - low) / 2 / middle:.0%}"


def setting(*packages: str) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    from sdeint_cli.jit.compiler import target

    return (
        f"{model[1] if model else platform.machine()} ({target().cpu}, {target().width} doubles "
        f"per vector, {os.cpu_count()} cores), {platform.system()}, "
        f"Python {platform.python_version()}, {versions}."
    )


def publish(page: str, rows: Sequence[Sequence[str]], note: str, name: str = "measured") -> None:
    """Print the table, and put it between the page's two marks of this name."""
    lines = [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
    text, path, mark = "\n".join([*lines, "", note]), ROOT / "docs" / page, f"<!-- {name} -->"
    print(text)
    before, _, after = path.read_text(encoding="utf-8").split(mark)
    path.write_text(f"{before}{mark}\n{text}\n{mark}{after}", encoding="utf-8")
