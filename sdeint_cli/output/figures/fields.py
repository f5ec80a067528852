"""Values over the sites of a lattice and over time, and their pictures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from sdeint_cli.output.figures import style

MOST_ROWS = 6
_ORDINALS = ["first", "second", "third"]
_MOST_STRETCH = 4  # of a grid's sides, up to which its cells are square
_UNKNOWN = "0.8"  # a grey that is in neither colour map


class Index(NamedTuple):
    name: str  # ready for a figure
    sites: range  # those that are shown

    @property
    def label(self) -> str:
        step = self.sites.step
        return self.name if step == 1 else f"{self.name} (one site in {step:,})"


class Field(NamedTuple):
    t: np.ndarray
    x: np.ndarray  # (methods, times, sites), with an axis of sites for each of one or two indices
    indices: list[Index]
    where: str  # the slice, in words that follow a title

    @classmethod
    def of(cls, t: np.ndarray, x: np.ndarray, entry: dict[str, Any]) -> "Field":
        """`entry` is the summary's, for a family or a profile. Further indices are sliced."""
        whole = [[first, last + 1] for first, last in entry["ends"]]
        axes = [range(*arguments) for arguments in entry.get("kept", whole)]
        names = [style.symbol(name) for name in entry.get("indices", [])] or _unnamed(len(axes))
        if math.prod(map(len, axes)) != x[0, 0].size:  # the sites fill no box
            axes = [range(1, x[0, 0].size + 1)]
            names = ["site, in the order of the indices"]
        indices = list(map(Index, names, axes))
        middles = [(len(axis) - 1) // 2 for axis in axes[2:]]
        x = x.reshape(*x.shape[:2], *map(len, axes))
        for middle in reversed(middles):
            x = x[..., middle]
        cuts = [
            f"{name} = {sites[k]}" for (name, sites), k in zip(indices[2:], middles, strict=True)
        ]
        return cls(
            t=t,
            x=np.where(abs(x) < 1e300, x, np.nan),
            indices=indices[:2],
            where=f" in the slice {', '.join(cuts)}" if cuts else "",
        )

    @property
    def is_grid(self) -> bool:
        return len(self.indices) == 2

    def at(self, places: Sequence[int]) -> "Field":
        """Only these of its times."""
        return self._replace(t=self.t[places], x=self.x[:, places])


def _unnamed(count: int) -> list[str]:
    if count == 1:
        return ["index"]
    return [f"{_ORDINALS[k]} index" if k < 3 else f"index {k + 1}" for k in range(count)]


class Scale(NamedTuple):
    """The colours of all pictures of one field."""

    colours: str
    norm: Normalize
    extend: str  # the ends of the bar beyond which some values lie far

    @classmethod
    def of(cls, field: Field) -> "Scale":
        known = field.x[np.isfinite(field.x)]
        known = known if known.size else np.zeros(1)
        is_lost = np.isnan(field.x[:, -1]).any()
        tail = 0.05 if is_lost else 0.001  # the last values of a lost path are often huge
        low, high = np.quantile(known, [tail, 1 - tail])
        if low == high:  # a few sites may be all that there is to see
            low, high = known.min(), known.max()
        is_signed = low < 0 < high and max(-low, high) < 3 * min(-low, high)
        if is_signed:
            high = max(-low, high)
            low = -high
        if high - low <= 1e-13 * abs(high):  # constant, but for round-off
            margin = 0.1 * abs(high) or 1
            low, high = low - margin, high + margin
        far = (high - low) / 4
        ends = int(known.min() < low - far) + 2 * int(known.max() > high + far)
        return cls(
            colours="RdBu_r" if is_signed else "viridis",
            norm=Normalize(low, high),
            extend=("neither", "min", "max", "both")[ends],
        )

    def draw_beside(self, axes: Axes) -> None:
        bar = axes.inset_axes((1.04, 0, 0.05, 1))
        axes.figure.colorbar(ScalarMappable(self.norm, self.colours), cax=bar, extend=self.extend)


def stacked(
    width: float, heights: Sequence[float], left_out: int
) -> tuple[Figure, list[SubFigure]]:
    """A figure and its rows."""
    figure = Figure(figsize=(width, sum(heights)))
    if left_out:
        figure.supxlabel(f"No room for {left_out} more", size=10, style="italic")
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)
    return figure, list(rows[:, 0])


def shape_of_grid(field: Field) -> float:
    """The height of its picture, for the width 1."""
    across, up = (len(index.sites) * index.sites.step for index in field.indices)
    return up / across if 1 / _MOST_STRETCH <= up / across <= _MOST_STRETCH else 1


def over_time(axes: Axes, field: Field, method: int, scale: Scale) -> None:
    """For one index."""
    (index,) = field.indices
    between = (field.t[1:] + field.t[:-1]) / 2
    times = np.concatenate([field.t[:1], between, field.t[-1:]])
    _paint(axes, times, _edges(index.sites), field.x[method], scale)
    axes.set(xlabel="$t$", ylabel=index.label)


def snapshot(axes: Axes, field: Field, method: int, time: int, scale: Scale) -> None:
    """For two indices."""
    across, up = field.indices
    _paint(axes, _edges(across.sites), _edges(up.sites), field.x[method, time], scale)
    axes.set(xlabel=across.label, ylabel=up.label, box_aspect=shape_of_grid(field))
    whole_ticks(axes.xaxis, most=4)


def whole_ticks(axis: Axis, most: int) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=2, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda site, _: f"{round(site):,}".replace("-", "−"))


def _edges(sites: range) -> np.ndarray:
    """A site that is shown also covers those that are left out after it."""
    return sites.start - 0.5 + sites.step * np.arange(len(sites) + 1)


def _paint(axes: Axes, across: np.ndarray, up: np.ndarray, x: np.ndarray, scale: Scale) -> None:
    axes.pcolorfast(across, up, x.T, cmap=scale.colours, norm=scale.norm)
    axes.set_facecolor(_UNKNOWN)
    axes.grid(visible=False)
    whole_ticks(axes.yaxis, most=6)
    say_if_empty(axes, x)


def say_if_empty(axes: Axes, x: np.ndarray) -> None:
    if np.isnan(x).all():
        axes.text(0.5, 0.5, "no values", ha="center", va="center", transform=axes.transAxes)
