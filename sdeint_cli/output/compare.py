"""Whether two result folders, or two folders of them, hold the same results."""

import functools
import itertools
import math
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sdeint_cli.errors import SpecError
from sdeint_cli.outcome import GATHERED, STEP_ERRORS, Row
from sdeint_cli.output import record
from sdeint_cli.output.rebinned import Series, could_be_one_sample, rebinned, series_of
from sdeint_cli.output.rounding import NumberedRow, Rounding, without_scatter
from sdeint_cli.output.tables import iterate_table

# Times differ from run to run, and so does what is chosen by them. The preview feeds figures.
_SKIPPED_FILES = {"cheapest.csv", "preview.npz", record.STATE}
_CHOSEN_BY_TIME = {"method", "step_size", "error"}  # beside a `target_error`, as in a sweep's table
# These say how a result was reached. The verdict and the status that they explain are compared.
_DIAGNOSTICS = {"seconds", "probe_defect", "probe_step", "message"}
_MOST_PER_FILE = 5


class Comparison:
    """Numbers agree if |a − b| ≤ rtol·max(|a|, |b|) + atol, or if they differ by round-off.

    With rtol = 0 the last bit is asked for, so round-off counts as a difference too.
    """

    def __init__(self, rtol: float, atol: float) -> None:
        self.rtol = rtol
        self.atol = atol
        self.files = 0
        self._rounding = functools.cache(Rounding)

    def differences(self, a: Path, b: Path) -> Iterator[str]:
        left, right = (_compared_files(root) for root in (a, b))
        for name in sorted(left | right):
            if name not in left or name not in right:
                other = (b if name in left else a) / name.parent
                if name.name == "histogram.csv" and _is_before_histograms(other):
                    continue
                if name.stem in GATHERED:  # older sweeps have these rows only in their parts
                    continue
                yield f"{name}: only in {a if name in left else b}"
                continue
            self.files += 1
            found = (self._tables if name.suffix == ".csv" else self._arrays)(a / name, b / name)
            yield from (f"{name}: {text}" for text in itertools.islice(found, _MOST_PER_FILE))

    def _tolerance(self, scale: Any) -> Any:
        return self.rtol * scale + self.atol

    def _tables(self, a: Path, b: Path) -> Iterator[str]:
        apart = rebinned(a, b)
        for name, bins in apart.items():
            if not could_be_one_sample(*bins):
                yield f"{', '.join(name)}: the bins cannot hold the same values"
        pairs = itertools.zip_longest(
            self._rows(a, apart), self._rows(b, apart), fillvalue=(0, None)
        )
        for (line, left), (other_line, right) in pairs:
            if left is None or right is None:
                yield f"one table ends at line {max(line, other_line) - 1} and the other goes on"
                return
            for column in _result_columns(left | right):
                x = left.get(column)
                y = right.get(column)
                if x == y:
                    continue
                if isinstance(x, float) and isinstance(y, float) and math.isfinite(x - y):
                    excess = abs(x - y) - self._tolerance(max(abs(x), abs(y)))
                    if excess <= 0 or all(
                        excess <= self._round_off(table, row, column)
                        for table, row in ((a, left), (b, right))
                    ):
                        continue
                yield f"line {line}, {column}: {x!r} against {y!r}"

    def _rows(self, table: Path, left_out: Collection[Series]) -> Iterator[NumberedRow]:
        numbered = enumerate(iterate_table(table.parent, table.stem), start=2)
        rows = (x for x in numbered if not left_out or series_of(x[1]) not in left_out)
        return without_scatter(rows) if self.rtol and table.stem == "histogram" else rows

    def _round_off(self, table: Path, row: Row, column: str) -> float:
        if not self.rtol:
            return 0.0
        folder = table.parent / row.get("folder", "")  # a sweep's row is from one of its parts
        return self._rounding(folder).of(row, column)

    def _arrays(self, a: Path, b: Path) -> Iterator[str]:
        try:
            with np.load(a) as left, np.load(b) as right:
                for name in sorted({*left, *right}):
                    x, y = left.get(name), right.get(name)
                    if x is None or y is None or x.shape != y.shape:
                        yield f"{name} is missing on one side or has another shape"
                        continue
                    # `x_low` holds the last digits of `x`, so it is judged by the size of `x`.
                    scale = np.fmax(abs(x), abs(y))
                    if name == "x_low" and "x" in left:
                        scale = abs(left["x"])
                    if not _all_within(x, y, self._tolerance(scale)):
                        yield f"{name} differs"
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            message = f"is missing or damaged ({error}). Run the spec again with --force."
            raise SpecError.about(f"{a} or {b}", message) from None


def _all_within(x: np.ndarray, y: np.ndarray, tolerance: np.ndarray) -> bool:
    """A lost path is NaN, and must be so on both sides."""
    with np.errstate(invalid="ignore", over="ignore"):
        close = np.isfinite(x - y) & (abs(x - y) <= tolerance)
    return bool(np.all(close | (x == y) | (np.isnan(x) & np.isnan(y))))


def _is_before_histograms(folder: Path) -> bool:
    """Releases up to 0.2.0 wrote none."""
    summary = record.find_summary(folder)
    return bool(summary and not summary.get("histograms"))


def _result_columns(row: Row) -> list[str]:
    skipped = _DIAGNOSTICS | _CHOSEN_BY_TIME if "target_error" in row else _DIAGNOSTICS
    # Beside a mean, the step error is a check on it. In an estimate it is part of the interval.
    skipped = skipped if "reached" in row else skipped | {*STEP_ERRORS}
    return [column for column in row if column not in skipped]


def _compared_files(root: Path) -> set[Path]:
    return {
        path.relative_to(root)
        for folder in record.result_folders(root)
        for name in record.read_summary(folder)["files"]
        if (path := folder / name).suffix in (".csv", ".npz")
        and path.name not in _SKIPPED_FILES
        and path.exists()
    }
