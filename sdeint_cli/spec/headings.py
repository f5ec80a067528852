"""What the headings of a table say about its columns."""

import itertools
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from sdeint_cli.errors import InputError, quote

Cells = list[str]
_SAMPLE = "sample|path|run|trial|seed"
_ROW_NAMES = re.compile(
    rf"|#|n[or]\.?|unnamed: 0|({_SAMPLE}|id|index|idx|row|name|label)s?"
    r"([ _.-]*(id|n[or]\.?|number|index|name|#))?"
)
_NOTES = re.compile(r"(note|comment|remark|description)s?|total|sum|mean")
_TIMES = re.compile(r"(t|time|step)(_[a-z])?( *[(\[].*)?")
_NUMBER = re.compile(r"((?:(?<![^= (])-)?[0-9]{1,15})(?:[.,]([0-9]{1,20})|/([1-9][0-9]{0,14}))?")


@dataclass
class Layout:
    columns: list[int] | None = None  # of the increments, in the order of time; None for all
    width: int = 0
    line: int = 0
    is_numbered: bool = False


def names_rows(heading: str) -> bool:
    return bool(_ROW_NAMES.fullmatch(heading.casefold()))


def _value(match: re.Match[str]) -> Fraction:
    return Fraction(f"{match[1]}.{match[2] or 0}") / int(match[3] or 1)


def _families(named: dict[int, str]) -> dict[str, list[tuple[list[Fraction], int]]]:
    """The columns whose headings differ only in their numbers, as dW1 and dW2 do."""
    families: dict[str, list[tuple[list[Fraction], int]]] = {}
    for i, text in named.items():
        if numbers := list(map(_value, _NUMBER.finditer(text))):
            families.setdefault(re.sub(r"[\W_]", "", _NUMBER.sub("0", text)), []).append(
                (numbers, i)
            )
    for i, text in named.items():  # pandas numbers equal headings as dW, dW.1, dW.2, ...
        if (
            named.get(i + 1) == f"{text}.1"
            and (stem := re.sub(r"[\W_]", "", text) + "0") in families
        ):
            families[stem].append(([Fraction(0)], i))
    return families


def layout(cells: Cells, line: int) -> Layout:
    texts = (unicodedata.normalize("NFKC", x).replace("−", "-").casefold() for x in cells)
    named = {i: x for i, x in enumerate(texts) if not names_rows(x)}
    families = _families(named)
    stems = [stem for stem in families if re.search("(d|δ|delta)[wb]|inc", stem)]
    stems = stems or [stem for stem in families if len(families[stem]) > 1]
    if any(map(_TIMES.fullmatch, named.values())) or any(
        re.fullmatch(f"({_SAMPLE})0", x) for x in stems
    ):
        raise InputError(
            f"by the headings on line {line}, the rows seem to be steps. "
            "Give one row for each sample, and one column for each step."
        )
    if not stems:
        return Layout([i for i, x in named.items() if not _NOTES.fullmatch(x)], len(cells), line)
    if len(stems) > 1:
        first, second = (quote(cells[families[stem][0][1]]) for stem in stems[:2])
        raise InputError(
            f"line {line}: the increments may be the columns like {first} or those like {second}. "
            "Head them dW1, dW2, ..., or remove the others."
        )
    numbers, columns = zip(*sorted(families[stems[0]]), strict=True)
    counter = next((x for x in zip(*numbers, strict=False) if len(set(x)) > 1), [0] * len(numbers))
    gaps = [b - a for a, b in itertools.pairwise(counter)]
    whole = gaps[:-1] if len(gaps) > 1 and gaps[-1] < gaps[0] else gaps  # the last may be short
    if gaps and (not min(gaps) or min(whole) < 0.75 * max(whole)):
        raise InputError(f"line {line} skips or repeats a column's number. Give each step once.")
    return Layout(list(columns), len(cells), line, is_numbered=True)


def choose(rows: list[tuple[Cells, int]], width: int) -> Layout:
    """From the rows above the data: one that numbers the columns, else one as wide as they are."""
    numbered = [row for row in rows if len(row[0]) >= width - 1 and _has_numbers(row[0], width)]
    found = [layout(*row) for row in numbered]
    if other := next((x for x in found if x.columns != found[0].columns), None):
        raise InputError(
            f"lines {found[0].line} and {other.line} number the columns in different ways. "
            "Keep one of them."
        )
    wide = [
        (cells, line)
        for cells, line in rows
        if len(cells) >= width and all(_NOTES.fullmatch(x.casefold()) for x in cells[width:])
    ]
    # A row of units repeats itself.
    named = max(reversed(wide), key=lambda row: len(set(row[0])), default=None)
    return found[0] if found else layout(*named) if named else Layout()


def _has_numbers(cells: Cells, width: int) -> bool:
    families = _families(
        dict(enumerate(unicodedata.normalize("NFKC", x).casefold() for x in cells))
    )
    distinct = ({tuple(numbers) for numbers, _ in family} for family in families.values())
    return any(len(x) > 1 for x in distinct) or (width <= 2 and any("dw" in x for x in families))
