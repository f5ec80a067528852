"""Correlated Wiener processes, as fixed combinations of independent ones."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from sdeint_cli.jit.compiler import Kernel
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.noise.driver import Corridor, Driver
from sdeint_cli.noise.feed import Feed
from sdeint_cli.noise.layout import Sheet, laid_out
from sdeint_cli.noise.normals import Samples
from sdeint_cli.problems.grid import Grid


def _mix(
    tracer: Tracer, *, out: Array, x: Array, weights: Array, sources: Array, first_terms: Array
) -> None:
    """Noise j adds up weight × source over the terms from its first to that of noise j + 1."""
    for n in tracer.range(0, out.shape[0]):
        for j in tracer.range(0, out.shape[1]):
            for i in tracer.range(0, out.shape[2], tracer.lanes):
                total = tracer.cell(tracer.constant(0))
                for term in tracer.range(first_terms.shared(j), first_terms.shared(j + 1)):
                    product = weights.shared(term) * x[n, sources.shared(term), i]
                    total.set(total.get() + product.rounded())
                out[n, j, i] = total.get()


_MIX = Kernel(_mix, vectors=2)


class _Mixer:
    """Applies a matrix term by term: the last bits of a matrix product would depend on the CPU."""

    def __init__(self, mixing: np.ndarray) -> None:
        targets, sources = mixing.nonzero()
        self._weights = mixing[targets, sources].astype(float)
        self._sources = sources.copy()  # which makes them contiguous
        self._first_terms = targets.searchsorted(np.arange(len(mixing) + 1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For an array of a `Block`."""
        sheet = Sheet(len(x), x.shape[1:])
        _MIX(
            out=sheet.cells.reshape(x.shape),
            x=x,
            weights=self._weights,
            sources=self._sources,
            first_terms=self._first_terms,
        )
        return sheet.finished()


def mixed(mixing: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Σ_k mixing_jk x_k, for any array x of (rows, noises, paths)."""
    return _Mixer(mixing)(laid_out(x))


class Correlated(Driver):
    """The noises of another driver, times the matrix `mixing`."""

    def __init__(self, independent: Driver, mixing: np.ndarray) -> None:
        self.independent = independent
        self.mixing = mixing
        self.noises = independent.noises
        self.sobol = independent.sobol
        self._mixer = _Mixer(mixing)

    def w_after(self, time: Fraction, samples: np.ndarray) -> np.ndarray:
        return self._mixer(laid_out(self.independent.w_after(time, samples)[None]))[0]

    def sharing(self, grids: Sequence[Grid], areas: bool) -> list[list[Grid]]:
        return self.independent.sharing(grids, areas)

    def feed(self, grids: Sequence[Grid], samples: np.ndarray, areas: bool) -> Feed:
        return _MixedFeed(self.independent.feed(grids, samples, areas), self._mixer)

    def first_passage(
        self, corridor: Corridor, grid: Grid, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = (corridor.weights[:, None] * self.mixing).sum(axis=0)
        return self.independent.first_passage(corridor._replace(weights=weights), grid, samples)


class _MixedFeed(Feed):
    """Mixes the blocks of another feed, which keeps the carry."""

    def __init__(self, independent: Feed, mixer: _Mixer) -> None:
        self.grid = independent.grid
        self._independent = independent
        self._mixer = mixer

    def open(self, window: range) -> dict[Grid, range]:
        return self._independent.open(window)

    def blocks(self, tile: slice) -> Iterator[tuple[Grid, Block]]:
        for grid, block in self._independent.blocks(tile):
            w, area, middle = (
                None if part is None else self._mixer(part)
                for part in (block.w, block.area, block.middle)
            )
            assert w is not None
            yield grid, Block(steps=block.steps, w=w, area=area, middle=middle)

    def of_paths(self, columns: np.ndarray) -> "_MixedFeed":
        return _MixedFeed(self._independent.of_paths(columns), self._mixer)
