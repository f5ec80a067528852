"""What is asked of a file, and what comes back."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdeint_cli.errors import InputError

MOST_BYTES = 1 << 30
MOST_VALUES = 50_000_000


class Request(NamedTuple):
    path: Path
    column: str | None = None
    directed: bool | None = None
    nodes: Path | None = None


class Values(NamedTuple):
    places: np.ndarray | None  # flat, in C order, from 0, sorted; None if `values` is dense
    values: np.ndarray  # flat; none is zero if there are places
    reading: str  # what was understood, for the run's header
    has_loose_names: bool = False  # its rows have names, and nothing has said their order


def shown(shape: Iterable[int]) -> str:
    return " x ".join(f"{size:,}" for size in shape) or "()"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def check_count(values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(f"has more than {MOST_VALUES:,} values. Save only those that are needed.")


def refuse_column(request: Request, content: str) -> None:
    if request.column is not None:
        raise InputError(f"holds {content}, so `column` has nothing to choose. Remove `column`.")
