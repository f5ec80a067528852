"""The main results of each combination of a sweep."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style, sweep_axis
from sdeint_cli.output.headline import STILL_RUNNING, headline_tables
from sdeint_cli.output.tables import grouped

# The value to plot for each study, and the columns that tell its panels apart.
_VALUES = {
    "order": ("metric", "observable"),
    "mean": ("observable",),
    "value": ("observable",),
    "probability": ("event",),
    "defect": ("property",),
    "seconds": ("target_error",),
}
_MOST_SERIES = 21


def figures(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    headlines = headline_tables(folder, summary)
    main = [row for row in headlines.pop("sweep") if row["status"] != "failed"]
    if "sweep_statistics" in headlines:  # it repeats the rows of combinations without a stop
        main = [row for row in main if row.get("event")]
    further = [row for table in headlines.values() for row in table]
    main = [{"method": "estimate"} | row if "reached" in row else row for row in main]
    rows = [row | {"shown": value} for row in main + further if (value := _value_of(row))]
    if not rows:
        return
    axis = sweep_axis.choose(rows, summary["keys"])
    others = [key for key in summary["keys"] if key not in axis.keys]
    others = [key for key in others if len(grouped(rows, key)) > 1]
    rows = [row | {"series": _series(row, others)} for row in rows if row["method"]]
    if not rows:
        return
    series = list(grouped(rows, "series"))
    shown = series[:_MOST_SERIES]
    tables = _panel_tables(rows)
    figure, panels = style.panels(len(tables), *axis.panel_size())
    for axes, ((title, column), table) in zip(panels, tables.items(), strict=False):
        _draw_series(axes, table, column, axis, shown)
        axes.set(title=title, ylabel=column.replace("_", " "))
        axes.set_yscale("log" if column in ("defect", "seconds") else "linear")
        axis.draw(axes)
    if len(shown) < len(series):
        panels[0].plot([], [], linestyle="", label=f"{len(series) - len(shown)} more in sweep.csv")
    style.legend_below(figure, panels[0])
    yield "sweep", figure


def _series(row: Row, keys: list[str]) -> str:
    """The legend's entry: the method, and the values of the keys that are not on the axis."""
    words = [style.text(row["method"])]
    for key in keys:
        if row[key] != row["method"]:
            words.append(f"{style.text(key.split('.')[-1])} = {style.text(row[key])}")
    return ", ".join(words)


def _value_of(row: Row) -> str | None:
    """The column to plot."""
    if row.get("event"):  # beside an empty `mean`, if other combinations have no stop
        return "probability"
    return next((name for name in _VALUES if name in row), None)


def _panel_tables(rows: list[Row]) -> dict[tuple[str, str], list[Row]]:
    """The rows of each panel, by its title and the column that it shows."""
    tables: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        value = row["shown"]
        words = (style.symbol(str(row[column])) for column in _VALUES[value] if row[column])
        title = " ".join(words).replace("mean_square", "mean-square")
        if value == "value" and "quantile" in row:
            title = f"{100 * row['quantile']:g}% quantile of {title}"
        tables.setdefault((title, value), []).append(row)
        if value == "probability":
            ends = {end: row[f"time_{end}"] for end in ("ci_low", "ci_high")}
            tables.setdefault((title, "mean_time"), []).append(row | ends)
    return tables


def _draw_series(
    axes: Axes, table: list[Row], column: str, axis: sweep_axis.Axis, series: list[str]
) -> None:
    by_series = grouped(table, "series")
    left_out: list[float] = []
    for i, label in enumerate(series):
        shift = (i + 0.5) / len(series) - 0.5
        rows = sorted(by_series.get(label, []), key=lambda row: axis.place(row, 0))
        x = np.array([axis.place(row, shift) for row in rows])
        y = style.column(rows, column)
        look = style.look(i)
        dashes = style.line_look(i)["linestyle"] if axis.joins_points else ""
        axes.plot(x, y, linestyle=dashes, label=label, **look)
        if "ci_low" in table[0]:
            ends = style.column(rows, "ci_low"), style.column(rows, "ci_high")
            axes.vlines(x, *ends, color=look["color"], linewidth=0.9)
        if column == "mean_time" and STILL_RUNNING in table[0]:
            running = style.column(rows, STILL_RUNNING)
            partial = (running > 0) & np.isfinite(y)
            axes.plot(x[partial], y[partial], linestyle="", markerfacecolor="white", **look)
            left_out.extend(running[partial])
    if left_out:
        share = f"{100 * max(left_out):.3g}%"
        note = f"open marks leave out paths that\nstill run at t_end (up to {share})"
        axes.annotate(note, (0.5, 0), xycoords=axes.xaxis.label, ha="center", va="top", fontsize=9)
