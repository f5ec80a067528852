"""Files that know their own shape: NumPy's .npy, SciPy's sparse .npz, and Matrix Market."""

import io
import tokenize
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files.entries import Entries, check_matrix, from_entries, sparse
from sdeint_cli.spec.files.keys import is_word, spelled
from sdeint_cli.spec.files.request import MOST_BYTES, Request, Values, check_count, shown
from sdeint_cli.spec.files.sites import Nodes, find_sites, first_repeat

_NOT_REAL = "holds no plain real numbers. Save an array of floats, as x.astype(float) gives."


def _check_shape(shape: tuple[int, ...], axes: Sequence[range]) -> None:
    wanted = tuple(len(axis) for axis in axes)
    if shape != wanted and not (len(axes) == 1 and shape in ((*wanted, 1), (1, *wanted))):
        raise InputError(
            f"has the shape {shown(shape)}, but the indices take {shown(wanted)} values. "
            "Change the file, or the ranges of the indices."
        )


def _position(place: int, shape: tuple[int, ...]) -> str:
    return f"the entry {[int(x) for x in np.unravel_index(place, shape)]} (counted from 0)"


def _doubles(values: np.ndarray, shape: tuple[int, ...], places: np.ndarray | None) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(_NOT_REAL)
    with np.errstate(over="ignore"):
        doubles = np.array(values, dtype=float, order="C").ravel()
    if not np.isfinite(doubles).all():
        at = int(np.isfinite(doubles).argmin())
        position = _position(at if places is None else places[at], shape)
        raise InputError(f"{position} is {doubles[at]}. Write a finite number there.")
    return doubles


def _dense(array: np.ndarray, request: Request, axes: Sequence[range]) -> Values:
    values = _doubles(array, array.shape, places=None)
    found = Values(places=None, values=values, reading=f"an array of {shown(array.shape)} values")
    return check_matrix(found, axes, request.directed)


def _sparse(matrix: Any, request: Request, axes: Sequence[range]) -> Values:
    matrix = matrix.tocoo()
    places = np.ravel_multi_index(matrix.coords, matrix.shape).astype(np.int64)
    values = _doubles(matrix.data, matrix.shape, places)
    if repeat := first_repeat(places):
        raise InputError(
            f"{_position(places[repeat[0]], matrix.shape)} is given twice. "
            "Keep one, or call sum_duplicates() before saving if they should add up."
        )
    reading = f"a sparse matrix with {np.count_nonzero(values):,} of {shown(matrix.shape)} values"
    return check_matrix(sparse(places, values, reading), axes, request.directed)


def _links(
    array: np.ndarray, request: Request, axes: Sequence[range], nodes: Nodes | None
) -> Values:
    if not len(array):
        raise InputError("has no values. Check that it is the right file.")
    table = _doubles(array, array.shape, places=None).reshape(array.shape)
    keys = list((array if nodes else table).T[:2])  # large ids stay whole numbers
    try:
        sites = find_sites(keys, axes, nodes, lambda row, axis: f"row {row + 1}, column {axis + 1}")
    except InputError as error:
        raise InputError(
            f"has the shape {shown(array.shape)}, not {shown(map(len, axes))}. "
            f"As a list of links: {error}"
        ) from None
    entries = Entries(
        sites=sites,
        values=table[:, 2] if len(table.T) == 3 else np.ones(len(table)),
        unit="row",
        numbers=np.arange(1, len(table) + 1),
        node=lambda row, axis: spelled(keys[axis][row].item()),
    )
    return from_entries(entries, axes, request.directed)


def read_npy(request: Request, axes: Sequence[range], nodes: Nodes | None) -> Values:
    try:
        array = np.load(request.path, mmap_mode="r", allow_pickle=False)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        damaged = "is damaged or cut short. Save it again."
        raise InputError(_NOT_REAL if "Python objects" in str(error) else damaged) from None
    check_count(array.size)
    is_matrix = array.shape == tuple(len(axis) for axis in axes)
    if len(axes) == 2 and array.shape[1:] in ((2,), (3,)) and not is_matrix:
        return _links(array, request, axes, nodes)
    _check_shape(array.shape, axes)
    return _dense(array, request, axes)


def read_npz(request: Request, axes: Sequence[range]) -> Values:
    with zipfile.ZipFile(request.path) as archive:
        if "format.npy" not in archive.namelist():
            raise InputError(
                "is a workbook or an archive, not a matrix from scipy.sparse.save_npz. "
                "Save a sheet as CSV, or one array with np.save."
            )
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError("is larger than 1 GB once unpacked. Save only what is needed.")
    from scipy.sparse import load_npz  # slow to import

    matrix = load_npz(request.path)
    _check_shape(matrix.shape, axes)
    check_count(matrix.nnz)
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # SciPy's conversions trust the indices
    return _sparse(matrix, request, axes)


def _check_market_numbers(text: str, width: int, is_whole: bool) -> None:
    """SciPy stops at the first sign that it does not expect, so it would take 1,5 for 1."""
    lines = io.StringIO(text)
    above = next(n for n, x in enumerate(lines, start=1) if x.strip() and x.lstrip()[0] != "%")
    body = lines.tell()
    try:
        with warnings.catch_warnings(action="ignore"):  # of a matrix without entries
            table = np.loadtxt(lines, comments="%", ndmin=2)
        is_exact = np.isfinite(table).all() and not (is_whole and (table % 1).any())
        if not table.size or (table.shape[1] == width and is_exact):
            return
    except ValueError:
        pass
    lines.seek(body)
    for line, row in enumerate(lines, start=above + 1):
        cells = row.partition("%")[0].split()
        is_plain = not any(is_word(x) or x.isalpha() or "," in x or "−" in x for x in cells)
        if cells and (
            len(cells) != width or not is_plain or (is_whole and float(cells[-1]) % 1 != 0)
        ):
            kind = "whole" if is_whole else "finite"
            raise InputError(
                f"line {line}: {quote(row.strip())} is not {width} {kind} number(s) with decimal "
                "points, as line 1 announces. Correct one of them."
            )


def read_market(request: Request, axes: Sequence[range], encoding: str) -> Values:
    from scipy.io import mminfo, mmread  # slow to import

    text = request.path.read_text(encoding=encoding).strip(" \t\n\x1a") + "\n"
    content = text.encode()
    rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(content))
    if field == "complex":
        raise InputError(_NOT_REAL)
    _check_shape((rows, columns), axes)
    is_dense = layout == "array"
    check_count(rows * columns if is_dense else entries)
    width = 1 if is_dense else 2 if field == "pattern" else 3
    _check_market_numbers(text, width, is_whole="integer" in field or field == "pattern")
    matrix = mmread(io.BytesIO(content))
    return _dense(matrix, request, axes) if is_dense else _sparse(matrix, request, axes)
