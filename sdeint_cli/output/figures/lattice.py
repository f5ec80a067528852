"""Pictures over index and time."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import iterate_table


def _picture(
    figure: Figure, axes: Axes, t: np.ndarray, x: np.ndarray, ends: list, title: str
) -> None:
    """`x` is (times, sites). With two indices, its last time is shown."""
    sizes, x = [last - first + 1 for first, last in ends], np.where(abs(x) < 1e300, x, np.nan)
    if len(ends) == 2 and x.shape[1] == math.prod(sizes):
        across, up = (np.arange(first, last + 1) for first, last in ends)
        x, labels = x[-1].reshape(sizes), ("first index", "second index")
        title = f"{title} at $t$ = {t[-1]:g}"
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    else:
        is_whole = sizes == [x.shape[1]]
        across, up = t, np.arange(x.shape[1]) + (ends[0][0] if is_whole else 1)
        labels = "$t$", "index" if is_whole else "site, in the order of the indices"
    low, high = np.quantile(known, [0.001, 0.999]) if (known := x[np.isfinite(x)]).size else (0, 1)
    is_signed = low < 0 < high and max(-low, high) < 3 * min(-low, high)
    low, high = (-max(-low, high), max(-low, high)) if is_signed else (low, high)
    colours = "RdBu_r" if is_signed else "viridis"
    mesh = axes.pcolorfast(*map(_edges, (across, up)), x.T, cmap=colours, vmin=low, vmax=high)
    figure.colorbar(mesh, ax=axes)
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.grid(visible=False)


def _edges(centres: np.ndarray) -> np.ndarray:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return np.concatenate(
        [[centres[0] - half], (centres[1:] + centres[:-1]) / 2, [centres[-1] + half]]
    )


def first_path(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    with np.load(folder / "preview.npz") as preview:
        t, x = preview["lattice_t"], preview["lattice_x"]
    pairs = list(itertools.product(summary["lattices"].items(), enumerate(summary["methods"])))
    figure, panels = style.panels(len(pairs), width=5.5 if len(pairs) < 3 else 4, height=3.4)
    for axes, ((name, sites), (i, method)) in zip(panels, pairs, strict=False):
        own = x[i, :, 0, sites["first"] : sites["first"] + sites["count"]]
        title = f"{style.symbol(name)} on the first path, {style.text(method, 16)}"
        _picture(figure, axes, t, own, sites["ends"], title)
    yield "lattice", figure


def profiles(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    """The means of the observables that have a free index."""
    shape, times, means = (-1, summary["times"], summary["observables"]), [], []
    every = -(-summary["times"] // 400)
    for k, row in enumerate(iterate_table(folder, "statistics")):
        n = k // shape[2] % shape[1]
        if n % every == 0 or n == shape[1] - 1:
            means.append(row["mean"])
            times += [row["t"]] * (k % shape[2] == 0 and k < shape[1] * shape[2])
    x = np.array(means, dtype=float).reshape(-1, len(times), shape[2])
    pairs = list(itertools.product(summary["profiles"].items(), enumerate(summary["methods"])))
    figure, panels = style.panels(len(pairs), width=5.5 if len(pairs) < 3 else 4, height=3.4)
    for axes, ((text, sites), (i, method)) in zip(panels, pairs, strict=False):
        own = x[i, :, sites["first"] : sites["first"] + sites["count"]]
        title = f"mean of {style.text(text, 22)}, {style.text(method, 16)}"
        _picture(figure, axes, np.array(times), own, sites["ends"], title)
    yield "profiles", figure
