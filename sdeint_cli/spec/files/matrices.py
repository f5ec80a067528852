"""Text that is a whole matrix, with or without labels for its rows and columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.keys import key_of, spelled
from sdeint_cli.spec.files.nodes import has_names, is_shuffled, listed
from sdeint_cli.spec.files.request import Values, shown
from sdeint_cli.spec.files.sheet import Sheet
from sdeint_cli.spec.files.sites import Nodes, as_sites, counts_up, find_sites, first_repeat


class Margins(NamedTuple):
    rows: int  # 1 if the first row numbers the columns, as pandas writes it
    columns: int  # 1 if the first column labels the rows


def has_corner(sheet: Sheet) -> bool:
    """Whether the first heading announces labels of the rows."""
    return any(names.is_unnamed(x) or names.names_sites(x) for x in sheet.top.headings[:1])


def margins_of(sheet: Sheet, axes: Sequence[range]) -> Margins | None:
    """None if the table is no matrix of this shape."""
    headings, first = sheet.top.headings, sheet.columns[0]
    margins = Margins(rows=len(first) - len(axes[0]), columns=sheet.top.width - len(axes[1]))
    if margins == (0, 0):
        # A labelled matrix with a column too few must not pass with its labels as values.
        return None if has_corner(sheet) else margins
    if margins == (0, 1):
        has_labels = has_names(first) or as_sites(first, axes[0]) is not None
        return margins if has_labels or has_corner(sheet) else None
    if margins == (1, 0) and not headings and len(axes[1]) > 1:
        numbers = [str(at) for at in range(sheet.top.width)]
        return margins if sheet.top.first[1] in (numbers, list(map(str, axes[1]))) else None
    return None


def _column_keys(labels: list[str], nodes: Nodes | None) -> np.ndarray:
    keys = [key_of(label) for label in labels]
    numbered = [re.fullmatch(r"(\D+)([0-9]+)(\D*)", label) for label in labels]
    stems = {match and (match[1], match[3]) for match in numbered}
    if len(stems) == 1 and None not in stems and not (nodes and keys[0] in nodes.sites):
        keys = [float(match[2]) for match in numbered if match]  # V1, V2, ... or u[1], u[2], ...
    return np.array(keys, dtype=object)


def _order(keys: np.ndarray, axis: range, nodes: Nodes | None, what: str) -> np.ndarray | None:
    """The site of each row or column. None if the labels only count them."""
    if counts_up(keys) and not (nodes and all(key in nodes.sites for key in keys)):
        return None
    found = find_sites([keys], [axis], nodes, lambda at, _: f"the label of {what} {at + 1}")
    if repeat := first_repeat(found.along[0]):
        raise InputError(
            f"{what}s {repeat[0] + 1} and {repeat[1] + 1} are both labelled "
            f"{quote(spelled(keys[repeat[0]]))}. Give each site one {what}."
        )
    return found.along[0]


def column_order(
    sheet: Sheet, margins: Margins, axis: range, nodes: Nodes | None
) -> np.ndarray | None:
    labels = sheet.top.first[1] if margins.rows else sheet.top.headings[margins.columns :]
    return _order(_column_keys(labels, nodes), axis, nodes, "column") if labels else None


def body_of(sheet: Sheet, margins: Margins) -> np.ndarray:
    columns = range(margins.columns, sheet.top.width)
    return np.column_stack([sheet.numbers(at)[margins.rows :] for at in columns])


def read_matrix(
    sheet: Sheet, margins: Margins, axes: Sequence[range], nodes: Nodes | None
) -> Values:
    rows = None
    has_same_labels = set(sheet.columns[0].tolist()) == set(map(key_of, sheet.top.headings[1:]))
    has_loose_names = not nodes and has_same_labels and has_names(sheet.columns[0])
    if margins.columns:
        own_order = Nodes(name="its rows", sites=listed(sheet, 0))
        nodes = own_order if has_loose_names else nodes
        rows = _order(sheet.keys(0), axes[0], nodes, "row")
    columns = column_order(sheet, margins, axes[1], nodes)
    is_half_labelled = (rows is None) != (columns is None) and len(axes[0]) == len(axes[1])
    if is_half_labelled and not has_same_labels and (is_shuffled(rows) or is_shuffled(columns)):
        told, untold = ("rows", "columns") if columns is None else ("columns", "rows")
        raise InputError(
            f"its {told} are not in the order of the sites, so its {untold} may follow them or "
            f"the sites. Give the {untold} the same labels, or sort the {told}."
        )
    matrix = body_of(sheet, margins)
    if rows is not None:
        matrix = matrix[np.argsort(rows)]
    if columns is not None:
        matrix = matrix[:, np.argsort(columns)]
    order = ", put in the order of its labels" * (is_shuffled(rows) or is_shuffled(columns))
    reading = f"a matrix of {shown(matrix.shape)} values{order}"
    return Values(
        places=None, values=matrix.ravel(), reading=reading, has_loose_names=has_loose_names
    )
