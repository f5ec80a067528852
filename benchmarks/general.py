"""`make bench-general`: how time and memory grow for an equation that is not single-integrand."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import publish, setting
from benchmarks.long_runs import peak_memory, start

STEPS = 256


def chain(d: int, **keys: object) -> dict:
    lines = [f"dx{i} = (x{(i + 1) % d} - x{i}^3) dt + x{i}/4∘dW{i + 1}" for i in range(d)]
    spec = {"problem": {"equations": lines, "x0": [1] * d}, "method": "rk4", "t_end": 1}
    spec |= {"study": "simulate", "observables": "x0", "save_every": 10**9}
    return spec | {"step_size": 1 / STEPS} | keys


def seconds(folder: Path, spec: dict) -> float:
    begun = time.perf_counter()
    assert start(folder, spec, "--workers", "1").wait() == 0
    return time.perf_counter() - begun


def main() -> None:
    rows = [["quantity", "measured"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for d in (4, 16, 64):
            n = 2**17 // d
            # The first run compiles. The difference of the others leaves out the start.
            _, few, many = (seconds(folder, chain(d, samples=k)) for k in (1, n, 3 * n))
            each = (many - few) / (2 * n * STEPS * d)
            rows.append([f"one step of one variable, d = {d}", f"{each * 1e9:.0f} ns"])
        for what, base, change in (
            ("1e5 → 1e6 samples", {"samples": 10**5, "step_size": 2**-4}, {"samples": 10**6}),
            ("1e5 → 1e6 steps", {"samples": 16, "step_size": 1e-5}, {"step_size": 1e-6}),
        ):
            small, large = (peak_memory(folder, chain(4, **x)) for x in (base, base | change))
            rows.append([f"peak memory, d = 4, {what}", f"{small:.0f} → {large:.0f} MB"])
    publish("performance.md", rows, setting("sdeint-cli"), "general")


if __name__ == "__main__":
    main()
