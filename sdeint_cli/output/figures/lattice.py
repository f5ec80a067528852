"""The first path of a lattice: over space and time, or in snapshots."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure

from sdeint_cli.output.figures import fields, style
from sdeint_cli.output.figures.fields import Field, Scale

_SNAPSHOTS = 4
_SIDE_BY_SIDE = 3  # methods


class _Row(NamedTuple):
    """The snapshots of one method, or some methods over space and time."""

    name: str
    field: Field
    scale: Scale
    methods: range

    @property
    def width(self) -> float:
        return 10 if self.field.is_grid else 2.5 + 3 * len(self.methods)

    @property
    def height(self) -> float:
        return 1.1 + 2 * min(fields.shape_of_grid(self.field), 2) if self.field.is_grid else 3.4


def first_path(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    labels = [style.text(method, 24) for method in summary["methods"]]
    every = [row for name, field in _families(folder, summary) for row in _rows(name, field)]
    # If there are too many, every family is shown before any further method.
    shown = sorted(range(len(every)), key=lambda k: every[k].methods.start)[: fields.MOST_ROWS]
    rows = [every[k] for k in sorted(shown)]
    figure, places = fields.stacked(
        width=max(row.width for row in rows),
        heights=[row.height for row in rows],
        left_out=len(every) - len(rows),
    )
    for place, row in zip(places, rows, strict=True):
        draw = _draw_snapshots if row.field.is_grid else _draw_over_time
        draw(place, row, labels)
    yield "lattice", figure


def _families(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Field]]:
    with np.load(folder / "preview.npz") as file:
        preview = dict(file)
    for number, (name, entry) in enumerate(summary["lattices"].items()):
        if "kept" in entry:
            t = preview[f"lattice_{number}_t"]
            x = preview[f"lattice_{number}_x"]
        else:
            t = preview["lattice_t"]
            x = preview["lattice_x"][:, :, 0, entry["first"] : entry["first"] + entry["count"]]
        yield style.symbol(name), Field.of(t, x, entry)


def _rows(name: str, field: Field) -> Iterator[_Row]:
    if field.is_grid:
        wanted = np.linspace(field.t[0], field.t[-1], _SNAPSHOTS)
        field = field.at(sorted({int(abs(field.t - t).argmin()) for t in wanted}))
    scale = Scale.of(field)
    methods = range(len(field.x))
    count = len(methods) if field.is_grid else math.ceil(len(methods) / _SIDE_BY_SIDE)
    together = math.ceil(len(methods) / count)
    for first in methods[::together]:
        yield _Row(name=name, field=field, scale=scale, methods=methods[first : first + together])


def _draw_snapshots(place: SubFigure, row: _Row, labels: Sequence[str]) -> None:
    (method,) = row.methods
    panels = place.subplots(1, len(row.field.t), squeeze=False)[0]
    for time, axes in enumerate(panels):
        fields.snapshot(axes, row.field, method=method, time=time, scale=row.scale)
        axes.set_title(f"$t$ = {row.field.t[time]:g}")
        axes.label_outer()
    row.scale.draw_beside(panels[-1])
    place.suptitle(f"{row.name} on the first path{row.field.where}, {labels[method]}", size=11)


def _draw_over_time(place: SubFigure, row: _Row, labels: Sequence[str]) -> None:
    panels = place.subplots(1, len(row.methods), squeeze=False)[0]
    for method, axes in zip(row.methods, panels, strict=True):
        fields.over_time(axes, row.field, method=method, scale=row.scale)
        axes.set_title(f"{row.name} on the first path, {labels[method]}")
        axes.label_outer()
    row.scale.draw_beside(panels[-1])
