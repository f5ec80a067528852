"""Files of Brownian increments: .npy, a saved paths file, or a table as spreadsheets save it."""

import array
import csv
import hashlib
import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.text import encoding_of

_INDEX_HEADINGS = ("", "sample", "path", "id", "index", "row")


@dataclass(frozen=True, eq=False)
class IncrementFile:
    path: Path
    digest: str
    h: Fraction
    dW: np.ndarray  # (samples, steps); a .npy file is mapped, not loaded
    largest_w: float


def read_increments(path: Path, span: Fraction, step_sizes: list[Fraction]) -> IncrementFile:
    h = min(step_sizes)
    steps = Grid(Fraction(0), span, h).steps
    for other in step_sizes:
        if abs(other / h - round(other / h)) > 1e-12:
            raise InputError(
                f"the step size {float(other):g} is no multiple of the finest, {float(h):g}, "
                "so the file cannot drive both. Change one."
            )
    try:
        if not path.is_file():
            raise InputError("no such file. The path is taken from the spec's folder.")
        with path.open("rb") as file:
            start = file.read(1 << 20)
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        binary = start.startswith((b"\x93NUMPY", b"PK"))
        dW = (
            _from_numpy(path, float(h))
            if binary
            else _from_table(path, encoding_of(start), steps, float(h))
        )
        if dW.shape[1] != steps or not len(dW):
            raise InputError(
                f"has {len(dW)} rows of {dW.shape[1]} increments, but the step size {float(h):g} "
                f"takes {steps} steps. Give one row of {steps} for each sample."
            )
        largest_w = _largest_w(dW)
    except InputError as error:
        raise InputError(f"{quote(path, 200)}: {error}", "file") from None
    except (OSError, ValueError, KeyError, EOFError, csv.Error, zipfile.BadZipFile) as error:
        message = f"{quote(path, 200)} cannot be read ({error}). Save it as .npy or CSV."
        raise InputError(message, "file") from None
    return IncrementFile(path, digest, h, dW, largest_w)


def _largest_w(dW: np.ndarray) -> float:
    largest, batch = 0.0, max(1, 2**20 // dW.shape[1])
    for first in range(0, len(dW), batch):
        with np.errstate(all="ignore"):
            reach = abs(np.cumsum(dW[first : first + batch], axis=1, dtype=float)).max(axis=1)
        if not np.isfinite(reach).all():
            raise InputError(
                f"row {first + np.isfinite(reach).argmin() + 1} is not finite. Correct it."
            )
        largest = max(largest, float(reach.max()))
    return largest


def _from_numpy(path: Path, h: float) -> np.ndarray:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if not isinstance(loaded, np.ndarray):
        with loaded:
            t, loaded = loaded["t"], np.diff(loaded["w"])
        if len(t) > 2 and not math.isclose(t[1] - t[0], h, rel_tol=1e-6):
            raise InputError(
                f"was saved in steps of {t[1] - t[0]:g}, not {h:g}. Use that step size."
            )
    if loaded.dtype.kind not in "fiu" or loaded.ndim not in (1, 2):
        raise InputError("is no table of real numbers. Save an array of shape (samples, steps).")
    return np.atleast_2d(loaded)


def _number(cell: str, delimiter: str) -> float | None:
    text = cell.replace("−", "-")
    try:
        return float(text.replace(",", ".") if text.count(",") == 1 or delimiter == ";" else text)
    except ValueError:
        return None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for line, text in enumerate(lines, start=1):
        cells = (
            text.split() if delimiter == " " else next(csv.reader([text], delimiter=delimiter), [])
        )
        cells = [cell.strip(" \t\xa0\x1a") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not re.match(r"#( |$)", cells[0]):  # a comment, but not #N/A
            yield line, cells


def _delimiter(lines: Iterable[str]) -> str:
    """Taken from the last line of numbers near the top, since a title may hold anything."""
    numeric = [x for x in lines if len(re.findall(r"[0-9]", x)) > len(re.findall(r"[^\W\d]", x))]
    return next((mark for mark in ";\t|," if numeric and mark in numeric[-1]), " ")


def _from_table(path: Path, encoding: str, steps: int, h: float) -> np.ndarray:
    with path.open(encoding=encoding) as file:
        delimiter = _delimiter(itertools.islice(file, 50))
        file.seek(0)
        values, rows, indexed = array.array("d"), 0, False
        for line, cells in _rows(file, delimiter):
            numbers = [_number(cell, delimiter) for cell in cells]
            if not rows and _is_heading(numbers, h) and not re.match("#[A-Z]", cells[0]):
                numbered = [
                    int(m[1]) for cell in cells if (m := re.search(r"^[^0-9]*([0-9]{1,12})$", cell))
                ]
                if len(numbered) == steps and numbered != sorted(numbered):
                    raise InputError(
                        f"line {line} numbers the columns out of order. Sort them by time."
                    )
                # Only a heading tells a column of row numbers from a path W that starts at 0.
                indexed = len(cells) == steps + 1 and cells[0].casefold() in _INDEX_HEADINGS
                continue
            if indexed:
                cells, numbers = cells[1:], numbers[1:]
            if None in numbers:
                column = numbers.index(None)
                raise InputError(
                    f"line {line}, entry {column + 1}: {quote(cells[column])} is no number. "
                    "Correct it."
                )
            if len(cells) != steps:
                raise InputError(
                    f"line {line} has {len(cells)} increments, but the finest step size takes "
                    f"{steps} steps. Give one row of {steps} for each sample."
                )
            values.extend(x for x in numbers if x is not None)
            rows += 1
    return np.frombuffer(values).reshape(rows, steps)


def _is_heading(numbers: list[float | None], h: float) -> bool:
    """A title, or the columns' names, times or numbers (0, 1, 2, ... as pandas writes them)."""
    given = [x for x in numbers if x is not None]
    gaps = [b - a for a, b in itertools.pairwise(given)]
    regular = any(all(abs(gap - step) < 1e-3 * step for gap in gaps) for step in (1, h))
    return not given or (len(given) > 2 and regular)
