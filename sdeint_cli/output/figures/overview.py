"""Many methods at a glance: the staircase of orders, and the table of properties."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import grouped, read_table


def staircase(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    """Drawn for six methods or more, of at least three orders."""
    p = dict(zip(summary["methods"], summary["ode_orders"], strict=True))
    rows = next(iter(grouped(read_table(folder, "orders"), "observable").values()))
    rows = sorted(
        (r for r in rows if r["order"] is not None and p[r["method"]]), key=lambda r: p[r["method"]]
    )
    if len(rows) < 6 or len({p[row["method"]] for row in rows}) < 3:
        return
    figure = Figure(figsize=(max(6, 1 + 0.25 * len(rows)), 5))
    axes, x = figure.add_subplot(), np.arange(len(rows))
    axes.stairs(
        [row["expected"] for row in rows],
        np.arange(len(rows) + 1) - 0.5,
        baseline=None,
        color="0.45",
        linewidth=1.5,
        label="the theorem's order",
    )
    axes.plot(
        x,
        [row["order"] for row in rows],
        linestyle="",
        label="fitted order, 95% interval",
        **style.look(0),
    )
    ends = np.array([[row["ci_low"], row["ci_high"]] for row in rows], dtype=float)
    axes.vlines(x, ends[:, 0], ends[:, 1], color=style.look(0)["color"], linewidth=0.9)
    axes.set_xticks(x, [style.text(row["method"], 24) for row in rows], rotation=90)
    orders = np.array([p[row["method"]] for row in rows])
    top = axes.secondary_xaxis("top")
    top.set_xticks(
        [x[orders == k].mean() for k in np.unique(orders)], list(map(str, np.unique(orders)))
    )
    top.tick_params(length=0)
    top.set_xlabel("order $p$ for ODEs")
    for k in np.unique(orders)[::2]:
        axes.axvspan(
            x[orders == k][0] - 0.5, x[orders == k][-1] + 0.5, color="0.94", linewidth=0, zorder=0
        )
    axes.grid(axis="x", visible=False)
    axes.set(xlim=(-0.5, len(rows) - 0.5), ylabel=f"{rows[0]['metric'].replace('_', '-')} order")
    axes.legend(loc="upper left", frameon=True)
    yield "staircase", figure


def properties(folder: Path) -> Iterator[tuple[str, Figure]]:
    methods = grouped(read_table(folder, "geometry"), "method")
    names = [
        row["property"].replace("invariant:", "keeps ") for row in next(iter(methods.values()))
    ]
    figure = Figure(figsize=(2.2 + 1.05 * len(names), 0.9 + 0.5 * len(methods)))
    axes = figure.add_subplot()
    looks = {
        "yes": ("#00573f", "white"),
        "no": ("#fbe3d3", "black"),
        "undecided": ("0.75", "black"),
    }
    for i, rows in enumerate(methods.values()):
        for j, row in enumerate(rows):
            fill, ink = looks[row["holds"]]
            axes.add_patch(Rectangle((j - 0.48, i - 0.46), 0.96, 0.92, color=fill, linewidth=0))
            defect = "" if row["defect"] is None else f"{row['defect']:.0e}".replace("-", "−")
            axes.text(j, i - 0.14, row["holds"], ha="center", va="center", color=ink)
            axes.text(j, i + 0.24, defect, ha="center", va="center", color=ink, fontsize=9)
    axes.set_xticks(range(len(names)), [style.text(name, 14) for name in names])
    axes.set_yticks(range(len(methods)), [style.text(name) for name in methods])
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(methods) - 0.5, -0.5), frame_on=False)
    axes.set_xlabel("numbers: largest defect at the spec's steps", fontsize=9)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(visible=False)
    yield "geometry", figure
