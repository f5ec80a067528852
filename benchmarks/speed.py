"""`make bench`: the whole command beside the peers, written to docs/performance.md.

With words after it, only the parts that they name run, and the page stays as it is. The word
`estimates` or `lattices` alone rewrites the tables of that section.
"""

import os
import sys

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before any library starts its threads

import numpy as np  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from benchmarks import costs, estimates, lattices, races  # noqa: E402
from benchmarks.common import ROOT, publish, setting  # noqa: E402
from benchmarks.timing import Line  # noqa: E402
from sdeint_cli.output.figures import style  # noqa: E402

PAGE = (
    races.rigid_body,
    races.well,
    races.questions,
    races.functions,
    races.releases,
    races.orbit,
    costs.features,
    costs.figures,
    estimates.quick_answers,
    costs.growth,
)
SECTIONS = {"estimates": estimates.main, "lattices": lattices.main}
PARTS = {part.__name__: part for part in (*PAGE, races.targets)}
PACKAGES = "sdeint-cli", "llvmlite", "numpy", "jax", "diffrax", "numba", "randompack", "heyoka"


def plot(lines: list[Line]) -> None:
    with style.house_style():
        figure = Figure(figsize=(7.5, 0.8 + 0.34 * len(lines)))
        axes = figure.add_subplot()
        ratios = np.array([line.ratio for line in lines])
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
    for name, section in SECTIONS.items():
        if chosen in ([], [name]):
            section()
            if chosen:
                return
    if not set(chosen) <= set(PARTS):
        sys.exit(f"The parts are: {', '.join(PARTS)}; or, alone, {' or '.join(SECTIONS)}")
    lines = []
    for part in [PARTS[name] for name in chosen] or PAGE:
        for line in part():
            print(*line.cells(), sep=" | ", file=sys.stderr)
            lines.append(line)
    if not chosen:
        rows = [["work", "ours", "against", "its time", "ratio"], *(x.cells() for x in lines)]
        publish("performance.md", rows, setting(*PACKAGES))
        plot([line for line in lines if line.is_race])


if __name__ == "__main__":
    main(sys.argv[1:])
