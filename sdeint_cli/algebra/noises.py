"""The names of noises: which spellings mean the same noise, and in which order noises stand."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sdeint_cli.algebra.lattice import OpenSite, site_name
from sdeint_cli.errors import InputError

NOISE = re.compile(r"d[WBw](?:[0-9]{1,4}(?:_t)?|_\w*)?")
# These spellings are noises even beside a name of the user's that could explain them.
RESERVED = re.compile(r"d[WB](?:_?[0-9]{1,4})?(?:_t)?")
WHITE = re.compile(r"(?P<stem>xi|eta|zeta|[ξηζ])(?:[0-9]{1,4}(?:_t)?|_\w*)?")
_LATIN = {"ξ": "xi", "η": "eta", "ζ": "zeta"}


def white_letter(stem: str) -> str:
    """xi(t) is dW_xi/dt, so that it is no other line's dW."""
    return f"W_{_LATIN.get(stem, stem)}"


class Noise(NamedTuple):
    """One Brownian motion. dW_2[5] has the letter W, the label 2 and the site (5,)."""

    letter: str = "W"
    label: str = ""
    site: OpenSite = ()

    @property
    def number(self) -> int | None:
        return int(self.label) if re.fullmatch("[0-9]{1,4}", self.label) else None

    @property
    def name(self) -> str:
        label = f"_{self.label}" if self.label and self.number is None else self.label
        return site_name(f"d{self.letter}{label}", self.site)

    def process_names(self) -> list[str]:
        """The spellings of its process in a formula, such as W2, W_2 and W2_t."""
        stems = [self.name[1:]]
        if self.site:
            return stems
        if self.number is not None:
            stems.append(f"{self.letter}_{self.label}")
        return [stem + time for stem in stems for time in ("", "_t")]


def numbered(count: int) -> tuple[Noise, ...]:
    """The noises of an equation that does not name them: dW alone, or dW1, dW2, ..."""
    return (Noise(),) if count == 1 else tuple(Noise(label=str(j + 1)) for j in range(count))


def label_of(scripts: Iterable[str]) -> str:
    """What the sub- and superscripts of a noise say besides the time: 1 for dW_1t or dW_t^1."""
    parts = []
    for part in "_".join(scripts).split("_"):
        if number := re.fullmatch(r"t?([0-9]{1,4})t?", part):
            parts.append(str(int(number[1])))
        elif part not in ("", "t"):
            parts.append(part)
    return "_".join(parts)


def differ_by_letter_alone(noises: Sequence[Noise]) -> bool:
    """Whether two of them are like dW and dB, or like dW1[i] and dB1[i]."""
    return len({(x.label, x.site) for x in noises}) < len(noises)


def ordered(noises: Sequence[Noise]) -> list[Noise]:
    """Shared noises before those of sites, then by number, and else as they first appear.

    The place of a noise decides its random numbers, so this order must never change.
    """
    has_twins = differ_by_letter_alone(noises)
    ranks: dict[tuple[bool, int | None], dict[tuple[str, str], int]] = {}
    keys = {}
    for x in noises:
        peers = ranks.setdefault((bool(x.site), x.number), {})
        rank = peers.setdefault((x.letter if has_twins else "", x.label), len(peers))
        keys[x] = (bool(x.site), x.number or 0, rank, x.site)
    return sorted(noises, key=keys.__getitem__)


def check_powers(noises: Sequence[Noise], raised: Iterable[Noise]) -> None:
    """dW^2 names a noise beside dW^1. Alone, or beside a plain dW, it may be a square."""
    labels: dict[str, set[str]] = {}
    for x in noises:
        labels.setdefault(x.letter, set()).add(x.label)
    for x in raised:
        others = labels[x.letter] - {x.label}
        if "" in others or not (others or x.number == 1):
            plain = f"d{x.letter}"
            raise InputError(
                f"{plain}^{x.label} may be a noise of its own or a power of {plain}. For a noise "
                f"write {plain}{x.label}. By Itô's rules the square of {plain} is dt: for that, "
                "write dt."
            )


def processes(noises: Sequence[Noise]) -> dict[str, int]:
    """Each noise's number by the name of its process. W and B also serve where that is clear."""
    names: dict[str, int] = {}
    labels = Counter(noise.label for noise in noises)
    for j, noise in enumerate(noises):
        spellings = [noise]
        if len(noises) == 1:
            spellings += [Noise(letter, label) for letter in "WB" for label in ("", "1")]
        elif noise.label and labels[noise.label] == 1 and not noise.site:
            spellings += [Noise(letter, noise.label) for letter in "WB"]
        names |= {name: j for x in spellings for name in x.process_names()}
    return names
