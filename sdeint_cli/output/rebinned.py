"""Histograms from before atoms had bins of their own, compared with today's."""

from collections.abc import Iterator
from pathlib import Path

from sdeint_cli.outcome import Row
from sdeint_cli.output import record
from sdeint_cli.output.tables import iterate_table

Series = tuple[str, str]  # a method, and an observable or an event

_CELL = 1 / 512  # of the sample; a count below an edge is off by at most one cell of the sketch
_SCATTER = 1e-13  # of an edge; round-off may put a value on either side of it


def series_of(row: Row) -> Series:
    return row["method"], row.get("observable") or row.get("event", "")


def rebinned(a: Path, b: Path) -> dict[Series, tuple[list[Row], list[Row]]]:
    """The bins in both tables, for each series that has an atom which only one of them knows of."""
    if a.stem not in ("histogram", "passage_times") or _knows_atoms(a) == _knows_atoms(b):
        return {}
    left = _by_series(a)
    right = _by_series(b)
    newer = left if _knows_atoms(a) else right
    return {
        name: (left.get(name, []), right.get(name, []))
        for name, rows in newer.items()
        if any(row["low"] == row["high"] for row in rows)
    }


def could_be_one_sample(a: list[Row], b: list[Row]) -> bool:
    """No edge may have more values surely below it in one than possibly below it in the other."""
    size = sum(row["count"] for row in a)
    excesses = (*_excesses(a, b), *_excesses(b, a))
    return size == sum(row["count"] for row in b) and max(excesses) <= 2 * _CELL * size


def _excesses(a: list[Row], b: list[Row]) -> Iterator[int]:
    surely = 0
    for row in a:
        surely += row["count"]
        edge = row["high"] + _SCATTER * abs(row["high"])
        yield surely - sum(other["count"] for other in b if other["low"] <= edge)


def _knows_atoms(table: Path) -> bool:
    return bool((record.find_summary(table.parent) or {}).get("atoms_have_bins"))


def _by_series(table: Path) -> dict[Series, list[Row]]:
    found: dict[Series, list[Row]] = {}
    for row in iterate_table(table.parent, table.stem):
        if None not in (row["low"], row["high"], row["count"]):
            found.setdefault(series_of(row), []).append(row)
    return found
