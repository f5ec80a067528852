"""The one short table that sums up a result, for the terminal, the report and a sweep."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sdeint_cli.outcome import GATHERED, STEP_ERRORS, SWEEP_TABLES, Row
from sdeint_cli.output.tables import iterate_table, read_table
from sdeint_cli.statistics.digits import rounded

STILL_RUNNING = "still_running"  # a column that is worked out for display, and never stored
_FIXED = ("order", "ci_low", "ci_high")


def _has(folder: Path, name: str) -> bool:
    return name == "statistics" or (folder / f"{name}.csv").exists()


def featured(folder: Path, name: str, summary: dict[str, Any]) -> Iterator[Row]:
    """The rows of a table, with only a few sites of an observable that has an index."""
    wanted = {*summary.get("featured", ())}
    return (row for row in iterate_table(folder, name) if not wanted or row["observable"] in wanted)


def headline_tables(folder: Path, summary: dict[str, Any]) -> dict[str, list[Row]]:
    names = {
        "convergence": ["orders"],
        "simulate": ["invariants"],
        "estimate": ["estimates"],
        "geometry": ["geometry"],
        "work_precision": ["cheapest"],
        "sweep": ["sweep", *filter(partial(_has, folder), GATHERED)],
    }[summary["study"]]
    tables = {name: read_table(folder, name) for name in names}
    if summary["study"] == "simulate":
        first = {"passage": read_table(folder, "passage")} if _has(folder, "passage") else {}
        for name in filter(partial(_has, folder), ("statistics", "quantiles")):
            rows = featured(folder, name, summary)
            last = {(r["method"], r["observable"], r.get("quantile")): r for r in rows}
            first[name] = list(last.values())
        tables = first | tables
    for name in tables.keys() & {"passage", "sweep"}:
        tables[name] = _with_running_share(tables[name])
    return tables


def _with_running_share(rows: list[Row]) -> list[Row]:
    """Beside each `mean_time`, the share of paths that it leaves out because they still run.

    That is 1 minus the chances of all events, for the same method and combination of a sweep.
    If all paths have stopped, the column is left out.
    """

    def run_of(row: Row) -> tuple[str, str]:
        return row.get("folder", ""), row["method"]

    if not rows or "mean_time" not in rows[0]:
        return rows
    chances: dict[tuple[str, str], list[float]] = {}
    for row in rows:
        if row["probability"] is not None:
            chances.setdefault(run_of(row), []).append(row["probability"])
    # Rounded, as chances that make up the whole add to 1 only up to round-off.
    shares = {run: max(0.0, round(1 - math.fsum(each), 14)) for run, each in chances.items()}
    if not any(shares.values()):
        return rows
    return [row | {STILL_RUNNING: shares.get(run_of(row))} for row in rows]


def shown(name: str, rows: Sequence[Row]) -> list[list[str]]:
    """A table as rounded text, headings first. A geometry table has methods against properties."""
    if name == "geometry":
        wide: dict[str, Row] = {}
        for row in rows:
            defect = "" if row["defect"] is None else f" ({row['defect']:.0e})"
            cells = wide.setdefault(row["method"], {"method": row["method"]})
            cells[row["property"]] = row["holds"] + defect
        rows = list(wide.values())
    if name in SWEEP_TABLES:  # the keys say as much as the folder's name
        rows = [{column: x for column, x in row.items() if column != "folder"} for row in rows]
    if not rows:
        return []
    always = ("order", "expected") if name == "orders" else ()
    columns = [c for c in rows[0] if c in always or any(row[c] not in ("", None) for row in rows)]
    digits = {c: ".3f" if "order" in rows[0] and c in _FIXED else ".6g" for c in columns}
    digits |= dict.fromkeys([*STEP_ERRORS, "sampling_error"], ".2g")
    rows = list(map(_with_telling_digits, rows))
    return [columns, *([_text(row.get(c), digits[c]) for c in columns] for row in rows)]


def _with_telling_digits(row: Row) -> Row:
    """An estimate shows the digits that its error leaves it."""
    if not row.get("reached") or row["ci_low"] is None:
        return row
    margin = row["sampling_error"] + row["step_error"]
    return row | {name: rounded(row[name], margin) for name in ("value", "ci_low", "ci_high")}


def without_harmless_errors(name: str, rows: list[Row], summary: dict[str, Any]) -> list[Row]:
    """For display: the step errors of a simulation are left out unless some of them matter."""
    matter = summary.get("step_errors_matter", {})
    is_shown = any(name in own["tables"] or name in SWEEP_TABLES for own in matter.values())
    if is_shown or (rows and "reached" in rows[0]):
        return rows
    return [{key: x for key, x in row.items() if key not in STEP_ERRORS} for row in rows]


def _text(value: Any, digits: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return (
        "-" if value is None else format(value, digits) if isinstance(value, float) else str(value)
    )
