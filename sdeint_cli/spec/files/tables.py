"""Whether text for two or three indices is a matrix or a list."""

from collections.abc import Sequence

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files import names
from sdeint_cli.spec.files.entries import check_matrix
from sdeint_cli.spec.files.lists import headings_of, read_list, unnamed_columns, usual_headings
from sdeint_cli.spec.files.matrices import has_corner, margins_of, read_matrix
from sdeint_cli.spec.files.nodes import has_names
from sdeint_cli.spec.files.request import Request, Values, refuse_column, shown
from sdeint_cli.spec.files.sheet import Sheet
from sdeint_cli.spec.files.sites import Nodes, fitting_origins


def _may_be_links(sheet: Sheet, axes: Sequence[range], nodes: Nodes | None) -> bool:
    columns = unnamed_columns(sheet, 2)
    if not columns:
        return False
    ends = [sheet.columns[at] for at in columns[:2]]
    links = list(zip(*ends, strict=True))
    if len(set(links)) < len(links):
        return False
    if not sheet.top.headings and sheet.top.width == 2 and links == [(0, 1), (1, 0)]:
        return False  # both readings give this very matrix
    if nodes:
        return all(node in nodes.sites for link in links for node in link)
    return bool(fitting_origins(ends, axes))


def _is_list(sheet: Sheet, count: int) -> bool:
    """By its headings or its data, whatever its shape."""
    headings = headings_of(sheet, count)
    if not names.ends(headings, count):
        return sheet.has_data and bool(unnamed_columns(sheet, count))
    # The labels of a matrix may be x, y and z too.
    is_square = len(sheet.lines) == len(headings) - 1 > 1
    return not (is_square and set(headings[1:]) == set(sheet.columns[0].tolist()))


def _misshapen(sheet: Sheet, axes: Sequence[range]) -> str:
    shape = [len(sheet.lines), sheet.top.width - has_corner(sheet)]
    return f"has {shown(shape)} entries, but the indices take {shown(map(len, axes))} values."


def read_table(
    sheet: Sheet, request: Request, axes: Sequence[range], nodes: Nodes | None
) -> Values:
    count = len(axes)
    if _is_list(sheet, count):
        return read_list(sheet, request, axes, nodes)
    margins = margins_of(sheet, axes) if count == 2 else None
    columns = unnamed_columns(sheet, count)
    if columns and nodes and has_names(sheet.columns[columns[1]]):
        margins = None  # names stand where a matrix has values
    if margins and _may_be_links(sheet, axes, nodes):
        raise InputError(
            f"may be a matrix of {shown(map(len, axes))} values, or a list of "
            f"{len(sheet.lines)} links. Head the columns of a list {usual_headings(count)}. "
            "Save a matrix as .npy."
        )
    if margins:
        refuse_column(request, "a matrix")
        return check_matrix(read_matrix(sheet, margins, axes, nodes), axes, request.directed)
    if columns:
        try:
            return read_list(sheet, request, axes, nodes)
        except InputError as error:
            if len(sheet.lines) not in (len(columns), len(axes[0])):
                raise
            raise InputError(f"{_misshapen(sheet, axes)} As a list: {error}") from None
    headings = quote(", ".join(sheet.top.headings))
    unknown = f" Its headings {headings} name no columns of nodes." * bool(sheet.top.headings)
    whole = "a matrix" if count == 2 else "a .npy array"
    raise InputError(
        f"{_misshapen(sheet, axes)}{unknown} Give {whole} of that shape, "
        f"or a list with the headings {usual_headings(count)}."
    )
