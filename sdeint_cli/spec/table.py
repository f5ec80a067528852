"""A table of increments as spreadsheets save it. Its headings decide what each column is."""

import array
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec import headings
from sdeint_cli.spec.cells import delimiter_of, number_in, rows_of
from sdeint_cli.spec.headings import Cells, Layout

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|std|sd|var(iance)?")
_NAME_THEM = "Head the increments dW1, dW2, ..., and remove other headings."


class Table(NamedTuple):
    dW: np.ndarray  # (samples, steps)
    is_plain: bool  # it is in the order of the file, as release 0.1.0 read every table


def _counts(numbers: list[float], h: float, tolerance: float) -> bool:
    gaps = np.diff(numbers)
    return any((abs(gaps - step) < tolerance * step).all() for step in (1, h))


def _is_heading(cells: Cells, given: list[float], h: float, line: int) -> bool:
    """For a row with numbers: the columns' times or numbers, or a title such as `seed, 42`."""
    if headings.names_rows(cells[0]):
        return len(given) == 1 or _counts(sorted(given), h, 0.1)
    if (
        len(given) > 2
        and given != sorted(given)
        and min(given) >= 0
        and _counts(sorted(given), h, 1e-3)
    ):
        raise InputError(f"line {line} may number the columns or be the first sample. {_NAME_THEM}")
    return len(given) > 2 and _counts(given, h, 0.1 if len(given) > 3 else 1e-3)


def _increments(cells: Cells, layout: Layout, line: int, delimiter: str) -> list[float]:
    columns = range(len(cells)) if layout.columns is None else layout.columns
    unheaded = [x for x in cells[layout.width :] if number_in(x, delimiter) is not None]
    if layout.columns is not None and unheaded:
        raise InputError(
            f"line {line} has more entries than line {layout.line} has headings: the first may "
            "number the row, or the last may be an increment. Give each column a heading."
        )
    found = []
    for i in (i for i in columns if i < len(cells)):
        if (value := number_in(cells[i], delimiter)) is None:
            raise InputError(
                f"line {line}, entry {i + 1}: {quote(cells[i])} is no number. Correct it."
            )
        found.append(value)
    return found


def read_table(path: Path, encoding: str, steps: int, h: float) -> Table:
    values, above, is_plain = array.array("d"), list[tuple[Cells, int]](), True
    layout: Layout | None = None
    with path.open(encoding=encoding) as file:
        delimiter = delimiter_of(itertools.islice(file, 50))
        file.seek(0)
        for line, cells in rows_of(file, delimiter):
            is_comment = bool(re.match(r"#( |$)", cells[0]))  # but not #N/A
            if layout is None:
                if is_comment and (cells[0] != "#" or delimiter == " "):  # as np.savetxt writes
                    above.append(([cells[0][1:].strip(), *cells[1:]][cells[0] == "#" :], line))
                    continue
                places = [i for i, x in enumerate(cells) if number_in(x, delimiter) is not None]
                given = [number_in(cells[i], delimiter) or 0.0 for i in places]
                layout = headings.choose(above, places[-1] + 1) if given else None
                is_data = layout and layout.is_numbered or re.match("#[A-Z]", cells[0])
                if not is_data and (not given or _is_heading(cells, given, h, line)):
                    is_plain &= not given or (len(given) > 2 and _counts(given, h, 1e-3))
                    above, layout = [*above, (cells, line)], None
                    continue
                layout = layout or Layout()
            is_labelled = layout.columns is not None and 0 not in layout.columns
            if is_labelled and _SUMMARY.fullmatch(cells[0].casefold()):
                is_plain = False
            elif not is_comment or (is_labelled and len(cells) > steps):
                if len(row := _increments(cells, layout, line, delimiter)) != steps:
                    raise InputError(
                        f"line {line} has {len(row)} increments, but the finest step size takes "
                        f"{steps} steps. Give one row of {steps} for each sample."
                    )
                values.extend(row)
    dW, layout = np.frombuffer(values).reshape(-1, steps), layout or Layout()
    _refuse_what_may_be_labels(dW, layout)
    return Table(dW, is_plain and (layout.columns or []) == sorted(layout.columns or []))


def _refuse_what_may_be_labels(dW: np.ndarray, layout: Layout) -> None:
    if len(dW) < 2:
        return
    if not layout.is_numbered and dW[0, 0] in (0, 1) and (np.diff(dW[:, 0]) == 1).all():
        raise InputError(
            "its first column may number the rows or hold increments. "
            "Head it `sample`, or head the increments dW1, dW2, ..."
        )
    first, rest = dW[0], dW[1:]
    numbers = layout.columns is None and (first == np.arange(len(first))).all()
    if (numbers or (len(first) > 1 and (first == 1).all())) and (rest % 1 != 0).any(axis=1).all():
        raise InputError(
            f"its first row may be headings or units, or the first sample. {_NAME_THEM}"
        )
