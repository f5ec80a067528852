"""How each value settles as the step size falls, and where the work went."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style
from sdeint_cli.output.figures.style import column
from sdeint_cli.output.tables import grouped, read_table

_MOST_OBSERVABLES = 5


def figures(folder: Path) -> Iterator[tuple[str, Figure]]:
    levels = grouped(read_table(folder, "levels"), "observable")
    if not levels:
        return
    answers = read_table(folder, "estimates")[:_MOST_OBSERVABLES]
    figure, panels = style.panels(len(answers) + 1, width=3.8, height=3.2)
    for axes, answer in zip(panels, answers, strict=False):
        _settling(axes, levels[answer["observable"]], answer)
    _work(panels[-1], levels[answers[0]["observable"]])
    style.legend_below(figure, panels[0])
    yield "estimate", figure


def _settling(axes: Axes, levels: list[Row], answer: Row) -> None:
    h = column(levels, "step_size")
    look = style.look(0)
    axes.plot(h, column(levels, "mean"), label="mean with this step size", **look)
    axes.vlines(h, column(levels, "ci_low"), column(levels, "ci_high"), color=look["color"])
    low, value, high = (column([answer], name)[0] for name in ("ci_low", "value", "ci_high"))
    if np.isfinite(high - low):
        colour = style.look(1)["color"]
        axes.axhspan(
            low, high, color=colour, alpha=0.25, linewidth=0, label="answer, with its whole error"
        )
        axes.axhline(value, color=colour, linewidth=0.9)
    _steps_falling(axes, h)
    verdict = " (not reached)" * (answer["reached"] == "no")
    axes.set_title(f"mean of {style.symbol(answer['observable'])}{verdict}")
    axes.ticklabel_format(axis="y", useOffset=False)


def _work(axes: Axes, levels: list[Row]) -> None:
    h = column(levels, "step_size")
    cost = column(levels, "cost")
    axes.bar(h, 100 * cost / cost.sum(), width=h / 2, color="0.55")
    _steps_falling(axes, h)
    axes.set(title=f"work: {cost.sum():.2g} path-steps", ylabel="share in %")


def _steps_falling(axes: Axes, h: np.ndarray) -> None:
    style.step_axis(axes, h.tolist())
    axes.set_xlim(1.6 * h.max(), h.min() / 1.6)
