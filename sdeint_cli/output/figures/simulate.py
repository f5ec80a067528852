"""Statistics, drift and sample paths over time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.figures.style import column
from sdeint_cli.output.tables import grouped, iterate_table, read_table

_CORRECTED: dict[str, Any] = {"linestyle": "", "marker": "x"}


def statistics(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    # Long tables are thinned as they are read, to what a figure can show.
    curves: dict[str, dict[str, list[Row]]] = {}
    width, every = summary["observables"], -(-summary["times"] // 1000)
    shown = summary.get("featured", [])[: style.MOST_PANELS]
    for i, row in enumerate(iterate_table(folder, "statistics")):
        time = i // width % summary["times"]
        is_shown = row["observable"] in shown if shown else i % width < style.MOST_PANELS
        is_needed = time == summary["times"] - 1 or row.get("step_error") is not None
        if is_shown and (time % every == 0 or is_needed):
            curves.setdefault(row["observable"], {}).setdefault(row["method"], []).append(row)
    figure, panels = style.panels(len(curves))
    for axes, (observable, methods) in zip(panels, curves.items(), strict=True):
        for i, (method, rows) in enumerate(methods.items()):
            t, look = column(rows, "t"), style.line_look(i)
            axes.plot(t, column(rows, "mean"), label=style.text(method), **look)
            band = column(rows, "ci_low"), column(rows, "ci_high")
            axes.fill_between(t, *band, color=look["color"], alpha=0.2, linewidth=0)
            matter = summary.get("step_errors_matter", {}).get(method, {})
            if observable in matter.get("statistics", ()):
                _draw_step_error(axes, rows, look["color"])
        axes.set(xlabel="$t$", title=f"mean of {style.symbol(observable)}")
    if any(own["statistics"] for own in summary.get("step_errors_matter", {}).values()):
        panels[0].plot([], [], color="0.3", label="without the step error", **_CORRECTED)
    style.legend_below(figure, panels[0])
    yield "statistics", figure


def _draw_step_error(axes: Axes, rows: list[Row], colour: str) -> None:
    """Where the means would be without it, and its size at the end."""
    rows = [row for row in rows if row["step_error"] is not None]
    errors = column(rows, "step_error")
    axes.plot(column(rows, "t"), column(rows, "mean") - errors, color=colour, **_CORRECTED)
    if rows:
        worst = rows[int(np.nan_to_num(abs(errors)).argmax())]
        note = f"step error {worst['step_error']:+.2g} at $t$ = {worst['t']:.3g}"
        line = sum(text.get_text().startswith("step error") for text in axes.texts)
        place = 0.03, 0.97 - 0.08 * line
        axes.annotate(note, place, xycoords="axes fraction", va="top", color=colour, fontsize=9)


def drift(folder: Path) -> Iterator[tuple[str, Figure]]:
    invariants = grouped(read_table(folder, "drift"), "invariant")
    if not invariants:
        return
    figure, panels = style.panels(len(invariants), width=3.6)
    for axes, (name, table) in zip(panels, invariants.items(), strict=False):
        floor = np.nanmin([1e-16, *(row["max_drift"] for row in table if row["max_drift"])])
        for i, (method, rows) in enumerate(grouped(table, "method").items()):
            so_far = np.maximum(np.maximum.accumulate(column(rows, "max_drift")), floor)
            axes.plot(column(rows, "t"), so_far, label=style.text(method), **style.line_look(i))
        style.log_y_axis(axes)
        axes.set(xlabel="$t$", title=f"largest drift of {style.symbol(name)} so far")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, floor / 2), max(5 * high, 100 * floor))
    style.legend_below(figure, panels[0])
    yield "drift", figure


def paths(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    with np.load(folder / "preview.npz") as preview:
        t, x = preview["t"], np.where(abs(preview["x"]) < 1e300, preview["x"], np.nan)
    figure, panels = style.panels(x.shape[3])
    for j, axes in enumerate(panels):
        for i, method in enumerate(summary["methods"]):
            look: dict[str, Any] = style.line_look(i) | {"marker": ""}
            lines = axes.plot(t, x[i, :, :, j], linewidth=0.8, **look)
            lines[0].set_label(style.text(method))
        axes.set(xlabel="$t$", title=style.symbol(summary["variables"][j]))
    style.legend_below(figure, panels[0])
    yield "paths", figure
