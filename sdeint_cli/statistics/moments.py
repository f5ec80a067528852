"""Means and variances over paths, in a form that can be merged and that holds in any units."""

from typing import Any, NamedTuple

import numpy as np


class Moments(NamedTuple):
    """By time and observable. The mean is origin + shift, so that a tiny spread survives."""

    alive: np.ndarray  # (..., 1): the number of paths
    origin: np.ndarray
    shift: np.ndarray
    root: np.ndarray  # of the sum of squared deviations, which could itself leave the range

    @classmethod
    def zeros(cls, *shape: int) -> "Moments":
        return cls(np.zeros((*shape[:-1], 1)), *np.zeros((3, *shape)))

    @classmethod
    def of(cls, values: np.ndarray, alive: np.ndarray) -> "Moments":
        """Of values (times, parts, observables, paths), where alive (times, 1, paths) holds."""
        with np.errstate(all="ignore"):
            count, where = alive.sum(axis=2), True if alive.all() else alive
            # Measured from one living path, so that equal values give exactly their mean.
            origin = np.take_along_axis(values[:, 0], alive.argmax(axis=2, keepdims=True), axis=2)
            x = values[:, 0] - origin
            if values.shape[1] > 1:
                x += values[:, 1]
            shift = x.sum(axis=2, where=where) / np.maximum(count, 1)
            x -= shift[..., None]
            root = np.sqrt(np.square(x).sum(axis=2, where=where))
            if (extreme := (root < 1e-140) | (root == np.inf)).any():
                x = np.where(alive, x, 0)[extreme]
                unit = np.ldexp(1.0, np.frexp(abs(x).max(axis=1))[1] - 1)
                root[extreme] = unit * np.sqrt(np.square(x / unit[:, None]).sum(axis=1))
            return cls(count, np.where(count > 0, origin[..., 0], 0), shift, root)

    @classmethod
    def of_sums(
        cls,
        count: np.ndarray,
        origin: np.ndarray,
        sums: np.ndarray,
        squares: np.ndarray,
        unit: np.ndarray,
    ) -> "Moments":
        """From Σ d and Σ d², where d = (value − origin)·unit."""
        with np.errstate(all="ignore"):
            shift = sums / np.maximum(count, 1)
            root = np.sqrt(np.maximum(squares - shift * sums, 0))
            origin = np.where(count > 0, origin, 0)
            return cls(alive=count, origin=origin, shift=shift / unit, root=root / unit)

    @classmethod
    def of_first(cls, values: np.ndarray, counts: np.ndarray) -> "Moments":
        """For each of these counts: of so many of the values (parts, observables, paths)."""
        with np.errstate(all="ignore"):
            origin = values[0, :, :1]
            d = values[0] - origin + values[1:].sum(axis=0)
            largest = abs(d).max(axis=1, where=np.isfinite(d), initial=0, keepdims=True)
            unit = np.ldexp(1.0, -np.frexp(largest)[1].clip(-1000, 1000))
            d = np.hstack([np.zeros_like(origin), d * unit])
            return cls.of_sums(
                count=counts[:, None].astype(float),
                origin=origin.T,
                sums=d.cumsum(axis=1).T[counts],
                squares=np.square(d).cumsum(axis=1).T[counts],
                unit=unit.T,
            )

    def part(self, index: Any) -> "Moments":
        return Moments(*(x[index] for x in self))

    def joined(self, other: "Moments") -> "Moments":
        """The update of Chan, Golub and LeVeque."""
        with np.errstate(all="ignore"):
            origin = np.where(self.alive > 0, self.origin, other.origin)
            both, gap = (
                self.alive + other.alive,
                (other.origin - origin) + (other.shift - self.shift),
            )
            share = other.alive / np.maximum(both, 1)
            root = np.hypot(np.hypot(self.root, other.root), gap * np.sqrt(self.alive * share))
            return Moments(both, origin, self.shift + gap * share, root)

    @property
    def mean(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.alive > 0, self.origin + self.shift, np.nan)

    @property
    def deviation(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.alive > 1, self.root / np.sqrt(self.alive - 1), np.nan)
