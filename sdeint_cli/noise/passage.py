"""When a continuous Brownian path first leaves a corridor."""

import math
from typing import NamedTuple

import numpy as np

from sdeint_cli.noise.driver import Corridor
from sdeint_cli.noise.normals import normals
from sdeint_cli.noise.tree import DEPTH, Tree

_LEVELS = 44  # a crossing is missed only if it overshoots by less than about 2^-22
_NEGLIGIBLE = 32  # an interval is dropped if it hides a crossing with a chance below exp(−this)


class _Suspects(NamedTuple):
    """Intervals of one level of the tree in which a first crossing may hide."""

    path: np.ndarray
    start: np.ndarray  # in ticks
    w_before: np.ndarray
    w_after: np.ndarray


class PassageSearch:
    """Halves the intervals of the tree, for all paths together, wherever a crossing may hide.

    W is the one Wiener process with σW = Σ weights_j W_j. The normals of the first nodes may be
    `given`, as (nodes, noises, paths).
    """

    def __init__(
        self, tree: Tree, corridor: Corridor, keys: np.ndarray, given: np.ndarray, end: int
    ) -> None:
        self._tree = tree
        self._corridor = corridor
        self._keys = keys
        self._given = given
        self._end = end
        self._sigma = math.hypot(*corridor.weights)
        self._earliest = np.full(
            keys.shape[1], end + 1
        )  # the tick at which a path was seen outside
        self._upward = np.zeros(keys.shape[1], dtype=bool)

    def first_passages(self) -> tuple[np.ndarray, np.ndarray]:
        """The time at which each path leaves, or infinity; and whether upward."""
        suspects = self._roots()
        for level in range(_LEVELS):
            suspects = self._examined(suspects, length=1 << (DEPTH - level))
            if not len(suspects.path):
                break
            suspects = self._halved(suspects, level)
        times = self._earliest * self._tree.tick_length
        return np.where(self._earliest <= self._end, times, np.inf), self._upward

    def _normals(self, path: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        shares = self._corridor.weights[:, None] / (self._sigma or 1)
        z = normals(self._tree.seed, self._keys[:, path], nodes)
        if (is_given := nodes < len(self._given)).any():
            z[:, is_given] = self._given[nodes[is_given], :, path[is_given]].T
        return (shares * z).sum(axis=0)

    def _roots(self) -> _Suspects:
        path = np.arange(self._keys.shape[1])
        zeros = np.zeros_like(path)
        w_after = self._tree.deviations[DEPTH] * self._normals(path, nodes=zeros)
        return _Suspects(path=path, start=zeros, w_before=np.zeros(len(path)), w_after=w_after)

    def _examined(self, suspects: _Suspects, length: int) -> _Suspects:
        """Note the paths that are outside at an interval's end, and drop the intervals now safe."""
        drift, _, low, high = self._corridor
        tick = self._tree.tick_length
        path = suspects.path
        stop = suspects.start + length
        a = drift * tick * suspects.start + self._sigma * suspects.w_before
        b = drift * tick * stop + self._sigma * suspects.w_after

        outside = self._corridor.excludes(b) & (stop <= self._end)
        np.minimum.at(self._earliest, path[outside], stop[outside])
        is_earliest = outside & (self._earliest[path] == stop)
        self._upward[path[is_earliest]] = b[is_earliest] >= high

        # A bridge from a to b reaches c with the chance exp(−2(c − a)(c − b)/(σ²Δt)).
        gap = np.minimum((high - a) * (high - b), (a - low) * (b - low))
        is_near = gap <= _NEGLIGIBLE / 2 * self._sigma**2 * tick * length
        may_cross = is_near | self._corridor.excludes(a) | self._corridor.excludes(b)
        is_in_time = suspects.start < np.minimum(self._earliest[path], self._end)
        kept = may_cross & is_in_time
        return _Suspects._make(field[kept] for field in suspects)

    def _halved(self, suspects: _Suspects, level: int) -> _Suspects:
        path, start, w_before, w_after = suspects
        z = self._normals(path, nodes=(1 << level) | (start >> (DEPTH - level)))
        w_middle = (w_before + w_after) * 0.5 + self._tree.deviations[level] * z
        half = 1 << (DEPTH - level - 1)
        return _Suspects(
            path=np.tile(path, 2),
            start=np.concatenate([start, start + half]),
            w_before=np.concatenate([w_before, w_middle]),
            w_after=np.concatenate([w_middle, w_after]),
        )
