"""A text file as columns of numbers or names, with the line of each row."""

import contextlib
import itertools
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.cells import rows_of
from sdeint_cli.spec.files.keys import EXACT, Keys, Marks, is_missing, numbers_of
from sdeint_cli.spec.files.request import check_count
from sdeint_cli.spec.files.source import start_of, text_encoding
from sdeint_cli.spec.files.top import COMMENT, Top, read_top

NO_DATA, OTHER_DATA = "{}", "{...}"  # NetworkX's data of a link, if the weight is not in it
_BLOCK = 1 << 20  # characters
_TOP_ROWS = 50


@dataclass(frozen=True, eq=False)
class Sheet:
    top: Top
    columns: list[np.ndarray]  # doubles, or keys as objects if a cell is no plain number
    lines: np.ndarray
    doubts: dict[int, tuple[int, str]]  # as `Marks.doubts` says
    has_data: bool  # its last column comes from NetworkX's {...}

    def where(self, row: int, column: int) -> str:
        heading = self.top.headings[column] if self.top.headings else ""
        return f"line {self.lines[row]}, column {quote(heading) if heading else column + 1}"

    def keys(self, column: int) -> np.ndarray:
        if column in self.doubts:
            row, cell = self.doubts[column]
            raise InputError(
                f"{self.where(row, column)}: {quote(cell)} may be {cell.replace(',', '.')} or "
                f"{re.sub('[.,]', '', cell)}. Remove the mark, or add a fourth decimal."
            )
        return self.columns[column]

    def numbers(self, column: int) -> np.ndarray:
        numbers = numbers_of(self.keys(column))
        if np.isnan(numbers).any():
            row = int(np.isnan(numbers).argmax())
            cell = self.columns[column][row]
            cause = f"{quote(cell)} is no {'finite ' * is_missing(cell)}number"
            raise InputError(
                f"{self.where(row, column)}: {cause if cell else 'the value is missing'}. "
                "Write a number there."
            )
        return numbers


def _blocks(file: TextIO, width: int) -> Iterator[list[str]]:
    # Each column of each block costs time, so a wide table needs larger ones.
    while lines := file.readlines(max(_BLOCK, 4096 * width)):
        quotes = "".join(lines).count('"')
        while quotes % 2 and (more := file.readline()):  # a quoted note may span lines
            lines.append(more)
            quotes += more.count('"')
        yield lines


def _with_weights(lines: list[str], name: str) -> list[str]:
    """Each {'weight': 2.0} becomes 2.0."""
    weight = rf"\{{[^{{}}\n]*?'{re.escape(name)}': (?:np\.\w+\()?([^,(){{}}\n]+)[^{{}}\n]*\}}"
    text = re.sub(weight, operator.itemgetter(1), "".join(lines))
    return re.sub(r"\{'.*\}", OTHER_DATA, text).split("\n")[: len(lines)]


def _regular(lines: list[str], top: Top) -> np.ndarray | None:
    """Doubles, or else cells, if NumPy finds one whole row in each line."""
    delimiter = None if top.delimiter == " " else top.delimiter
    if delimiter and ' "' in "".join(lines):
        return None
    for kind in [object] if delimiter == ";" else [float, object]:  # `Marks` must see 1.234
        with contextlib.suppress(ValueError):
            table = np.loadtxt(
                lines, dtype=kind, delimiter=delimiter, comments=None, quotechar='"', ndmin=2
            )
            is_whole = len(table) == len(lines) and table.shape[1] >= top.width
            is_exact = kind is object or (abs(table) < EXACT).all()
            if is_whole and is_exact and not any(x != "" for x in table[:, top.width :].flat):
                return table[:, : top.width]
    return None


def _rows(lines: list[str], start: int, top: Top) -> tuple[np.ndarray, np.ndarray]:
    """The rows in these lines, and the numbers of their lines."""
    text = "".join(lines)
    if "#" in text or "%" in text:
        lines = ["" if COMMENT.match(line) else line for line in lines]
    blank = f' \t\n\x1a"{top.delimiter}'
    is_filled = [bool(line.strip(blank)) for line in lines]
    filled = list(itertools.compress(lines, is_filled))
    if filled and (table := _regular(filled, top)) is not None:
        return table, start + np.flatnonzero(is_filled)
    rows = list(rows_of(lines, top.delimiter, start))
    table = np.full((len(rows), top.width), "", dtype=object)
    for row, (line, cells) in enumerate(rows):
        if len(cells) > top.width:
            raise InputError(
                f"line {line} has {len(cells)} entries, but the table has {top.width} "
                f"{'headings' if top.headings else 'columns'}. "
                "Give each column one heading, and each line one entry for each column."
            )
        table[row, : len(cells)] = cells
    return table, np.array([line for line, _ in rows], dtype=np.int64)


def _first_lines(file: TextIO) -> list[str]:
    lines, rows, quotes = list[str](), 0, 0
    while (rows < _TOP_ROWS or quotes % 2) and (line := file.readline()):
        lines.append(line)
        if line.strip() and not COMMENT.match(line):
            rows += 1
            quotes += line.count('"')
    return lines


def read_sheet(path: Path, may_be_one_column: bool, weight: str = "weight") -> Sheet:
    with path.open(encoding=text_encoding(start_of(path))) as file:
        first = _first_lines(file)
        has_data = any(re.search(r"\{('.*)?\}\s*$", x) and not COMMENT.match(x) for x in first)
        top = read_top(_with_weights(first, weight) if has_data else first, may_be_one_column)
        start, rows = top.first[0], 0
        file.seek(0)
        for _ in range(start - 1):
            file.readline()
        keys, marks = Keys(), Marks(top.delimiter)
        parts, numbers = [list[np.ndarray]() for _ in range(top.width)], []
        for lines in _blocks(file, top.width):
            table, found = _rows(_with_weights(lines, weight) if has_data else lines, start, top)
            check_count((rows + len(table)) * top.width)
            for at, column in enumerate(table.T if len(table) else []):
                if table.dtype == object:
                    cells = column.tolist()
                    joined = "\n".join(cells)
                    marks.see(joined, at, rows)
                    column = keys.of(cells, joined)
                parts[at].append(column)
            numbers.append(found)
            start += len(lines)
            rows += len(table)
    return Sheet(
        top=top,
        columns=[np.concatenate(part) for part in parts],
        lines=np.concatenate(numbers),
        doubts=marks.doubts(),
        has_data=has_data,
    )
