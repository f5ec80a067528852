"""One panel of a histogram: a density, and a spike for each value that many paths have."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.figures.style import column

Spikes = dict[float, float]  # the share of paths at each value

_SCATTER = 1e-13  # of the values' size; what lies closer to an atom differs from it by round-off
_MOST_LABELS = 4  # of more spikes, the axis alone gives the shares


def draw_bins(axes: Axes, series: dict[str, list[Row]], totals: dict[str, int]) -> None:
    """Each series has its share of its total, as area or as spikes. Far tails are only named."""
    is_log = _is_logarithmic(series)
    axes.set_xscale("log" if is_log else "linear")
    bars: list[list[Row]] = []
    spikes: list[Spikes] = []
    for i, (label, rows) in enumerate(series.items()):
        wide, counts = _parted(rows, 0 if is_log else _SCATTER)
        bars.append(wide)
        spikes.append({x: count / totals[label] for x, count in counts.items()})
        axes.plot([], [], label=style.text(label), linewidth=1.1, **_line(i))
        if wide:
            _draw_density(axes, wide, totals[label], is_log, i)
    axes.set_ylim(bottom=0)
    notes = []
    if is_log:
        for own in spikes:
            notes += [f"{_percent(own.pop(x))} at {x:g}" for x in list(own) if x <= 0]
    if any(bars):
        axes.set_ylabel("density per decade" if is_log else "density")
    if any(spikes):
        axes.margins(x=0.12)  # room for the label of a spike at either end
        _draw_spikes(axes.twinx() if any(bars) else axes, spikes)
    if bars[0] and not is_log:
        notes += _zoom(axes, bars[0], spikes, totals[next(iter(series))])
    if notes:
        # The spike of a stop is often at the right end, and the tail then leaves room on the left.
        is_left = any(x > sum(axes.get_xlim()) / 2 for own in spikes for x in own)
        place, side = (0.03, "left") if is_left else (0.97, "right")
        text = "\n".join(notes)
        axes.text(place, 0.97, text, transform=axes.transAxes, ha=side, va="top", fontsize=9)


def _line(i: int) -> dict[str, Any]:
    return {key: style.line_look(i)[key] for key in ("color", "linestyle")}


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _is_logarithmic(series: dict[str, list[Row]]) -> bool:
    """Whether the bins have one ratio, apart from those that end beside an atom."""
    wide = [[row for row in rows if row["low"] < row["high"]] for rows in series.values()]
    if len(wide[0]) <= 3 or any(rows[0]["low"] <= 0 for rows in wide if rows):
        return False
    low = column(wide[0], "low")
    high = column(wide[0], "high")
    ratios = high / low
    return bool(np.isclose(ratios, np.median(ratios)).mean() > 0.5 and high[-1] > 100 * low[0])


def _parted(rows: list[Row], scatter: float) -> tuple[list[Row], dict[float, int]]:
    """The bins that have a width, and the count at each atom with its scatter of round-off."""
    reach = scatter * max(abs(rows[0]["low"]), abs(rows[-1]["high"]))
    wide = []
    counts: dict[float, int] = {}
    # The fullest atoms come first, and take in their neighbours.
    for row in sorted(rows, key=lambda row: (row["low"] < row["high"], -row["count"])):
        atom = next(
            (x for x in counts if x - reach <= row["low"] <= row["high"] <= x + reach), None
        )
        if atom is not None:
            counts[atom] += row["count"]
        elif row["low"] == row["high"]:
            counts[row["low"]] = row["count"]
        else:
            wide.append(row)
    return sorted(wide, key=lambda row: row["low"]), counts


def _draw_density(axes: Axes, rows: list[Row], total: int, is_log: bool, i: int) -> None:
    low = column(rows, "low")
    edges = np.union1d(low, column(rows, "high"))
    shares = np.zeros(len(edges) - 1)  # a gap beside an atom stays empty
    shares[edges.searchsorted(low)] = column(rows, "count") / total
    density = shares / np.diff(np.log10(edges) if is_log else edges)
    axes.stairs(density, edges, linewidth=1.1, **_line(i))
    axes.stairs(density, edges, fill=True, color=_line(i)["color"], alpha=0.15)


def _draw_spikes(axes: Axes, spikes: list[Spikes]) -> None:
    """On an axis of their own, since a share is no density."""
    has_labels = sum(map(len, spikes)) <= _MOST_LABELS
    for i, own in enumerate(spikes):
        axes.vlines(list(own), 0, list(own.values()), linewidth=1.6, **_line(i))
        axes.plot(list(own), list(own.values()), linestyle="", **style.look(i))
        for x, share in own.items() if has_labels else ():
            above = (0, 5 + 10 * i)  # methods have their spikes in the same place
            look: dict[str, Any] = {"color": _line(i)["color"], "ha": "center", "fontsize": 9}
            axes.annotate(_percent(share), (x, share), above, textcoords="offset points", **look)
    highest = max(share for own in spikes for share in own.values())
    headroom = 0.08 * min(len(spikes), _MOST_LABELS)
    axes.set(ylabel="share at one value", ylim=(0, (1.07 + headroom) * highest))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(False)


def _zoom(axes: Axes, rows: list[Row], spikes: list[Spikes], total: int) -> list[str]:
    """Limit the view to the bulk and the spikes, and return a note on what that hides."""
    low, high, count = (column(rows, name) for name in ("low", "high", "count"))
    widths = high - low
    is_near = widths <= 4 * widths[count.argmax()]
    places = [x for own in spikes for x in own]
    left = min([low[is_near].min(), *places])
    right = max([high[is_near].max(), *places])
    hidden = count[(low < left) | (high > right)].sum() / total
    if not hidden:
        return []
    margin = 0.12 * (right - left)
    axes.set_xlim(left - margin * (left in places), right + margin * (right in places))
    return [f"{100 * hidden:.2g}% lie\noutside"]
