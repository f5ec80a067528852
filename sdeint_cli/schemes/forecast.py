"""How large a scheme's formulas will become, estimated before most of them are built."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from sdeint_cli import limits
from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.errors import InputError
from sdeint_cli.schemes.coefficients import Coefficients

# Growth is trusted to go on only in formulas this much larger than the equation. Smaller ones are
# quick to build, and the derivatives of linear equations stop growing.
_SMALL, _SMALL_COPIES = 2000, 10
# What L0 does to a formula in the long run. A derivative that adds a noise index grows more, once.
_FASTEST_GROWTH = 4


class Forecast:
    """Refuses a scheme whose step would have too many operations on this equation."""

    def __init__(self, lines: Sequence[str], c: Coefficients) -> None:
        words = list(map(_words, lines))
        self.derivatives_after = _derivatives_after(words)
        drift = _size(nonzero([c.a]))
        diffusion = _size(nonzero(c.b))
        self._small = _SMALL + _SMALL_COPIES * (drift + diffusion)
        self._most = limits.SCHEME_OPERATIONS + limits.SCHEME_COPIES * (drift + diffusion)
        costs = {"a": drift, "b": diffusion}
        self._copied = sum(costs.get(word, 0) for line in words for word in line)

    def check_calls(self) -> None:
        """Each call of a or b makes a copy of its formulas."""
        if self._copied > self._most:
            raise InputError(
                f"its calls of a and b would take more than {self._most:,} operations on this "
                "equation. Use fewer calls, and give a name to one that is repeated.",
                "scheme",
            )

    def check_derivative(self, g: Iterable[Formula], slope: Iterable[Formula], more: int) -> None:
        """Assume that `more` derivatives will each enlarge the formulas as this one did."""
        if not more or (size := _size(slope)) <= self._small:
            return
        growth = min(size / max(_size(g), 1), _FASTEST_GROWTH)
        # Far fewer than 100 already decide it, and more could overflow.
        if size * growth ** min(more, 100) > self._most:
            raise InputError(
                f"a derivative here has {size:,} operations, and with the {more} more that are "
                f"taken of it the step would have over {self._most:,}. "
                "Nest L and L0 less deeply, or replace them by differences."
            )


def _size(formulas: Iterable[Formula]) -> int:
    return len(nodes(formulas))


def _words(line: str) -> list[str]:
    """The names, without _j and _k, and the brackets."""
    found = re.findall(r"[^\W\d]\w*|[][(){}]", unicodedata.normalize("NFKC", line))
    return [re.sub("_[jk]$", "", word) for word in found]


def _derivatives_after(lines: Sequence[Sequence[str]]) -> list[int]:
    """For each line, the longest chain of L and L0 that later lines apply to its value."""
    chains: dict[str, int] = {}
    found = []
    for words in reversed(lines):
        own = chains.pop(words[0], 0) if words else 0
        found.append(own)
        open_brackets = [own]
        for before, word in itertools.pairwise(words):
            if word in ("(", "[", "{"):
                open_brackets.append(open_brackets[-1] + (before in ("L", "L0")))
            elif word not in (")", "]", "}"):
                chains[word] = max(chains.get(word, 0), open_brackets[-1])
            elif len(open_brackets) > 1:
                open_brackets.pop()
    return found[::-1]
