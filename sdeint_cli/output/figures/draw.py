"""Which figures a result folder gets."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sdeint_cli.output import record
from sdeint_cli.output.figures import (
    convergence,
    distributions,
    estimate,
    lattice,
    overview,
    profiles,
    simulate,
    style,
    surfaces,
    sweep,
    work_precision,
)


def _figures(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    study = summary["study"]
    if study == "convergence":
        yield from convergence.figures(folder)
        yield from overview.staircase(folder, summary)
    if study == "geometry":
        yield from overview.properties(folder)
        yield from simulate.drift(folder)
    if study == "simulate":
        for is_there, draw_them in (
            ((folder / "passage.csv").exists(), distributions.passage),
            ((folder / "quantiles.csv").exists(), distributions.fans),
            (summary.get("lattices"), lattice.first_path),
            (summary.get("profiles"), profiles.means),
            (True, simulate.statistics),
            (summary.get("histograms"), distributions.histograms),
            (not summary.get("lattices"), simulate.paths),
        ):
            yield from draw_them(folder, summary) if is_there else ()
        yield from simulate.drift(folder)
    if study == "estimate":
        yield from estimate.figures(folder)
    if study == "work_precision":
        yield from work_precision.figures(folder)
    if study == "sweep":
        yield from sweep.figures(folder, summary)
    if summary.get("surfaces"):
        yield from surfaces.figures(folder, summary)


def draw(folder: Path, summary: dict[str, Any]) -> list[str]:
    """Write the figures as PNG and PDF, and return their names."""
    names = []
    spec = (folder / record.SPEC).read_text(encoding="utf-8", errors="ignore")
    typed = re.sub(r"(?m)^ *description:.*$", "", spec)
    with style.house_style([typed, *summary.get("variables", [])]):
        for name, figure in _figures(folder, summary):
            style.save(figure, folder / name, summary.get("conditional", False))
            names.append(name)
    return names
