"""Which Wiener process drives which site.

A *channel* is one differential of the equations, such as dW[i] or dW[i + 1]. The methods take it
for one noise, whose increment has a value at each site. Several channels may read the same
processes, and that matters only for variances and for Itô's correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.formula import Formula, lift, table
from sdeint_cli.algebra.sites import Layout, scattered


@dataclass(frozen=True, eq=False)
class Channel:
    places: np.ndarray  # the number of each site's process; a single one if all share it
    is_used: np.ndarray  # by site; elsewhere its coefficient is 0


@dataclass(frozen=True, eq=False)
class Channels:
    each: tuple[Channel, ...]
    wieners: int  # how many processes there are

    @cached_property
    def layout(self) -> Layout:
        return Layout(tuple(len(channel.places) for channel in self.each))

    @cached_property
    def are_independent(self) -> bool:
        """Whether no process is read twice."""
        read = np.concatenate([channel.places[channel.is_used] for channel in self.each])
        return np.bincount(read, minlength=1).max() <= 1

    def by_process(self, along: Sequence[Formula]) -> Formula:
        """The factor of each dW in Σ along·dW, which runs over the channels and their sites."""
        total = lift(0)
        for x, channel in zip(along, self.each, strict=True):
            if len(channel.places) == 1:
                total += x * table(np.arange(self.wieners) == channel.places[0])
            else:
                total += scattered(x, channel.places, self.wieners)
        return total
