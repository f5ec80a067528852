"""The main result of each combination of a sweep."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import grouped, read_table

# The value to plot for each study, and the columns that tell its panels apart.
_VALUES = {
    "order": ("metric", "observable"),
    "mean": ("observable",),
    "probability": ("event",),
    "defect": ("property",),
    "seconds": ("target_error",),
}
_MOST_LABELS = 30


def figures(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    rows = [row for row in read_table(folder, "sweep") if row["status"] != "failed"]
    value = next((name for name in _VALUES if rows and name in rows[0]), None)
    if value is None:
        return
    keys = summary["keys"]
    places = {row["folder"]: ", ".join(row[key] for key in keys) for row in rows}
    position = {name: i for i, name in enumerate(places)}
    methods = list(grouped(rows, "method"))
    titled: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        words = (style.symbol(str(row[column])) for column in _VALUES[value] if row[column])
        title = " ".join(words).replace("mean_square", "mean-square")
        titled.setdefault((title, value), []).append(row)
        if value == "probability":
            ends = {end: row[f"time_{end}"] for end in ("ci_low", "ci_high")}
            titled.setdefault((title, "mean_time"), []).append(row | ends)
    labels = [style.text(text, 24) for text in places.values()]
    upright = sum(len(label) + 2 for label in labels) > 36
    width = max(3.4, 0.2 * min(len(labels), _MOST_LABELS) + 0.8)
    figure, panels = style.panels(len(titled), width, 3 + upright * 0.07 * max(map(len, labels)))
    for axes, ((title, value), table) in zip(panels, titled.items(), strict=False):
        for i, method in enumerate(methods):
            own, look = [row for row in table if row["method"] == method], style.look(i)
            x = np.array([position[row["folder"]] for row in own]) + 0.3 * (
                (i + 0.5) / len(methods) - 0.5
            )
            y, low, high = (
                np.array([row.get(c) for row in own], dtype=float)
                for c in (value, "ci_low", "ci_high")
            )
            axes.plot(x, y, linestyle="", label=style.text(method), **look)
            axes.vlines(x, low, high, color=look["color"], linewidth=0.9)
        every = -(-len(labels) // _MOST_LABELS)
        axes.set_xticks(range(0, len(labels), every), labels[::every], rotation=90 * upright)
        axes.set(
            title=title, ylabel=value.replace("_", " "), xlabel=style.text(", ".join(keys), 44)
        )
        axes.set(
            xlim=(-0.5, len(labels) - 0.5),
            yscale="log" if value in ("defect", "seconds") else "linear",
        )
    style.legend_below(figure, panels[0])
    yield "sweep", figure
