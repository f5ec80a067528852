"""Fan charts, histograms, and the times at which paths stop."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.figures.bins import draw_bins
from sdeint_cli.output.figures.style import column
from sdeint_cli.output.headline import featured
from sdeint_cli.output.tables import grouped, read_table

_WIDE = 50  # times the bulk's width; beyond that the bulk would be a line


def histograms(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    observables = grouped(featured(folder, "histogram", summary), "observable")
    observables = {k: rows for k, rows in observables.items() if _is_drawable(rows)}
    if not observables:
        return
    figure, panels = style.panels(len(observables))
    for axes, (text, rows) in zip(panels, observables.items(), strict=False):
        methods = grouped(rows, "method")
        draw_bins(
            axes, methods, {name: sum(x["count"] for x in own) for name, own in methods.items()}
        )
        axes.set_xlabel(f"{style.symbol(text)} at the end time")
    style.legend_below(figure, panels[0])
    yield "histogram", figure


def _is_drawable(rows: list[Row]) -> bool:
    """Not one value, or scatter at round-off, or beyond what Matplotlib can scale."""
    low, high = min(row["low"] for row in rows), max(row["high"] for row in rows)
    return max(1e-290, 1e-13 * abs(high)) < high - low < 1e300


def fans(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    """One panel for each observable and method: bands of two would hide each other."""
    rows = featured(folder, "quantiles", summary)
    tables = [
        x for own in grouped(rows, "observable").values() for x in grouped(own, "method").values()
    ]
    figure, panels = style.panels(len(tables), width=3.5)
    for axes, table in zip(panels, tables, strict=False):
        curves = dict(sorted(grouped(table, "quantile").items()))
        levels, t = list(curves), column(next(iter(curves.values())), "t")
        values, colour = (
            np.array([column(x, "value") for x in curves.values()]),
            style.look(0)["color"],
        )
        for k in range((len(levels) + 1) // 2):
            low, high, depth = values[k], values[-1 - k], (k + 1) / ((len(levels) + 1) // 2)
            if 2 * k + 1 == len(levels):
                axes.plot(t, low, color="black", label=f"{100 * levels[k]:g}%")
            else:
                shade = 1 - (0.15 + 0.45 * depth) * (1 - np.array(to_rgb(colour)))
                label = f"{100 * levels[k]:g}% to {100 * levels[-1 - k]:g}%"
                axes.fill_between(t, low, high, color=shade, linewidth=0, label=label)
        _scale(axes, values[:, 1:])
        method = f", {style.text(table[0]['method'], 20)}" * (len(summary["methods"]) > 1)
        axes.set(xlabel="$t$", title=f"quantiles of {style.symbol(table[0]['observable'])}{method}")
    style.legend_below(figure, panels[0])
    yield "quantiles", figure


def _scale(axes: Axes, values: np.ndarray) -> None:
    """Logarithmic where the outer bands would flatten the inner ones."""
    if not np.isfinite(values).all():
        return
    gaps = np.diff(values[:, -1])
    if values.min() > 0 and values[-1, -1] > _WIDE * values[0, -1] and gaps[-1] > 10 * gaps[0]:
        axes.set_yscale("log")
    elif len(gaps) > 2 and 0 < _WIDE * gaps.min() < gaps.max() > abs(values[:, -1]).max() / 2:
        axes.set_yscale("symlog", linthresh=10.0 ** np.ceil(np.log10(gaps.min())))


def passage(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    events = grouped(read_table(folder, "passage_times"), "event")
    events = {name: rows for name, rows in events.items() if _is_drawable(rows)}
    figure, (curve, *panels) = style.panels(1 + len(events), width=3.5)
    methods, latest = grouped(read_table(folder, "running"), "method"), -np.inf
    for i, (method, rows) in enumerate(methods.items()):
        t, share, look = column(rows, "t"), column(rows, "probability"), style.line_look(i)
        look["marker"] = ""
        curve.plot(t, share, label=style.text(method), **look)
        band = column(rows, "ci_low"), column(rows, "ci_high")
        curve.fill_between(t, *band, color=look["color"], alpha=0.2, linewidth=0)
        latest = max(latest, t[(share <= 0.002).argmax() or -1])
    if not methods:
        return
    curve.set(
        xlabel="$t$", xlim=(t[0], latest), ylim=(0, 1.02), title="share of paths still running"
    )
    totals = {x["method"]: x["samples"] - x["failed"] for x in read_table(folder, "passage")}
    for axes, (event, rows) in zip(panels, events.items(), strict=False):
        draw_bins(axes, grouped(rows, "method"), totals)
        axes.set(xlabel="$t$", title=f"time of {style.text(event, 26)}")
    style.legend_below(figure, curve)
    yield "passage", figure
