"""The headings that have a meaning of their own."""

import re
import unicodedata
from collections.abc import Sequence

from sdeint_cli.errors import InputError, quote, suggest

_ENDS = [
    "source target",
    "from to",
    "src dst",
    "src dest",
    "source destination",
    "origin destination",
    "fromnode tonode",
    "sourcenode targetnode",
    "u v",
    "node1 node2",
    "nodea nodeb",
    "row col",
    "row column",
    "i j k",
    "x y z",
    "var1 var2 var3",
    "level0 level1 level2",
]
_WEIGHTS = re.compile(r"(edge|link)?(weight|value)s?|w|val|0")  # pandas heads a series 0
_BESIDE_LINKS = re.compile(
    r"(edge|link)?(id|index|name|label|type|kind|key)|timeset|colou?r|(note|comment|description)s?"
)
_SITES = re.compile(r"(site|node|vertex)s?(id|name|number|index|label|no)?|vertices|i|ids?")


def plain(heading: str) -> str:
    """Without regard to case, spaces and signs."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def is_unnamed(heading: str) -> bool:
    """As the row numbers that pandas and R write unasked."""
    return plain(heading) in ("", "unnamed0")


def names_sites(heading: str) -> bool:
    word = plain(heading)
    return bool(_SITES.fullmatch(word)) or word in ("name", "names", "label", "index", "idx")


def names_weights(heading: str) -> bool:
    return bool(_WEIGHTS.fullmatch(plain(heading)))


def is_beside_links(heading: str) -> bool:
    """Whether the column certainly holds no weights."""
    return is_unnamed(heading) or bool(_BESIDE_LINKS.fullmatch(plain(heading)))


def ends(headings: Sequence[str], count: int) -> list[list[int]]:
    """Each way to find the columns of `count` indices, such as source and target."""
    words = [plain(heading).removesuffix("id") for heading in headings]
    families = (family.split()[:count] for family in _ENDS)
    found = ([i for word in x for i in _places(words, word)] for x in families if {*x} <= {*words})
    return [columns for columns in found if len(columns) >= count]


def _places(words: Sequence[str], word: str) -> list[int]:
    return [i for i, x in enumerate(words) if x == word]


def column_called(name: str, headings: Sequence[str], width: int) -> int:
    if not any(headings):
        if name.isdecimal() and 1 <= int(name) <= width:
            return int(name) - 1
        raise InputError(
            f"has no headings, so no column is called {quote(name)}. "
            f"Add a line of headings, or give `column` as a number from 1 to {width}."
        )
    # The exact spelling comes first, since k and K may be two parameters.
    found = _places(headings, name) or _places([x.casefold() for x in headings], name.casefold())
    if not found:
        raise InputError(f"has no column {quote(name)}. {suggest(name, filter(None, headings))}")
    if len(found) > 1:
        raise InputError(
            f"columns {found[0] + 1} and {found[1] + 1} are both headed {quote(name)}. Rename one."
        )
    return found[0]
