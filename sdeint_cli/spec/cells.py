"""From the lines of a table to its cells, whatever the delimiter and the decimal mark."""

import csv
import re
from collections.abc import Iterable, Iterator

from sdeint_cli.errors import InputError
from sdeint_cli.spec.headings import Cells


def number_in(cell: str, delimiter: str) -> float | None:
    text = cell.replace("−", "-")
    try:
        return float(text.replace(",", ".") if text.count(",") == 1 or delimiter == ";" else text)
    except ValueError:
        return None


def delimiter_of(lines: Iterable[str]) -> str:
    """Taken from the last lines of numbers near the top, since a title may hold anything."""
    last = [line.replace('"', "") for line in lines if re.search("[0-9]", line)][-3:]
    # Commas come last: between semicolons or tabs they mark decimals.
    for mark in ";\t|":
        cells = (cell.strip() for line in last for cell in line.split(mark))
        if all(mark in line for line in last[-2:]) and any(
            number_in(x, mark) is not None for x in cells
        ):
            return mark
    return "," if "," in "".join(last[-1:]) else " "


def cells_of(text: str, delimiter: str) -> Cells:
    if delimiter != " ":
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    else:  # "dW1 [s]" and "step 1" are one heading each
        cells = [x.strip('"') for x in re.findall(r'"[^"]*"|(?:step )?\S+(?: +[(\[]\S+)?', text)]
    cells = [cell.strip(" \t\xa0\x1a\n") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def rows_of(lines: Iterable[str], delimiter: str, start: int = 1) -> Iterator[tuple[int, Cells]]:
    numbered = enumerate(lines, start=start)
    for line, text in numbered:
        # A quoted note may go on over several lines, but must not swallow rows of numbers.
        while text.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*$', text):
            _, more = next(numbered, (0, ""))
            if not more or len(re.findall(r"[0-9]", more)) > len(re.findall(r"[^\W\d]", more)):
                raise InputError(
                    f"line {line} opens a quotation and does not close it. Correct it."
                )
            text += more
        if cells := cells_of(text, delimiter):
            yield line, cells
