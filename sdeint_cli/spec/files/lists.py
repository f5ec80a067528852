"""Text with one entry to a line: a list of links, or a long table."""

from collections.abc import Sequence

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.entries import Entries, from_entries, is_square
from sdeint_cli.spec.files.keys import key_of, spelled
from sdeint_cli.spec.files.request import Request, Values
from sdeint_cli.spec.files.sheet import NO_DATA, OTHER_DATA, Sheet
from sdeint_cli.spec.files.sites import Nodes, counts_up, find_sites, fitting_origins

_IS_DIRECTED = {"directed": True, "undirected": False, "mutual": False}


def usual_headings(count: int) -> str:
    return "source, target and weight" if count == 2 else "i, j, k and value"


def headings_of(sheet: Sheet, count: int) -> list[str]:
    """A comment heads the columns only if it names those of the indices."""
    remark = sheet.top.remark
    return sheet.top.headings or (remark if names.ends(remark, count) else [])


def unnamed_columns(sheet: Sheet, count: int) -> list[int] | None:
    """The columns of a list that has no headings, or only those that pandas and R make up."""
    headings = headings_of(sheet, count)
    columns = list(range(sheet.top.width))
    if headings:
        columns = columns[names.is_unnamed(headings[0]) :]
        words = [names.plain(headings[at]) for at in columns]
        made_up = (("", 0), ("v", 1), ("x", 1))
        if all(words != [f"{x}{n + at}" for at in range(len(words))] for x, n in made_up):
            return None
    # Beyond two indices, a column that is left out is more likely than a table of ones.
    return columns if len(columns) in (count + 1, 2 if count == 2 else None) else None


def _named_ends(headings: list[str], count: int, nodes: Nodes | None) -> list[int]:
    ends, *others = names.ends(headings, count)
    if others or len(ends) > count:
        choices = ", ".join(quote(headings[at]) for x in (ends, *others) for at in x)
        raise InputError(f"the nodes may be in any of the columns {choices}. Keep {count} of them.")
    if nodes and all(key_of(headings[at]) in nodes.sites for at in ends):
        raise InputError(
            f"its first line may be headings or a link, since {quote(headings[ends[0]])} is a "
            f"node too. Head the columns {usual_headings(count)}."
        )
    return ends


def _named_weights(headings: list[str], ends: list[int], column: str | None) -> int | None:
    if column is not None:
        chosen = names.column_called(column, headings, len(headings))
        if chosen in ends:
            raise InputError(f"the column {quote(column)} holds nodes. Name that of the values.")
        return chosen
    others = [
        at for at, x in enumerate(headings) if at not in ends and not names.is_beside_links(x)
    ]
    others += [at for at, x in enumerate(headings) if at > 0 and not x]
    weights = [at for at in others if names.names_weights(headings[at])]
    if len(weights) == 1:
        return weights[0]
    if others or len(ends) > 2:
        choices = " or ".join(quote(headings[at]) for at in weights or others)
        raise InputError(
            f"the values may be in the column {choices}. Choose with `column:`, or remove such "
            "columns to give each link the weight 1."
            if others
            else "has no column of values. Add one headed `value`."
        )
    return None


def _weights(sheet: Sheet, column: int | None, asked: str | None) -> np.ndarray:
    if column is not None and sheet.has_data:
        keys = sheet.columns[column]
        is_bare = keys == NO_DATA
        if is_bare.all() and asked is None:
            column = None
        elif (lacks := is_bare | (keys == OTHER_DATA)).any():
            raise InputError(
                f"{sheet.where(int(lacks.argmax()), column)}: the link has no "
                f"{quote(asked or 'weight')}. Give each link one, name another entry with "
                "`column:`, or save the links with data=False."
            )
    return np.ones(len(sheet.lines)) if column is None else sheet.numbers(column)


def _direction(sheet: Sheet, headings: list[str], asked: bool | None) -> bool | np.ndarray | None:
    """From Gephi's column Type, if there is one. It may as well hold kinds of links."""
    column = next((at for at, x in enumerate(headings) if names.plain(x) == "type"), None)
    if column is None:
        return asked
    keys = sheet.columns[column].tolist()
    meaning = {key: _IS_DIRECTED.get(str(key).casefold()) for key in set(keys)}
    if set(meaning.values()) == {None}:
        return asked
    for key, directed in meaning.items():
        if directed is None or asked not in (None, directed):
            remedy = f"contradicts `directed: {str(asked).lower()}`. Remove one of them."
            raise InputError(
                f"{sheet.where(keys.index(key), column)}: {quote(spelled(key))} "
                + ("is no type. Write Directed or Undirected." if directed is None else remedy)
            )
    return np.fromiter(map(meaning.__getitem__, keys), dtype=bool)


def _refuse_what_pandas_may_add(sheet: Sheet, axes: Sequence[range]) -> None:
    """It numbers the columns and the rows from 0. Lists with spaces or tabs come from elsewhere."""
    if sheet.top.delimiter not in ",;":
        return
    line, cells = sheet.top.first
    first, *rest = sheet.columns
    is_counted = len(first) > 1 and first[0] == 0 and counts_up(first)
    if is_counted and len(rest) == len(axes) == 2 and fitting_origins(rest, axes):
        raise InputError(
            "its columns may be source, target and weight, or a row's number, source and target. "
            "Add a first line `source,target,weight` or `id,source,target`."
        )
    if cells == [str(at) for at in range(sheet.top.width)]:
        raise InputError(
            f"line {line} may number the columns, as pandas does, or be the first entry. "
            f"Put the headings {usual_headings(max(2, len(cells) - 1))} in its place, or above it."
        )


def read_list(sheet: Sheet, request: Request, axes: Sequence[range], nodes: Nodes | None) -> Values:
    count = len(axes)
    headings = headings_of(sheet, count)
    if columns := unnamed_columns(sheet, count):
        if not headings:
            _refuse_what_pandas_may_add(sheet, axes)
        ends, weights = columns[:count], columns[count] if columns[count:] else None
        if request.column is not None and not sheet.has_data:
            weights = _named_weights(headings or [""] * len(columns), ends, request.column)
    else:
        ends = _named_ends(headings, count, nodes)
        weights = _named_weights(headings, ends, request.column)
    keys = [sheet.keys(at) for at in ends]
    entries = Entries(
        sites=find_sites(keys, axes, nodes, lambda row, axis: sheet.where(row, ends[axis])),
        values=_weights(sheet, weights, request.column),
        unit="line",
        numbers=sheet.lines,
        node=lambda row, axis: spelled(keys[axis][row]),
    )
    has_directions = is_square([len(axis) for axis in axes])
    directed = _direction(sheet, headings, request.directed) if has_directions else None
    found = from_entries(entries, axes, directed)
    if weights is None or sheet.has_data:
        return found
    origin = quote(headings[weights]) if headings else f"column {weights + 1}"
    return found._replace(reading=f"{found.reading}, values from {origin}")
