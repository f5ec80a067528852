"""CSV tables. Numbers keep every digit, and text can never become a spreadsheet formula."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sdeint_cli.errors import SpecError
from sdeint_cli.outcome import COLUMNS, STEP_ERRORS, SWEEP_TABLES, Row

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SIGNED = re.compile(r"[-+][0-9.]+(e[-+]?[0-9]+)?")
_WHOLE = {"samples", "failed", "sample", "count", "cost"}
_REAL = {"step_size", "error", "ci_low", "ci_high", "order", "t", "mean", "variance", "max_drift"}
_REAL |= {"defect", "probe_defect", "probe_step", "seconds", "evaluations", "target_error"}
_REAL |= {"failed_share", "quantile", "value", "low", "high", "probability", "mean_time"}
_REAL |= {"time_ci_low", "time_ci_high", *STEP_ERRORS}
_REAL |= {"sampling_error", "change", "change_variance"}


def _cell(value: Any) -> str:
    if type(value) is float or type(value) is int:
        return repr(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _SIGNED.fullmatch(value) else value
    return "" if value is None else repr(value)


def _value(column: str, text: str) -> Any:
    if column == "expected":
        return None if text == "" else int(text) if text.isdecimal() else float(text)
    if column in _WHOLE or column in _REAL:
        return None if text == "" else int(text) if column in _WHOLE else float(text)
    if column == "used_in_fit":
        return text == "true"
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_table(folder: Path, name: str, rows: Iterable[Row], columns: Sequence[str] = ()) -> None:
    columns = columns or COLUMNS[name].split()
    with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def iterate_table(folder: Path, name: str) -> Iterator[Row]:
    path, line = folder / f"{name}.csv", None
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            columns = next(reader, [])
            needed = (c for c in COLUMNS.get(name, "").split() if c not in STEP_ERRORS)
            if missing := [c for c in needed if c not in columns]:
                raise ValueError(f"no column {missing[0]}")
            # A sweep's table starts with its keys, whose values stay as the user wrote them.
            as_text = columns[: columns.index("folder")] if name in SWEEP_TABLES else []
            for cells in filter(None, reader):
                line = reader.line_num
                pairs = zip(columns, cells, strict=True)
                yield {c: _value("" if c in as_text else c, text) for c, text in pairs}
    except (OSError, ValueError, csv.Error) as error:
        message = f"is missing or damaged ({error}). Run the spec again with --force."
        raise SpecError.about(path, message, line) from None


def read_table(folder: Path, name: str) -> list[Row]:
    return list(iterate_table(folder, name))


def grouped(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups
