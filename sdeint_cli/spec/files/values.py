"""The values of a parameter or a start, from a file.

A file that can mean two things is refused, with both meanings and the way to choose.
"""

from collections.abc import Sequence

from sdeint_cli.errors import InputError
from sdeint_cli.spec.files.arrays import read_market, read_npy, read_npz
from sdeint_cli.spec.files.entries import is_square
from sdeint_cli.spec.files.nodes import read_nodes
from sdeint_cli.spec.files.request import Request, Values, refuse_column, shown
from sdeint_cli.spec.files.sheet import read_sheet
from sdeint_cli.spec.files.source import naming, start_of, text_encoding
from sdeint_cli.spec.files.tables import read_table
from sdeint_cli.spec.files.vectors import read_vector

__all__ = ["Request", "Values", "read_values"]


def read_values(request: Request, axes: Sequence[range]) -> Values:
    """`axes` are the ranges of the indices. Each InputError names the file at fault."""
    with naming(request.path):
        start = start_of(request.path)
        shape = [len(axis) for axis in axes]
        if request.directed is not None and not is_square(shape):
            raise InputError(
                "`directed` is for links, which take two indices of one length, "
                f"not {shown(shape)} values. Remove it."
            )
        nodes = read_nodes(request.nodes, axes) if request.nodes else None
        if start.startswith(b"\x93NUMPY"):
            refuse_column(request, "an array")
            return read_npy(request, axes, nodes)
        if start.startswith(b"PK\x03\x04"):
            refuse_column(request, "no text (a workbook must be saved as CSV)")
            return read_npz(request, axes)
        encoding = text_encoding(start)
        banner = start[:200].decode(encoding, errors="ignore").lstrip("%\n\r ").casefold()
        # Read as a list, its line of sizes would pass for a link.
        if banner.startswith("matrixmarket") or request.path.suffix.casefold() == ".mtx":
            refuse_column(request, "a matrix")
            return read_market(request, axes, encoding)
        sheet = read_sheet(
            request.path,
            may_be_one_column=len(axes) == 1 and not (request.column or "").isdecimal(),
            weight=request.column or "weight",
        )
        if len(axes) == 1:
            return read_vector(sheet, request, axes[0], nodes)
        return read_table(sheet, request, axes, nodes)
