"""A table of increments as spreadsheets save it. Its headings decide what each column is."""

import array
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdeint_cli.errors import InputError, quote

Cells = list[str]
_ROW_NAMES = re.compile(
    r"|#|n[or]\.?|unnamed: 0|(sample|path|id|index|idx|row|run|trial|seed|name|label)s?"
    r"([ _.-]*(id|n[or]\.?|number|index|name|#))?"
)
_NOTES = re.compile(r"(note|comment|remark|description)s?|total|sum|mean")
_TIMES = re.compile(r"(t|time|step)( *[(\[].*)?")
# dW3, dW_3, dW[3] and "dW 3 (s^0.5)", or a time such as t=0.25.
_NUMBERED = re.compile(r"([^0-9]*?)([0-9]{1,12}(?:[.,][0-9]+)?)[)\]}]?(\s*[(\[].*|\s*[a-z]{1,3})?")


@dataclass
class _Layout:
    columns: list[int] | None = None  # of the increments, in the order of time; None for all
    width: int = 0
    line: int = 0
    certain: bool = False  # the headings number the columns


def _number(cell: str, delimiter: str) -> float | None:
    text = cell.replace("−", "-")
    try:
        return float(text.replace(",", ".") if text.count(",") == 1 or delimiter == ";" else text)
    except ValueError:
        return None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, Cells]]:
    if delimiter == " ":
        rows: Iterable[tuple[int, Cells]] = enumerate(map(str.split, lines), start=1)
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, cells) for cells in reader)
    for line, cells in rows:
        cells = [cell.strip(" \t\xa0\x1a") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        # A comment, but not #N/A, nor the heading of a column of row numbers.
        is_heading = len(cells) > 1 and cells[0] == "#" and delimiter != " "
        if cells and (is_heading or not re.match(r"#( |$)", cells[0])):
            yield line, cells


def _delimiter(lines: Iterable[str]) -> str:
    """The one that parts a line near the top into the most numbers, as notes may hold anything."""

    def numbers(mark: str) -> int:
        rows = (re.split(mark if mark != "|" else r"\|", line.replace('"', "")) for line in last)
        return sum(_number(cell.strip(), mark) is not None for row in rows for cell in row)

    last = [line for line in lines if re.search("[0-9]", line)][-3:]
    # Commas come last: between semicolons or tabs they mark decimals.
    found = [mark for mark in ";\t|" if last and all(mark in line for line in last[-2:])]
    return next(
        (mark for mark in found if numbers(mark)), "," if "," in "".join(last[-1:]) else " "
    )


def _is_regular(numbers: list[float], h: float) -> bool:
    gaps = [b - a for a, b in itertools.pairwise(sorted(numbers))]
    return any(all(abs(gap - step) < 1e-3 * step for gap in gaps) for step in (1, h))


def _is_heading(cells: Cells, numbers: list[float | None], h: float, line: int) -> bool:
    """A title, units, or the columns' names, times or numbers (0, 1, ... as pandas writes them)."""
    given = [x for x in numbers if x is not None]
    if re.match("#[A-Z]", cells[0]) or not given:
        return not re.match("#[A-Z]", cells[0])
    is_named = bool(_ROW_NAMES.fullmatch(cells[0].casefold()))
    if not _is_regular(given, h) or len(given) <= 2:
        return is_named and _is_regular(given, h) and len(given) > 1
    if not (is_named or given == sorted(given) or all(x.is_integer() for x in given)):
        raise InputError(
            f"line {line} may hold times out of order, or the first sample's increments. "
            "Head the columns dW1, dW2, ..."
        )
    return True


def _layout(cells: Cells, line: int, delimiter: str) -> _Layout:
    named = {i: x for i, x in enumerate(map(str.casefold, cells)) if not _ROW_NAMES.fullmatch(x)}
    if any(_TIMES.fullmatch(x) for x in named.values()):
        raise InputError(
            f"line {line} has a column of times, so the rows seem to be steps. "
            "Give one row for each sample, and one column for each step."
        )
    families: dict[str, list[tuple[float, int]]] = {}
    for i, text in named.items():
        if (value := _number(text, delimiter)) is not None:
            families.setdefault("", []).append((value, i))
        elif match := _NUMBERED.fullmatch(text):
            stem = re.sub(r"[\W_]", "", match[1])
            families.setdefault(stem, []).append((float(match[2].replace(",", ".")), i))
    if not families:
        return _Layout([i for i, x in named.items() if not _NOTES.fullmatch(x)], len(cells), line)
    stems = [stem for stem in families if re.match("(d|δ|delta)[wb]|inc", stem)]
    stems = stems or [stem for stem in families if len(families[stem]) > 1] or list(families)
    if len(stems) > 1:
        first, second = (quote(cells[families[stem][0][1]]) for stem in stems[:2])
        raise InputError(
            f"line {line}: the increments may be the columns like {first} or those like {second}. "
            "Head them dW1, dW2, ..., or remove the others."
        )
    numbers, columns = zip(*sorted(families[stems[0]]), strict=True)
    gaps = np.diff(numbers)
    gaps = gaps[:-1] if len(gaps) > 1 and gaps[-1] < gaps[0] else gaps  # a short last step
    if len(set(numbers)) < len(numbers) or (len(gaps) and np.ptp(gaps) > 0.1 * gaps.max()):
        raise InputError(f"line {line} skips or repeats a column's number. Give each step once.")
    return _Layout(list(columns), len(cells), line, certain=True)


def _increments(cells: Cells, layout: _Layout, line: int, delimiter: str) -> list[float]:
    columns = range(len(cells)) if layout.columns is None else layout.columns
    unheaded = [x for x in cells[layout.width :] if _number(x, delimiter) is not None]
    if layout.columns is not None and unheaded:
        raise InputError(
            f"line {line} has more entries than line {layout.line} has headings: the first may "
            "number the row, or the last may be an increment. Give each column a heading."
        )
    found = []
    for i in (i for i in columns if i < len(cells)):
        if (value := _number(cells[i], delimiter)) is None:
            raise InputError(
                f"line {line}, entry {i + 1}: {quote(cells[i])} is no number. Correct it."
            )
        found.append(value)
    return found


def read_table(path: Path, encoding: str, steps: int, h: float) -> np.ndarray:
    values, count, headings, layout = array.array("d"), 0, [], _Layout()
    with path.open(encoding=encoding, newline=None) as file:
        delimiter = _delimiter(itertools.islice(file, 50))
        file.seek(0)
        for line, cells in _rows(file, delimiter):
            if not count:
                numbers = [_number(cell, delimiter) for cell in cells]
                if _is_heading(cells, numbers, h, line):
                    headings.append((cells, line))
                    continue
                layout = _choose(headings, numbers, delimiter)
            row = _increments(cells, layout, line, delimiter)
            if len(row) != steps:
                raise InputError(
                    f"line {line} has {len(row)} increments, but the finest step size takes "
                    f"{steps} steps. Give one row of {steps} for each sample."
                )
            values.extend(row)
            count += 1
    dW = np.frombuffer(values).reshape(count, steps)
    counts_rows = count > 1 and dW[0, 0] in (0, 1) and (np.diff(dW[:, 0]) == 1).all()
    if counts_rows and not layout.certain:
        raise InputError(
            "its first column may number the rows or hold increments. "
            "Head it `sample`, or head the increments dW1, dW2, ..."
        )
    return dW


def _choose(
    headings: list[tuple[Cells, int]], first_row: list[float | None], delimiter: str
) -> _Layout:
    """The row that names the columns. A title is narrower, and a row of units repeats itself."""
    width = max(i for i, x in enumerate(first_row) if x is not None) + 1 if any(first_row) else 1
    wide = [
        (cells, line) for cells, line in headings if len(cells) >= max(width - 1, min(width, 2))
    ]
    if not wide:
        return _Layout()
    cells, line = max(reversed(wide), key=lambda heading: len(set(heading[0])))
    layout = _layout(cells, line, delimiter)
    return layout if layout.certain or len(cells) >= width else _Layout()
