"""The means of the observables that have a free index."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from sdeint_cli.output.figures import fields, style
from sdeint_cli.output.figures.fields import Field, Scale
from sdeint_cli.output.tables import iterate_table

_TIMES = 400
_COLUMNS = 4
_MOST_MARKED = 30  # sites
_MOST_BOLD = 500  # beyond which the line's scatter would hide its band


class _Statistics(NamedTuple):
    t: np.ndarray
    mean: np.ndarray  # (methods, times, observables)
    band: np.ndarray  # (methods, observables, low and high), at the last time


def means(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    statistics = _read(folder, summary)
    labels = [style.text(method, 16) for method in summary["methods"]]
    profiles = list(summary["profiles"].items())[: fields.MOST_ROWS]
    counts = [len(labels) + (len(entry["ends"]) == 1) for _, entry in profiles]
    figure, places = fields.stacked(
        width=1.4 + 3.4 * min(max(counts), _COLUMNS),
        heights=[3.6 * math.ceil(count / _COLUMNS) for count in counts],
        left_out=len(summary["profiles"]) - len(profiles),
    )
    for place, (text, entry) in zip(places, profiles, strict=True):
        own = slice(entry["first"], entry["first"] + entry["count"])
        field = Field.of(statistics.t, statistics.mean[..., own], entry)
        if field.is_grid:
            _draw_grids(place, field.at([-1]), labels)
        else:
            _draw_line_and_history(place, field, statistics.band[:, own], labels)
        place.suptitle(f"mean of {style.text(text)}{field.where}", size=11)
    yield "profiles", figure


def _read(folder: Path, summary: dict[str, Any]) -> _Statistics:
    """A long table is thinned as it is read."""
    width = summary["observables"]
    last = summary["times"] - 1
    every = -(-summary["times"] // _TIMES)
    times = {}
    mean = []
    band = []
    for k, row in enumerate(iterate_table(folder, "statistics")):
        time = k // width % summary["times"]
        if time % every == 0 or time == last:
            times[time] = row["t"]
            mean.append(row["mean"])
        if time == last:
            band.append((row["ci_low"], row["ci_high"]))
    methods = len(summary["methods"])
    ends = np.array(band, dtype=float).reshape(methods, width, 2)
    return _Statistics(
        t=np.array(list(times.values())),
        mean=np.array(mean, dtype=float).reshape(methods, len(times), width),
        band=np.where(abs(ends) < 1e300, ends, np.nan),
    )


def _panels(place: SubFigure, count: int) -> list[Axes]:
    shape = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    grid = place.add_gridspec(*shape)
    return [place.add_subplot(grid[k]) for k in range(count)]


def _draw_grids(place: SubFigure, field: Field, labels: Sequence[str]) -> None:
    scale = Scale.of(field)
    panels = _panels(place, len(labels))
    for method, axes in enumerate(panels):
        fields.snapshot(axes, field, method=method, time=0, scale=scale)
        axes.set_title(f"at $t$ = {field.t[0]:g}, {labels[method]}")
    scale.draw_beside(panels[-1])


def _draw_line_and_history(
    place: SubFigure, field: Field, band: np.ndarray, labels: Sequence[str]
) -> None:
    scale = Scale.of(field)
    line, *panels = _panels(place, 1 + len(labels))
    _draw_line(line, field, band, labels)
    for method, axes in enumerate(panels):
        fields.over_time(axes, field, method=method, scale=scale)
        axes.set_title(f"over time, {labels[method]}")
    scale.draw_beside(panels[-1])


def _draw_line(axes: Axes, field: Field, band: np.ndarray, labels: Sequence[str]) -> None:
    (index,) = field.indices
    sites = np.array(index.sites)
    for method, label in enumerate(labels):
        look = style.line_look(method)
        look |= {"markevery": 1} if len(sites) <= _MOST_MARKED else {"marker": ""}
        look |= {"linewidth": 0.4} if len(sites) > _MOST_BOLD else {}
        axes.plot(sites, field.x[method, -1], label=label, **look)
        axes.fill_between(sites, *band[method].T, color=look["color"], alpha=0.2, linewidth=0.4)
    has_band = bool(np.isfinite(band).any())  # a single path has none
    title = f"at $t$ = {field.t[-1]:g}" + ", with its 95% band" * has_band
    axes.set(xlabel=index.label, xlim=(sites[0] - 0.5, sites[-1] + 0.5), title=title)
    fields.say_if_empty(axes, field.x[:, -1])
    fields.whole_ticks(axes.xaxis, most=5)
    if len(labels) > 1:
        axes.legend(loc="best", frameon=True)
