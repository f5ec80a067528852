"""From cells to numbers and names."""

import math
import re

import numpy as np

from sdeint_cli.spec.cells import number_in

Key = float | int | str  # the content of a cell; 7, 7.0 and 7,0 are one key
EXACT = 2.0**53  # beyond it, two ids may round to one double
_TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"|na|n/a|[-+]?(nan|inf|infinity)|null|none|#[a-z/0]+[!?]?|[-?.]", re.I)
_GROUPED = r"[-+−]?[1-9][0-9]{0,2}[MARK][0-9]{3}$"


def key_of(cell: str) -> Key:
    text = cell.strip(" \t\xa0\x1a\n")
    number = None if "_" in text else number_in(text, ",")  # Python takes 1_2 for 12
    if number is None or not math.isfinite(number):
        return _TRUTH.get(text.casefold(), text)
    return int(text) if number >= EXACT and text.isdecimal() else number


def is_word(cell: str) -> bool:
    return isinstance(key_of(cell), str)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def spelled(key: Key) -> str:
    return str(key).removesuffix(".0") if isinstance(key, float) else str(key)


class Keys(dict[str, Key]):
    """Reads each distinct cell once, since a node's name comes again with every link."""

    def __missing__(self, cell: str) -> Key:
        self[cell] = key_of(cell)
        return self[cell]

    def of(self, cells: list[str], joined: str) -> np.ndarray:
        """Doubles if all cells are numbers, or else objects."""
        try:
            numbers = np.array(joined.replace(",", ".").split("\n"), dtype=float)
            if len(numbers) == len(cells) and "_" not in joined and (abs(numbers) < EXACT).all():
                return numbers
        except ValueError:
            pass
        return np.array(list(map(self.__getitem__, cells)), dtype=object)


def numbers_of(keys: np.ndarray) -> np.ndarray:
    """NaN stands for what is no number."""
    if keys.dtype != object:
        return keys
    return np.array([math.nan if isinstance(key, str) else key for key in keys], dtype=float)


class Marks:
    """Finds numbers such as 1,234, whose mark may part decimals or thousands."""

    def __init__(self, delimiter: str) -> None:
        self.usual = "," if delimiter == ";" else "."
        self.proven: set[str] = set()  # to be decimal marks
        self.doubtful: dict[tuple[int, str], tuple[int, str]] = {}  # (column, mark): (row, cell)

    def see(self, joined: str, column: int, first_row: int) -> None:
        for mark in ".,":
            if mark in self.proven or mark not in joined:
                continue
            grouped = _GROUPED.replace("MARK", mark)
            if re.search(rf"^(?! *{grouped}) *[-+−]?\d*[{mark}]\d+([eE].\d*)? *$", joined, re.M):
                self.proven.add(mark)
            elif match := re.search(f"^ *{grouped}", joined, re.M):
                row = first_row + joined.count("\n", 0, match.start())
                self.doubtful.setdefault((column, mark), (row, match[0].strip()))

    def doubts(self) -> dict[int, tuple[int, str]]:
        """For each column that has one, the row and the text of such a number."""
        decimal = self.proven or {self.usual}
        return {at: found for (at, mark), found in self.doubtful.items() if mark not in decimal}
