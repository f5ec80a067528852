"""Standard normal numbers as a pure function of seed, key and position.

The bits are Philox's, and the transform is Box–Muller.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.elementary import HALF_PI, log_of_normal, sine_cosine
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.layout import FOLD, Folding, Sheet, is_narrow
from sdeint_cli.noise.philox import philox
from sdeint_cli.noise.sobol import Share, coordinates, inverse_normal
from sdeint_cli.noise.streams import MEMBER_BITS, SAMPLE_BITS, Stream

VECTORS = 4  # at a time: Philox and Box–Muller are long chains, and one would leave the CPU waiting
Samples = range | np.ndarray
MaybeShare = Share | tuple[()]


def _between_one_and_two(word: Value) -> Scalar:
    """The top 52 bits as the fraction of a double."""
    return apply("as_real", (word >> 12) | 0x3FF0000000000000)


def normal_pair(seed: Value, key: Value, position: Value) -> tuple[Value, Value]:
    """Two independent normals; their radius reaches 8.5, beyond which lies a chance of 2^-52."""
    first, second = philox(seed, key, position)
    radius = apply("sqrt", -2 * log_of_normal(2 - _between_one_and_two(first)))
    # An angle within ±π/4 needs no reduction; two spare bits choose the quarter of the circle.
    sine, cosine = sine_cosine(((_between_one_and_two(second) - 1.5) * HALF_PI).rounded())
    radius = apply("as_real", apply("as_bits", radius) ^ (second << 63))
    swap = (second << 62) < 0
    return radius * select(swap, sine, cosine), radius * select(swap, cosine, sine)


def pair_of_columns(
    tracer: Tracer, seed: Value, share: MaybeShare, keys: Array, i: Value, position: Value
) -> tuple[Value, Value]:
    """The `normal_pair` of the columns from i on, or Sobol's numbers where those serve.

    With a share, these columns must have the same member and the same position.
    """
    if not share:
        return normal_pair(seed, keys[i], position)
    pair = [tracer.cell(tracer.constant(0)) for _ in range(2)]
    node = 2 * (position if position.kind == "index" else apply("least", position))
    for _ in tracer.when(node < share.positions):
        member = (keys.shared(i) >> SAMPLE_BITS) & (2**MEMBER_BITS - 1)
        found = coordinates(tracer, share, keys[i], member, node, count=2)
        for cell, u in zip(pair, found, strict=True):
            cell.set(inverse_normal(u))
    for _ in tracer.when(node >= share.positions):
        for cell, z in zip(pair, normal_pair(seed, keys[i], position), strict=True):
            cell.set(z)
    return pair[0].get(), pair[1].get()


class NoiseKernel:
    """A kernel that takes a `share`. Without one, it holds no code for Sobol's points."""

    def __init__(self, body: Callable[..., None]) -> None:
        self._plain = Kernel(body, vectors=VECTORS, in_order=True)
        self._with_sobol = Kernel(body, vectors=VECTORS, in_order=True)

    def __call__(self, share: MaybeShare, **arguments: Any) -> None:
        (self._with_sobol if share else self._plain)(share=share, **arguments)


def exponential(seed: Value, key: Value, position: Value) -> Value:
    return -log_of_normal(uniform(seed, key, position))


def uniform(seed: Value, key: Value, position: Value) -> Value:
    """Strictly between 0 and 1."""
    return (_between_one_and_two(philox(seed, key, position)[0]) - 1) + 2.0**-53


def normal(seed: Value, key: Value, node: Value) -> Value:
    """The nodes 2k and 2k + 1 share the pair at position k."""
    even, odd = normal_pair(seed, key, node >> 1)
    return select((node << 63) < 0, odd, even)


def numbers(samples: Samples) -> np.ndarray:
    return np.arange(samples.start, samples.stop) if isinstance(samples, range) else samples


def streams(samples: Samples, noises: int, areas: bool = False) -> np.ndarray:
    """The keys (noises, samples), which tell each W, or its H, of each sample from all others."""
    stream = Stream.AREAS if areas else Stream.W
    return stream.key_of_noise(numbers(samples), np.arange(noises)[:, None])


def _draw_rows(
    tracer: Tracer,
    *,
    out: Array,
    keys: Array,
    first_nodes: Array,
    scale: Array,
    seed: Value,
    share: MaybeShare,
) -> None:
    """Each column has the normals from its first node on, which is even."""
    factor = scale.shared(0)
    for n in tracer.range(0, out.shape[0], 2):
        for i in tracer.range(0, out.shape[1], tracer.lanes):
            even, odd = pair_of_columns(tracer, seed, share, keys, i, (first_nodes[i] + n) >> 1)
            out[n, i] = even * factor
            out[n + 1, i] = odd * factor


_DRAW_ROWS = NoiseKernel(_draw_rows)


def consecutive_normals(
    seed: int, keys: np.ndarray, nodes: range, scale: float = 1, share: MaybeShare = ()
) -> np.ndarray:
    """`scale` times the `normals`, as (nodes, noises, paths) in the layout of a `Block`."""

    def draw(out: np.ndarray, column_keys: np.ndarray, first_nodes: np.ndarray) -> None:
        _DRAW_ROWS(
            out=out,
            keys=padded(column_keys),
            first_nodes=padded(first_nodes),
            scale=np.array([scale], dtype=float),
            seed=seed,
            share=share,
        )

    if is_narrow(keys.size):
        folding = Folding(nodes, keys)
        folded = rows(FOLD, len(folding.keys))[:, : len(folding.keys)]
        draw(folded, folding.keys, first_nodes=folding.numbers * FOLD)
        sheet = folding.unfolded(folded)
        skipped = folding.skipped
    else:
        skipped = nodes.start % 2
        pairs = (skipped + len(nodes) + 1) // 2
        sheet = Sheet(2 * pairs, keys.shape)
        draw(sheet.cells, keys.ravel(), first_nodes=np.full(keys.size, nodes.start - skipped))
    return sheet.finished(skipped, skipped + len(nodes))


def _on_arrays(law: Callable[[Value, Value, Value], Value]) -> Callable[..., np.ndarray]:
    def fill(tracer: Tracer, *, out: Array, keys: Array, nodes: Array, seed: Value) -> None:
        for i in tracer.range(0, out.shape[0], tracer.lanes):
            out[i] = law(seed, keys[i], nodes[i])

    kernel = Kernel(fill, vectors=2)

    def draw(seed: int, keys: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The number of each (key, node); the two arrays of integers are broadcast."""
        keys, nodes = np.broadcast_arrays(keys, nodes)
        out = rows(keys.size)
        kernel(out=out, keys=padded(keys.ravel()), nodes=padded(nodes.ravel()), seed=seed)
        return out[: keys.size].reshape(keys.shape)

    return draw


normals = _on_arrays(normal)
uniforms = _on_arrays(uniform)
exponentials = _on_arrays(exponential)
