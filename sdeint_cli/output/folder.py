"""Filling a result folder, and redrawing one."""

import contextlib
import os
import shutil
import sys
import zipfile
from pathlib import Path
from typing import Any

from sdeint_cli.errors import SpecError
from sdeint_cli.outcome import Outcome
from sdeint_cli.output import latex, record, workspace
from sdeint_cli.output.arrays import file_name, save_npz, write_npz
from sdeint_cli.output.tables import read_table, write_table


def write_outcome(folder: Path, outcome: Outcome) -> None:
    for name, rows in outcome.tables.items():
        write_table(folder, name, rows)
    for label, arrays in outcome.paths.items():
        write_npz(folder / "paths" / f"{file_name(label)}.npz", arrays)
    if outcome.preview:
        write_npz(folder / "preview.npz", outcome.preview)
    if outcome.state:
        save_npz(folder / record.STATE, outcome.state)
    if "orders" in outcome.tables:
        errors, orders = read_table(folder, "errors"), read_table(folder, "orders")
        latex.write_errors(folder, errors, orders, outcome.details["conditional"])


def _import_matplotlib() -> None:
    """We need no backend, but the import fails on a notebook's one that is not installed here."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the caller's own figures


def illustrate(folder: Path, summary: dict[str, Any]) -> None:
    _import_matplotlib()
    from sdeint_cli.output.figures.draw import draw
    from sdeint_cli.output.report import write_report

    write_report(folder, summary, draw(folder, summary))


def redraw(folder: Path) -> None:
    """Make the figures and the report of a folder anew, with those of a sweep's parts."""
    with workspace.locked(folder) as work, workspace.replacing(folder, work) as new:
        redraw_into(folder, new)


def draw_if_missing(folder: Path, work: Path) -> None:
    if not record.has_figures(folder):
        with workspace.replacing(folder, work) as new:
            redraw_into(folder, new)


def redraw_into(folder: Path, new: Path) -> None:
    summary = record.read_summary(folder)
    parts = [part for part in summary.get("combinations", []) if part == file_name(part)]
    new.mkdir(exist_ok=True)
    for part in parts:
        redraw_into(folder / part, new / part)
    inside = (x for x in summary["files"] if not (Path(x).is_absolute() or ".." in Path(x).parts))
    for name in (name for name in inside if (folder / name).is_file()):
        if name.split("/")[0] not in parts and not record.is_drawn(name):
            # The records are about to be rewritten, which must not reach the old ones by a link.
            (shutil.copy if name.endswith(".json") else workspace.link)(folder / name, new / name)
    try:
        illustrate(new, summary)
    except SpecError as error:
        raise SpecError.about(folder, str(error).replace(f"{new}/", "")) from None
    except (KeyError, IndexError, TypeError, ValueError, FileNotFoundError, zipfile.BadZipFile):
        message = "is incomplete or damaged. Run its spec again with --force."
        raise SpecError.about(folder, message) from None
    run = record.read_json(folder / record.RUN) or {}
    sums = {
        name: digest
        for name, digest in run.get("checksums", {}).items()
        if not (record.is_drawn(name) or name.endswith(".json"))
    }
    sums.setdefault(record.SPEC, summary.get("spec_sha256"))
    record.seal(new, summary, run | {"checksums": sums})  # edited tables stay known as such
