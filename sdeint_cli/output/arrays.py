""".npz files, written piece by piece and with the same bytes every time."""

import hashlib
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sdeint_cli.outcome import StreamedArray


def file_name(text: str) -> str:
    """Text as the name of a file: what is unsafe becomes _, and a hash keeps it distinct."""
    safe = re.sub(r"[^\w+=,.-]|^[.-]", "_", text).encode()[:100].decode(errors="ignore")
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def write_npz(path: Path, arrays: Mapping[str, StreamedArray]) -> None:
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                for piece in array.pieces:
                    member.write(piece)


def save_npz(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """For small arrays of any type."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, array)
