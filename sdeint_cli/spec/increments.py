"""Files of Brownian increments: .npy, a saved paths file, or a table as spreadsheets save it."""

import contextlib
import csv
import hashlib
import math
import zipfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NoReturn

import numpy as np

from sdeint_cli.errors import InputError, quote
from sdeint_cli.problems.grid import Grid
from sdeint_cli.spec.table import read_table
from sdeint_cli.spec.text import encoding_of


@dataclass(frozen=True, eq=False)
class IncrementFile:
    path: Path
    digest: str
    h: Fraction
    dW: np.ndarray  # (samples, steps, noises); a .npy file is mapped, not loaded
    largest_w: float
    is_plain: bool  # as `table.Table` says
    area: np.ndarray | None  # H, shaped as dW, if saved paths hold it


def has_area(path: Path) -> bool:
    with (
        contextlib.suppress(OSError, ValueError, zipfile.BadZipFile),
        zipfile.ZipFile(path) as saved,
    ):
        return "area.npy" in saved.namelist()
    return False


def read_increments(
    path: Path, span: Fraction, step_sizes: list[Fraction], noises: int
) -> IncrementFile:
    h = min(step_sizes)
    steps = Grid(Fraction(0), span, h).steps
    for other in step_sizes:
        if abs(other / h - round(other / h)) > 1e-12:
            raise InputError(
                f"the step size {float(other):g} is no multiple of the finest, {float(h):g}, "
                "so the file cannot drive both. Change one."
            )
    try:
        if not path.is_file():
            raise InputError("no such file. The path is taken from the spec's folder.")
        with path.open("rb") as file:
            start = file.read(1 << 20)
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        binary = start.startswith((b"\x93NUMPY", b"PK"))
        if binary:
            (dW, area), is_plain = _from_numpy(path, float(h)), True
        else:
            if noises > 1:
                _no_table(noises)
            (dW, is_plain), area = read_table(path, encoding_of(start), steps, float(h)), None
        dW = np.atleast_3d(dW)
        if dW.shape[2] != noises or (area is not None and area.shape != dW.shape):
            _no_table(noises)
        if dW.shape[1] != steps or not len(dW):
            raise InputError(
                f"has {len(dW)} rows of {dW.shape[1]} increments, but the step size {float(h):g} "
                f"takes {steps} steps. Give one row of {steps} for each sample."
            )
        largest_w = _largest_w(dW)
    except InputError as error:
        raise InputError(f"{quote(path, 200)}: {error}", "file") from None
    except (OSError, ValueError, KeyError, EOFError, csv.Error, zipfile.BadZipFile) as error:
        message = f"{quote(path, 200)} cannot be read ({error}). Save it as .npy or CSV."
        raise InputError(message, "file") from None
    return IncrementFile(path, digest, h, dW, largest_w, is_plain, area)


def _no_table(noises: int) -> NoReturn:
    shape = f"(samples, steps{f', {noises}' * (noises > 1)})"
    raise InputError(
        f"does not fit the equation's {noises} noise(s). Save a .npy array of shape {shape}."
    )


def _largest_w(dW: np.ndarray) -> float:
    largest, batch = 0.0, max(1, 2**20 // dW[0].size)
    for first in range(0, len(dW), batch):
        with np.errstate(all="ignore"):
            reach = abs(np.cumsum(dW[first : first + batch], axis=1, dtype=float)).max(axis=(1, 2))
        if not np.isfinite(reach).all():
            raise InputError(
                f"row {first + np.isfinite(reach).argmin() + 1} is not finite. Correct it."
            )
        largest = max(largest, float(reach.max()))
    return largest


def _from_numpy(path: Path, h: float) -> tuple[np.ndarray, np.ndarray | None]:
    loaded, area = np.load(path, mmap_mode="r", allow_pickle=False), None
    if not isinstance(loaded, np.ndarray):
        with loaded:
            area = np.atleast_3d(loaded["area"]) if "area" in loaded else None
            t, loaded = loaded["t"], np.diff(np.atleast_2d(loaded["w"]), axis=1)
        if len(t) > 2 and not math.isclose(t[1] - t[0], h, rel_tol=1e-6):
            raise InputError(
                f"was saved in steps of {t[1] - t[0]:g}, not {h:g}. Use that step size."
            )
    if loaded.dtype.kind not in "fiu" or loaded.ndim not in (1, 2, 3):
        raise InputError("is no table of real numbers. Save an array of shape (samples, steps).")
    return np.atleast_2d(loaded), area
