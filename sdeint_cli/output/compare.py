"""Whether two result folders, or two folders of them, hold the same numbers."""

import itertools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sdeint_cli.errors import SpecError
from sdeint_cli.outcome import Row
from sdeint_cli.output import record
from sdeint_cli.output.tables import iterate_table

# Times differ from run to run, and so does what is chosen by them.
_TIMED_TABLES, _TIMED_COLUMNS = {"cheapest.csv"}, {"seconds"}
_MOST_PER_FILE = 5


class Comparison:
    """Numbers agree if |a − b| ≤ rtol·max(|a|, |b|) + atol."""

    def __init__(self, rtol: float, atol: float) -> None:
        self.rtol, self.atol, self.files = rtol, atol, 0

    def differences(self, a: Path, b: Path) -> Iterator[str]:
        left, right = (_compared_files(root) for root in (a, b))
        for name in sorted(left | right):
            if name not in left or name not in right:
                other = (b if name in left else a) / name.parent
                if name.name == "histogram.csv" and _is_before_histograms(other):
                    continue
                yield f"{name}: only in {a if name in left else b}"
                continue
            self.files += 1
            found = (self._tables if name.suffix == ".csv" else self._arrays)(a / name, b / name)
            yield from (f"{name}: {text}" for text in itertools.islice(found, _MOST_PER_FILE))

    def _agree(self, x: Any, y: Any) -> bool:
        if isinstance(x, float) and isinstance(y, float) and math.isfinite(x - y):
            return abs(x - y) <= self.rtol * max(abs(x), abs(y)) + self.atol
        return x == y

    def _tables(self, a: Path, b: Path) -> Iterator[str]:
        pairs = itertools.zip_longest(*(iterate_table(path.parent, path.stem) for path in (a, b)))
        for line, (x, y) in enumerate(pairs, start=2):
            if x is None or y is None:
                yield f"one table ends at line {line - 1} and the other goes on"
                return
            for column in _columns(x, y):
                if not self._agree(x.get(column), y.get(column)):
                    yield f"line {line}, {column}: {x.get(column)!r} against {y.get(column)!r}"

    def _arrays(self, a: Path, b: Path) -> Iterator[str]:
        try:
            with np.load(a) as left, np.load(b) as right:
                for name in sorted({*left, *right}):
                    x, y = left.get(name), right.get(name)
                    if x is None or y is None or x.shape != y.shape:
                        yield f"{name} is missing on one side or has another shape"
                    elif not np.allclose(x, y, self.rtol, self.atol, equal_nan=True):
                        yield f"{name} differs"
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            message = f"is missing or damaged ({error}). Run the spec again with --force."
            raise SpecError.about(f"{a} or {b}", message) from None


def _is_before_histograms(folder: Path) -> bool:
    """Releases up to 0.2.0 wrote none."""
    summary = record.find_summary(folder)
    return bool(summary and not summary.get("histograms"))


def _columns(x: Row, y: Row) -> list[str]:
    return [column for column in x | y if column not in _TIMED_COLUMNS]


def _compared_files(root: Path) -> set[Path]:
    return {
        path.relative_to(root)
        for folder in record.result_folders(root)
        for name in record.read_summary(folder)["files"]
        if (path := folder / name).suffix in (".csv", ".npz")
        and path.name not in {*_TIMED_TABLES, "preview.npz"}
        and path.exists()
    }
