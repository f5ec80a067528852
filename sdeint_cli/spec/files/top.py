"""The top of a text file: its delimiter, its headings, and the line where its values begin."""

import re
from collections import Counter
from typing import NamedTuple

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.cells import cells_of, delimiter_of, rows_of
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.keys import is_missing, is_word
from sdeint_cli.spec.headings import Cells, names_rows

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|sep=.$)")  # but not Excel's #N/A or #REF!
ONE_COLUMN = "\x1f"  # a delimiter that no file has
_DECIMAL = re.compile(r"[-+−]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?")
Row = tuple[int, Cells]


class Top(NamedTuple):
    delimiter: str
    headings: Cells  # empty if there are none
    remark: Cells  # a comment that is as wide as the table, as np.savetxt writes its header
    first: Row  # of the values
    width: int


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether 0,5 is one number. No other delimiter shows it in a file with one column."""
    is_headed = "," not in lines[0] and is_word(lines[0])
    numbers = lines[is_headed:]
    if len(lines) < 2 or not all(map(_DECIMAL.fullmatch, numbers)):
        return False
    if is_headed or any(re.search(r"^[^,]*$|,0[0-9]|^-0,|[eE]", x) for x in numbers):
        return True
    raise InputError(
        f"{quote(numbers[0])} may be one number with a decimal comma, or two columns. "
        "Add a first line with a heading for each column, such as `value` or `site,value`."
    )


def _is_spaced(line: str) -> bool:
    """As `1 0,5` is, where the comma must mark decimals."""
    cells = re.sub(r'"[^"]*"', "0", line).split()
    return len(cells) > 1 and all(map(_DECIMAL.fullmatch, cells))


def _delimiter(lines: list[str], may_be_one_column: bool) -> str:
    # A list of links may have no number at all, so names stand in for numbers.
    masked = [re.sub(r'"[^"]*"|[^\W\d]\w*', "0", line) for line in lines]
    delimiter = delimiter_of(masked)
    if delimiter == "," and all(map(_is_spaced, lines[1:][-3:] or lines)):
        return " "
    if may_be_one_column and delimiter in ", ":
        stripped = [line.strip() for line in lines]
        if any("," in line for line in stripped[1:]) and _has_decimal_commas(stripped):
            return ONE_COLUMN
        words = " ".join(stripped).split()
        if delimiter == " " and '"' not in lines[-1] and all(map(is_word, words)):
            return ONE_COLUMN  # names such as New York
    return delimiter


def _is_text(cells: Cells) -> bool:
    return all(map(is_word, cells)) and not all(map(is_missing, cells))


def _has_corner(cells: Cells, below: list[Row]) -> bool:
    """Whether a row with numbers heads the columns, as in `,0,1,2` or `node,1,2,3`."""
    if not below or len(cells) < 2 or not all(cells[1:]):
        return False
    is_corner = names_rows(cells[0]) or names.names_sites(cells[0])
    return is_corner or (cells[-1] == "0" and bool(names.ends(cells, 2)))  # as pandas stacks


def _heading_row(rows: list[Row], width: int, delimiter: str) -> int | None:
    """Rows above it are titles. None of them is as wide as the table, so none is a value."""
    has_numbers = not all(is_word(x) for _, cells in rows for x in cells)
    last = None
    for at, (_, cells) in enumerate(rows):
        is_wide = len(cells) == width or (len(cells) > width and delimiter != " ")
        if is_wide and not has_numbers:
            is_known = names.ends(cells, 2) or any(map(names.names_sites, cells))
            return at if is_known else None
        if is_wide and (_is_text(cells) or _has_corner(cells, rows[at + 1 :])):
            return at
        if is_wide or not is_word(cells[0]):
            break
        last = at if _is_text(cells) and len(cells) >= width - 1 else None
    return last


def _lacks_corner(headings: Cells, rows: list[Row], line: str) -> bool:
    """R's write.table gives the names of the rows no heading."""
    if any(len(cells) != len(headings) + 1 for _, cells in rows):
        return False
    return line.startswith('"') or {cells[0] for _, cells in rows} <= set(headings)


def read_top(lines: list[str], may_be_one_column: bool) -> Top:
    kept = ["" if COMMENT.match(line) else line for line in lines]
    filled = [line for line in kept if re.search(r'[^\s\x1a,;|"]', line)]
    if not filled:
        raise InputError("has no values. Check that it is the right file.")
    delimiter = _delimiter(filled, may_be_one_column)
    rows = list(rows_of(kept, delimiter))
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    at = _heading_row(rows, width, delimiter)
    if at is None:
        width = max(len(cells) for _, cells in rows)
        comments = [x.strip().lstrip("#% ") for x in lines[: rows[0][0] - 1] if x.strip()]
        last = comments[-1] if comments else ""
        remarks = (cells_of(last, mark) for mark in (delimiter, ",", " "))
        remark = next((x for x in remarks if len(x) == width and _is_text(x)), [])
        return Top(delimiter=delimiter, headings=[], remark=remark, first=rows[0], width=width)
    (line, headings), rows = rows[at], rows[at + 1 :]
    if not rows:
        raise InputError(f"has no values below line {line}. Check that it is the right file.")
    if _lacks_corner(headings, rows, lines[rows[0][0] - 1]):
        headings = ["", *headings]
    if delimiter == " " and width == 1:
        headings = [" ".join(headings)]
    return Top(
        delimiter=delimiter, headings=headings, remark=[], first=rows[0], width=len(headings)
    )
