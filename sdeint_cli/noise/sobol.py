"""Scrambled Sobol points, which stand in for the first random numbers of each path.

A point is a function of its sample's number. The lowest bits of that choose one of 32 independent
scramblings, and the next ones a point of the sequence. So the first 32·2^k samples are 32 evenly
spread sets, whose means differ only by chance. The highest bits choose a *series* of further sets.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.algebra.numbers import apply, horner
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.elementary import log_of_normal
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.directions import BITS, directions
from sdeint_cli.noise.philox import LOW, philox
from sdeint_cli.noise.streams import SAMPLE_BITS, Stream
from sdeint_cli.statistics.groups import SCRAMBLINGS

_SCRAMBLING_BITS = SCRAMBLINGS.bit_length() - 1
SERIES = SCRAMBLINGS << BITS  # the samples in one
_SCRAMBLING_OF_SAMPLE = (1 << SAMPLE_BITS) - SERIES + SCRAMBLINGS - 1
# For one stream. Further ones gain little, and cost twice as much as random numbers.
_USUAL_DIMENSIONS = 64
_MOST_DIMENSIONS = 256

# The coefficients of Wichura's algorithm AS 241 (1988), for numerator and denominator.
_CENTRE = (
    (3.3871328727963666, 133.14166789178438, 1971.5909503065514, 13731.693765509461,
     45921.953931549871, 67265.770927008701, 33430.575583588128, 2509.0809287301227),
    (1.0, 42.313330701600911, 687.18700749205791, 5394.1960214247511,
     21213.794301586596, 39307.895800092711, 28729.085735721943, 5226.4952788528546),
)  # fmt: skip
_TAIL = (
    (1.4234371107496836, 4.6303378461565453, 5.7694972214606914, 3.6478483247632046,
     1.2704582524523684, 0.24178072517745061, 0.022723844989269185, 7.7454501427834141e-4),
    (1.0, 2.0531916266377588, 1.6763848301838038, 0.68976733498510000,
     0.14810397642748007, 0.015198666563616457, 5.4759380849953449e-4, 1.0507500716444168e-9),
)  # fmt: skip


class Demand(NamedTuple):
    """The numbers that a path takes from one stream."""

    members: int
    positions: int


class Share(NamedTuple):
    """The coordinates that serve a stream's first `positions`, for all its `members` in turn."""

    directions: Any
    seed: Any
    first: Any  # of its dimensions
    members: Any
    positions: Any


class Sobol:
    """Deals out the dimensions in the order of the demands. Without any, all draws are random."""

    def __init__(self, seed: int, demands: Mapping[Stream, Demand]) -> None:
        self._seed = seed
        self._served: dict[Stream, tuple[int, Demand]] = {}
        used = 0
        for stream, demand in demands.items():
            served = _served(stream, demand)
            self._served[stream] = used, served
            used += served.members * served.positions
        self._directions = directions(used)

    def share(self, stream: Stream) -> Share:
        first, served = self._served.get(stream, (0, Demand(members=0, positions=0)))
        return Share(
            directions=self._directions,
            seed=self._seed,
            first=first,
            members=served.members,
            positions=served.positions,
        )

    def table(self, stream: Stream, samples: np.ndarray, is_normal: bool) -> np.ndarray:
        """All of a stream's coordinates, as (positions, members, samples)."""
        share = self.share(stream)
        out = rows(share.positions, share.members, len(samples))
        if out.size:
            _TABLES[is_normal](out=out, samples=padded(samples), share=share)
        return out[..., : len(samples)]


RANDOM = Sobol(seed=0, demands={})


def _served(stream: Stream, demand: Demand) -> Demand:
    is_whole = demand.members * demand.positions <= _MOST_DIMENSIONS
    usual = min(max(_USUAL_DIMENSIONS, 8 * demand.members), _MOST_DIMENSIONS)
    dimensions = _MOST_DIMENSIONS if is_whole else usual
    fitting = dimensions // max(demand.members, 1)
    # The first nodes of W shape the whole path. The first areas or bridges count no more than any.
    if demand.positions > fitting and stream not in (Stream.W, Stream.STARTS):
        return demand._replace(positions=0)
    if stream in (Stream.W, Stream.AREAS):  # which are drawn in pairs
        return demand._replace(positions=min(demand.positions + 1, fitting) // 2 * 2)
    return demand._replace(positions=min(demand.positions, fitting))


def coordinates(
    tracer: Tracer, share: Share, sample: Value, member: Value | int, position: Value, count: int
) -> list[Value]:
    """The uniform numbers at one or two positions in a row. All lanes have the same member."""
    first = share.first + position * share.members + member
    dimensions = [first + k * share.members for k in range(count)]
    totals = [tracer.cell(tracer.constant(0, "bits")) for _ in dimensions]
    bits_left = tracer.cell((sample >> _SCRAMBLING_BITS) & LOW)
    place = tracer.cell(tracer.constant(0, "index"))
    for _ in tracer.while_(lambda: bits_left.get() > 0):
        if_set = -(bits_left.get() & 1)
        for total, dimension in zip(totals, dimensions, strict=True):
            total.set(total.get() ^ (if_set & share.directions.shared(dimension, place.get())))
        bits_left.set(bits_left.get() >> 1)
        place.set(place.get() + 1)
    key = Stream.SCRAMBLINGS.key(sample & _SCRAMBLING_OF_SAMPLE)
    words = philox(share.seed, key, tracer.constant(first, "bits"))
    pairs = zip(totals, words, strict=False)
    return [_fraction(_scrambled(total.get(), word)) for total, word in pairs]


def _scrambled(x: Value, word: Value) -> Value:
    """Each digit is flipped or not as the digits before it decide, as in Owen's scrambling.

    In a mirrored number, sums and products do just that. The constants are Vegdahl's (2021).
    """
    x = x ^ (x & LOW) * 0x3D20ADEA
    x = ((x + word) & LOW) * (word >> 32 | 1)
    x = x ^ (x & LOW) * 0x05526C56
    return x ^ (x & LOW) * 0x53A22864


def _fraction(mirrored: Value) -> Value:
    """The middle of the cell of width 2^-32 that these digits name."""
    x = mirrored
    for width, mask in enumerate((0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)):
        x = (x >> 2**width) & mask | (x & mask) << 2**width
    return apply("as_real", x << 20 | 0x3FF0000000080000) - 1


def inverse_normal(u: Value) -> Value:
    """For u from 1e-11 to 1 − 1e-11."""
    q = u - 0.5
    is_central = abs(q) <= 0.425
    inner = 0.180625 - q * q
    outer = apply("sqrt", -log_of_normal(minimum(u, 1 - u))) - 1.6
    top, bottom = (
        select(is_central, horner(centre, inner), horner(tail, outer))
        for centre, tail in zip(_CENTRE, _TAIL, strict=True)
    )
    return top / bottom * select(is_central, q, select(q < 0, -1, 1))


def _table_kernel(is_normal: bool) -> Kernel:
    def fill(tracer: Tracer, *, out: Array, samples: Array, share: Share) -> None:
        for position in tracer.range(0, out.shape[0]):
            for member in tracer.range(0, out.shape[1]):
                for i in tracer.range(0, out.shape[2], tracer.lanes):
                    (u,) = coordinates(tracer, share, samples[i], member, position, count=1)
                    out[position, member, i] = inverse_normal(u) if is_normal else u

    return Kernel(fill)


_TABLES = {is_normal: _table_kernel(is_normal) for is_normal in (False, True)}
