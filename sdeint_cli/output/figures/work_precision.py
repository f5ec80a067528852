"""Error against cost."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from sdeint_cli.output.figures import style
from sdeint_cli.output.tables import grouped, read_table

_COSTS = {"seconds": "CPU seconds for all paths", "evaluations": "evaluations of $f$ per path"}


def figures(folder: Path) -> Iterator[tuple[str, Figure]]:
    methods = grouped(read_table(folder, "work_precision"), "method")
    figure, panels = style.panels(2, width=4, height=3.8)
    for axes, (cost, label) in zip(panels, _COSTS.items(), strict=True):
        for i, (method, rows) in enumerate(methods.items()):
            rows = [row for row in rows if row[cost] and row["error"]]
            look = style.line_look(i)
            look.update(markevery=1, label=style.text(method))
            axes.plot([row[cost] for row in rows], [row["error"] for row in rows], **look)
        axes.set(xscale="log", yscale="log", xlabel=label, ylabel="mean-square error")
        style.plain_log_ticks(axes)
    style.legend_below(figure, panels[0])
    yield "work_precision", figure
