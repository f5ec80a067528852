"""The one table of random numbers: which part of Philox's counter each use owns.

A random number is a function of the seed, a *key* and a *position*. The key names a stream, a
member of that stream and a sample. The position names a node of the tree of W, or a step.
"""

from enum import IntEnum
from typing import Any

from sdeint_cli import limits

SAMPLE_BITS = 44
MEMBER_BITS = 16
_FREE_BITS_FROM = limits.SAMPLES_OF_MORE_NOISES.bit_length() - 1


class Stream(IntEnum):
    """Each is followed by room for 2^16 members of 2^44 samples."""

    W = 0  # a member is a noise
    AREAS = 1 << 60  # a member is a noise
    STARTS = 1 << 61  # one member
    EXTREMES = 3 << 60  # a member is a running maximum
    SCRAMBLINGS = 5 << 60  # one member; a position is a dimension of Sobol's points
    CROSSINGS = 2 << 61  # a member is a side of a stop
    BRIDGES = 3 << 61  # a member is a noise

    def key(self, sample: Any, member: Any = 0) -> Any:
        """For whole numbers, arrays of them, or the lanes of a kernel."""
        return sample + (member << SAMPLE_BITS) + int(self)

    def key_of_noise(self, sample: Any, noise: Any) -> Any:
        """The noises beyond 2^16 take the sample's bits 29 to 36, which their runs leave free."""
        beyond = noise >> MEMBER_BITS
        return self.key(sample, member=noise & (2**MEMBER_BITS - 1)) + (beyond << _FREE_BITS_FROM)


class Position:
    """Where the numbers for step n lie within their streams. A step has fewer than 2^34."""

    @staticmethod
    def of_discrete_increment(n: Any) -> Any:
        """A normal of W or AREAS, beyond all nodes of the tree."""
        return n + (1 << 62)

    @staticmethod
    def of_start(variable: Any, draw: Any) -> Any:
        """A uniform of STARTS. A normal takes the node twice this."""
        return variable << 24 | draw

    @staticmethod
    def of_piece(n: Any, piece: Any) -> Any:
        """What stands for n in the following, for piece 1, 2, ... of a step that is cut."""
        return n + (piece << 44)

    @staticmethod
    def of_level(n: Any) -> Any:
        """An exponential of CROSSINGS or EXTREMES, which decides how high the bridge rises."""
        return n

    @staticmethod
    def of_hitting_choice(n: Any) -> Any:
        """A uniform of CROSSINGS, for the time of that crossing."""
        return n + (1 << 40)

    @staticmethod
    def of_hitting_normal(n: Any) -> Any:
        """A normal of CROSSINGS, for the time of that crossing."""
        return 2 * n + (1 << 42)

    @staticmethod
    def of_crossing_point(n: Any) -> Any:
        """A normal of BRIDGES, for the place of that crossing."""
        return n

    @staticmethod
    def of_piece_end(n: Any) -> Any:
        """A normal of BRIDGES, for the point at which a piece ends."""
        return n + (1 << 42)
