"""`run`: a whole spec, from Python."""

import contextlib
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from sdeint_cli.errors import NumericalWarning
from sdeint_cli.outcome import COLUMNS, SWEEP_TABLES
from sdeint_cli.output.record import read_summary
from sdeint_cli.output.tables import read_table
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.session import run_all
from sdeint_cli.spec.load import load


@dataclass(frozen=True)
class Result:
    """What `run` returns. A table is a list of rows, ready for `pandas.DataFrame`."""

    name: str
    tables: dict[str, list[dict[str, Any]]]
    warnings: list[str]
    unmet: list[str]  # failed expectations and paths; the command would exit with status 1
    folder: Path | None


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    force: bool = False,
) -> Result:
    """Run a spec: a file, a packaged example's name, or a dict of the same keys.

    With `output`, the whole result folder is written to output/<name>/; otherwise no file stays.
    """
    loaded = load(spec if isinstance(spec, Mapping) else Path(spec))
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        (finished,) = run_all(
            [loaded], Options(Path(root), workers, force=force, plots=output is not None)
        )
        summary = read_summary(finished.folder)
        names = [name for name in (*COLUMNS, *SWEEP_TABLES) if f"{name}.csv" in summary["files"]]
        tables = {name: read_table(finished.folder, name) for name in names}
    for message in summary["warnings"] + summary["unmet"]:
        warnings.warn(message, NumericalWarning, stacklevel=2)
    folder = None if output is None else finished.folder
    return Result(summary["name"], tables, summary["warnings"], summary["unmet"], folder)
