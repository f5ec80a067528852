"""Text with the values for one index: a column of a table, or a row."""

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.keys import numbers_of
from sdeint_cli.spec.files.matrices import Margins, body_of, column_order, margins_of
from sdeint_cli.spec.files.nodes import has_names, is_shuffled, label_column, listed
from sdeint_cli.spec.files.request import Request, Values, counted, shown
from sdeint_cli.spec.files.sheet import Sheet
from sdeint_cli.spec.files.sites import Nodes, as_sites, counts_up, find_sites


def _read_row(sheet: Sheet, margins: Margins, axis: range, nodes: Nodes | None) -> Values:
    (values,) = body_of(sheet, margins)
    sites = column_order(sheet, margins, axis, nodes)
    return Values(
        places=None,
        values=values if sites is None else values[np.argsort(sites)],
        reading=f"a row of {counted(len(axis), 'value')}",
    )


def _column_of_nodes(sheet: Sheet, nodes: Nodes) -> int | None:
    """Most of the nodes suffice, so that a mistyped one is reported and not passed over."""
    for at, keys in enumerate(sheet.columns):
        may_label = has_names(keys) or at == 0
        if may_label and 2 * len(nodes.sites.keys() & keys.tolist()) > len(keys):
            return at
    return None


def _labels(sheet: Sheet, headings: list[str], axis: range, nodes: Nodes | None) -> int | None:
    """The column that says which site a row is, if there is one."""
    if sheet.top.width == 1:
        return None
    column = label_column(sheet)
    keys, heading = sheet.columns[column], headings[column]
    sites = as_sites(keys, axis)
    if names.names_sites(heading):
        return column
    if nodes and (found := _column_of_nodes(sheet, nodes)) is not None:
        return found
    if sheet.top.headings and names.is_unnamed(heading):
        return column
    if is_shuffled(sites) and (sheet.top.headings or sheet.top.width > 2):
        raise InputError(
            f"column {column + 1} may number the sites or hold values, which changes the order of "
            "the rows. Head it `site`, or put a column headed `site` before it."
        )
    is_named = has_names(keys) and (bool(nodes) or len(set(keys)) == len(keys))
    return column if sites is not None or is_named else None


def _only_column(sheet: Sheet, headings: list[str], labels: int | None) -> int:
    others = [
        at
        for at, heading in enumerate(headings)
        if at != labels
        and not (labels is not None and names.names_sites(heading))
        and not (at == 0 and labels and names.is_unnamed(heading))
    ]
    if len(others) == 1:
        return others[0]
    if not others:
        raise InputError("has a column of nodes, but none of values. Add one, or give `column:`.")
    choices = [quote(headings[at]) if any(headings) else str(at + 1) for at in others]
    raise InputError(
        f"the values may be in column {' or '.join(choices[:10])}. Choose with `column:`."
    )


def _refuse_second_order(sheet: Sheet, labels: int, chosen: int, axis: range) -> None:
    """Another column may number the sites as well. pandas' own yields to one that is named."""
    sites = as_sites(sheet.columns[labels], axis)
    for at, heading in enumerate(sheet.top.headings):
        may_number = names.names_sites(heading) or (names.is_unnamed(heading) and sites is None)
        other = as_sites(sheet.columns[at], axis) if may_number and at != chosen else None
        own = np.arange(len(axis)) if sites is None else sites
        if other is not None and not np.array_equal(other, own):
            raise InputError(
                f"the order of the sites may be that of column {labels + 1} or of column "
                f"{at + 1}. Remove one of them, or give `nodes:`."
            )


def _sites(sheet: Sheet, labels: int, axis: range, nodes: Nodes | None) -> np.ndarray | None:
    """The site of each row. None if the rows are the sites in their order."""
    keys = sheet.keys(labels)
    sites = as_sites(keys, axis)
    if sites is None:
        listed(sheet, labels)
    is_unnamed = bool(sheet.top.headings) and names.is_unnamed(sheet.top.headings[labels])
    if is_unnamed and counts_up(keys):
        return None
    # Names and rising ids give no other order than that of the file.
    if not nodes and sites is None and (has_names(keys) or (np.diff(numbers_of(keys)) > 0).all()):
        return None
    return find_sites([keys], [axis], nodes, lambda row, _: sheet.where(row, labels)).along[0]


def read_vector(sheet: Sheet, request: Request, axis: range, nodes: Nodes | None) -> Values:
    rows, width = len(sheet.lines), sheet.top.width
    if rows != len(axis):
        margins = margins_of(sheet, [range(1), axis])
        if margins and request.column is None:
            return _read_row(sheet, margins, axis, nodes)
        hint = f" If line {sheet.lines[0]} is a heading, write a word there."
        raise InputError(
            f"has {shown([rows, width])} values, but the index has {counted(len(axis), 'site')}. "
            f"Give one line for each site.{hint * (rows == len(axis) + 1)}"
        )
    headings = sheet.top.headings or sheet.top.remark or [""] * width
    labels = _labels(sheet, headings, axis, nodes)
    if request.column is None:
        chosen = _only_column(sheet, headings, labels)
    else:
        chosen = names.column_called(request.column, headings, width)
    values = sheet.numbers(chosen)
    reading = f"a column of {counted(rows, 'value')}"
    if width > 1 or sheet.top.headings:
        reading = f"the column {quote(headings[chosen]) if headings[chosen] else chosen + 1}"
    if labels is None:
        return Values(places=None, values=values, reading=reading)
    if not nodes:
        _refuse_second_order(sheet, labels, chosen, axis)
    sites = _sites(sheet, labels, axis, nodes)
    if sites is None:
        reading += ", in the order of the file"
        return Values(places=None, values=values, reading=reading, has_loose_names=True)
    order = quote(nodes.name) if nodes else f"the numbers in column {labels + 1}"
    reading += f", in the order of {order}"
    return Values(places=None, values=values[np.argsort(sites)], reading=reading)
