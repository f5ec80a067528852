"""One look for all figures: fit for print, and readable in greyscale."""

import contextlib
import math
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

MOST_PANELS, _DPI = 12, 300
_COLOURS = ["#00417a", "#d55e00", "#009e73", "#000000", "#cc79a7", "#3a9ad9", "#b8860b"]
_MARKERS = "osD^vP<X>*h"
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
_RC: dict[Any, Any] = {
    "font.size": 11,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "savefig.dpi": _DPI,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 5,
    "figure.constrained_layout.use": True,
}


@cache
def _glyphs(family: str) -> frozenset[str]:
    font = font_manager.get_font(
        font_manager.findfont(font_manager.FontProperties(family=[family]))
    )
    return frozenset(map(chr, font.get_charmap()))


def _family(names: Iterable[str]) -> str:
    """The font that lacks the fewest of these characters: beside mathematics, none steps in."""
    wanted = {c for name in names for c in name if c.isprintable() and not c.isascii()}
    installed = sorted(
        {
            font.name
            for font in font_manager.fontManager.ttflist
            if (font.style, font.weight, font.stretch) == ("normal", 400, "normal")
        }
    )
    best = "STIXGeneral"
    for family in ["DejaVu Sans", *(x for x in installed if "Last Resort" not in x)]:
        if not wanted - _glyphs(best):
            break
        if {*"Az09(", *wanted & _glyphs(best)} < _glyphs(family) and wanted & _glyphs(
            family
        ) - _glyphs(best):
            best = family
    return best


@contextlib.contextmanager
def house_style(names: Iterable[str] = ()) -> Iterator[None]:
    """`names` is the users' text that the figures may show."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_RC | {"font.family": [_family(names), "DejaVu Sans"]})
        warnings.filterwarnings("ignore", message="Data has no positive|overflow")
        yield


def column(rows: Iterable[Mapping[str, Any]], name: str) -> np.ndarray:
    """NaN for what is empty, or too large for an axis."""
    values = np.array([row[name] for row in rows], dtype=float)
    return np.where(abs(values) < 1e300, values, np.nan)


def look(i: int) -> dict[str, Any]:
    """The colour and marker of series i."""
    return {"color": _COLOURS[i % len(_COLOURS)], "marker": _MARKERS[i % len(_MARKERS)]}


def line_look(i: int) -> dict[str, Any]:
    return look(i) | {"linestyle": _DASHES[i % len(_DASHES)], "markevery": (0.03 * (i % 5), 0.15)}


def text(users: str, width: int = 36) -> str:
    """Users' text, kept from being read as mathematics or as a hidden legend entry."""
    known = _glyphs(matplotlib.rcParams["font.family"][0])
    users = "".join(c if c in known else f"(U+{ord(c):04X})" for c in " ".join(users.split()))
    users = users if len(users) <= width else users[: width - 1] + "…"
    return re.sub("^_", " _", users.replace("$", r"\$"))


def symbol(formula: str) -> str:
    """x1 and x1^2 in mathematical type; anything else as text."""
    if match := re.fullmatch(
        r"([A-Za-zα-ω]{1,20})([0-9]{0,9}|\[[-0-9,]{1,20}\])(?:\^([0-9]{1,9}))?", formula
    ):
        letter, index, power = match[1], match[2].strip("[]"), match[3]
        return f"${letter}{f'_{{{index}}}' if index else ''}{f'^{{{power}}}' if power else ''}$"
    return text(formula)


def panels(count: int, width: float = 3.1, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    count = min(count, MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(columns * width, 4.8), rows * height))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    columns = max(1, int(figure.get_figwidth() / (0.75 + 0.075 * max(map(len, labels)))))
    figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(labels) / columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def step_axis(axes: Axes, steps: Sequence[float]) -> None:
    axes.set_xscale("log")
    ticks = sorted(steps)[:: math.ceil(len(steps) / 6)]
    dyadic = all(math.frexp(h)[0] == 0.5 for h in steps)
    axes.set_xticks(ticks, [f"$2^{{{math.log2(h):.0f}}}$" if dyadic else f"{h:.3g}" for h in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("step size $h$")


def log_y_axis(axes: Axes) -> None:
    """Over many powers of ten, with few labels that are quick to set."""
    axes.set_yscale("log")
    if axes.dataLim.y1 > 1000 * axes.dataLim.minposy:
        axes.yaxis.set_major_formatter(lambda y, _: f"$10^{{{round(math.log10(y))}}}$")
        axes.yaxis.set_minor_locator(NullLocator())


def plain_log_ticks(axes: Axes) -> None:
    """On a short logarithmic x axis, Matplotlib's own minor labels run into each other."""
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path, conditional: bool) -> None:
    """As PNG and PDF, without dates, so that equal numbers give equal files."""
    if conditional:
        figure.suptitle("Conditional on survival: some paths failed", fontsize=10, style="italic")
    # Laid out once and at the final size, so that every text is measured only once for each file.
    FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    runs = {"compress_type": zlib.Z_RLE}  # as small as the default on flat colours, and quicker
    undated = dict.fromkeys(("CreationDate", "Creator", "Producer"))
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # even the engine "none" would make savefig draw twice
        figure.savefig(path.with_suffix(".png"), metadata={"Software": None}, pil_kwargs=runs)
        figure.savefig(path.with_suffix(".pdf"), metadata=undated)
