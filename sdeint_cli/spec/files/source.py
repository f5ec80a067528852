"""Opening a file: what is wrong with it before any value is read."""

import csv
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sdeint_cli.errors import InputError, quote
from sdeint_cli.spec.files.request import MOST_BYTES
from sdeint_cli.spec.text import encoding_of

NOT_TEXT = "is not text in a known encoding. Unpack it, or save it as CSV in UTF-8, or as .npy."
_DAMAGED = (
    ValueError,
    KeyError,
    EOFError,
    OverflowError,
    NotImplementedError,
    csv.Error,
    zipfile.BadZipFile,
    zlib.error,
)


class NamedError(InputError):
    """It names its file already, which may be the list of nodes."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Whatever goes wrong in the block becomes a message about this file."""
    name = quote(path, 200)
    try:
        yield
    except NamedError:
        raise
    except InputError as error:
        raise NamedError(f"{name}: {error}") from None
    except UnicodeError:
        raise NamedError(f"{name}: {NOT_TEXT}") from None
    except OSError as error:
        cause = error.strerror or error
        raise NamedError(f"{name}: cannot be read ({cause}). Check the path.") from None
    except MemoryError:
        raise NamedError(f"{name}: does not fit in memory. Save it as .npy or .npz.") from None
    except _DAMAGED as error:
        message = f"{name}: cannot be read ({quote(error, 120)}). Save it again, as CSV or .npy."
        raise NamedError(message) from None


def start_of(path: Path) -> bytes:
    """The first bytes, which tell the format better than the name does."""
    if path.is_dir():
        raise InputError("is a folder. Name a file in it.")
    if not path.is_file():
        raise InputError("no such file. The path is taken from the spec's folder.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError("is larger than 1 GB. Save it as .npy, or as a sparse .npz.")
    with path.open("rb") as file:
        return file.read(1 << 20)


def text_encoding(start: bytes) -> str:
    encoding = encoding_of(start)
    if re.search("[\x00-\x08\x0e-\x19]", start.decode(encoding, errors="replace")):
        raise InputError(NOT_TEXT)
    return encoding
