"""The column that says which site a row is, and the file that lists the nodes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.keys import Key, numbers_of, spelled
from sdeint_cli.spec.files.sheet import Sheet, read_sheet
from sdeint_cli.spec.files.sites import Nodes, as_sites, counts_up
from sdeint_cli.spec.files.source import naming


def has_names(keys: np.ndarray) -> bool:
    return bool(np.isnan(numbers_of(keys)).all())


def is_shuffled(sites: np.ndarray | None) -> bool:
    return sites is not None and bool((np.diff(sites) != 1).any())


def label_column(sheet: Sheet) -> int:
    """The one headed as `site` or `name` is, or else the first after pandas' row numbers."""
    headings = sheet.top.headings or sheet.top.remark
    named = [at for at, heading in enumerate(headings) if names.names_sites(heading)]
    if len(headings) > 1 and names.is_unnamed(headings[0]):
        if has_names(sheet.columns[0]):
            return 0
        if not named and counts_up(sheet.columns[0]) and has_names(sheet.columns[1]):
            return 1
    if named and named[0] > 1 and has_names(sheet.columns[0]):
        return 0
    return named[0] if named else 0


def listed(sheet: Sheet, column: int) -> dict[Key, int]:
    """The row of each node."""
    rows: dict[Key, int] = {}
    for row, key in enumerate(sheet.keys(column).tolist()):
        if key == "":
            raise InputError(f"{sheet.where(row, column)}: the node is missing. Write it there.")
        if rows.setdefault(key, row) != row:
            raise InputError(
                f"lines {sheet.lines[rows[key]]} and {sheet.lines[row]} both have the node "
                f"{quote(spelled(key))} in column {column + 1}. Give each node one line."
            )
    return rows


def read_nodes(path: Path, axes: Sequence[range]) -> Nodes:
    with naming(path):
        sheet = read_sheet(path, may_be_one_column=True)
        column = label_column(sheet)
        sites = listed(sheet, column)
        for axis in axes:
            if len(axis) != len(sites):
                hint = " If the first line is a heading, write `node` there."
                raise InputError(
                    f"lists {len(sites):,} nodes, but the index has {len(axis):,} sites. "
                    f"List one node for each site.{hint * (len(sites) == len(axis) + 1)}"
                )
        # As a table of values the same file is put in the order of these numbers.
        if is_shuffled(as_sites(sheet.columns[column], axes[0])):
            raise InputError(
                f"column {column + 1} has the numbers of the sites out of order, so a node's site "
                "may be its number or its line. Sort the lines by that column."
            )
    return Nodes(name=path.name, sites=sites)
