"""Errors against step size, with regression lines."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import grouped, read_table

_MOST_LINES = 7


def figures(folder: Path) -> Iterator[tuple[str, Figure]]:
    errors, orders = read_table(folder, "errors"), read_table(folder, "orders")
    methods = list(grouped(errors, "method"))
    # Many methods share out over several panels, so that their lines can be told apart.
    size = math.ceil(len(methods) / math.ceil(len(methods) / _MOST_LINES))
    groups = [methods[i : i + size] for i in range(0, len(methods), size)]
    for metric, rows in grouped(errors, "metric").items():
        contents = list(itertools.product(grouped(rows, "observable").items(), groups))
        entries, alone = size + (not all(row["used_in_fit"] for row in rows)), len(contents) == 1
        columns = 2 if alone and entries > 4 else 1
        height = 3.1 + 0.21 * math.ceil(entries / columns) + 0.5 * alone
        figure, panels = style.panels(len(contents), height=height)
        for axes, ((observable, points), group) in zip(panels, contents, strict=False):
            fits = {row["method"]: row for row in orders if row["observable"] == observable}
            _panel(axes, [row for row in points if row["method"] in group], fits, columns)
            if observable:
                axes.set_title(f"mean of {style.symbol(observable)}", y=1)
            if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set_ylabel(f"{metric.replace('_', '-')} error")
        yield metric, figure


def _points(axes: Axes, rows: list[Row], i: int, filled: bool = True) -> None:
    """Markers with their 95% intervals."""
    look = style.look(i)
    face = look["color"] if filled else "white"
    xs, errors = [row["step_size"] for row in rows], [row["error"] for row in rows]
    axes.plot(xs, errors, linestyle="none", markerfacecolor=face, zorder=3, **look)
    bars: dict[str, list[list[float]]] = {}
    for row in rows:
        if row["ci_low"] is not None and row["ci_high"] is not None:
            # An interval that reaches 0 has no end on a log axis; it is cut, and dotted.
            low, dashes = (row["ci_low"], "-") if row["ci_low"] else (row["error"] / 10, ":")
            ends = low, min(row["ci_high"], 1e3 * row["error"]), math.nan
            bars.setdefault(dashes, []).extend([row["step_size"], y] for y in ends)
    for dashes, points in bars.items():
        axes.plot(*np.transpose(points), dashes, color=look["color"], linewidth=0.8)


def _panel(axes: Axes, points: list[Row], fits: dict[str, Row], columns: int) -> None:
    handles, hollow = [], False
    for i, (method, rows) in enumerate(grouped(points, "method").items()):
        used = [row for row in rows if row["used_in_fit"]]
        unused = [row for row in rows if row["error"] and not row["used_in_fit"]]
        _points(axes, used, i)
        _points(axes, unused, i, filled=False)
        hollow |= bool(unused)
        order, look = fits[method]["order"], style.look(i)
        if order is not None:
            h, error = (np.array([row[key] for row in used]) for key in ("step_size", "error"))
            line = np.exp(np.log(error).mean() + order * (np.log(h) - np.log(h).mean()))
            axes.plot(h, line, "--", color=look["color"])
        slope = "no order" if order is None else f"order {order:z.2f}".replace("-", "−")
        label = f"{style.text(method, 22)}, {slope}"
        handles.append(Line2D([], [], label=label, linestyle="" if order is None else "--", **look))
    if hollow:
        handles.append(
            Line2D([], [], ls="", marker="o", color="0.3", mfc="white", label="not in the fit")
        )
    style.log_y_axis(axes)
    style.step_axis(axes, list(grouped(points, "step_size")))
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=columns,
        handlelength=3,
        labelspacing=0.3,
    )
